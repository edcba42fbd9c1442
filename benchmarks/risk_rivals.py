"""Rivals of the risk model. Each is fitted to one symbol's training days alone.

They work on a regular grid of trading time, and so see every price up to the origin itself.
"""

import numpy as np
from arch import arch_model
from scipy.signal import lfilter

from intertick.estimation.diagnostics import qlike_at_best_scale
from intertick.models.risk.likelihood import minimise
from intertick.schema import SECOND

SLOTS = 13


def seasonal_factors(path, training):
    """The variance in each part of the day over its mean, from capped 10 s returns."""
    squares = path.moves(-10 * SECOND) ** 2
    squares = np.minimum(squares, 50 * squares[training & (squares > 0)].mean())
    slots = np.minimum((path.day_fractions * SLOTS).astype(int), SLOTS - 1)
    usual = squares[training].mean()
    # A part with little data leans towards the mean.
    totals = np.bincount(slots[training], squares[training] / usual, SLOTS) + 100
    means = totals / (np.bincount(slots[training], minlength=SLOTS) + 100)
    return np.interp(path.day_fractions, (np.arange(SLOTS) + 0.5) / SLOTS, means)


def mean_ahead(values, count):
    totals = np.cumsum(np.concatenate([[0], values, np.full(count, values[-1])]))
    return (totals[count:-1] - totals[: -count - 1]) / count


def seasonal_har(path, training, horizons):
    """Corsi's HAR in logs: realised variance over four windows, with the day's pattern taken out.

    It is fitted by QLIKE, which suits the score better than least squares.
    """
    seasons = seasonal_factors(path, training)
    squares = path.moves(-10 * SECOND) ** 2 / seasons
    squares = np.minimum(squares, 50 * squares[training & (squares > 0)].mean())
    squares /= squares[training].mean()
    windows = [round(seconds * SECOND / path.stride) for seconds in (60, 300, 1800, 23_400)]
    padded = np.cumsum(np.append(np.ones(windows[-1]), squares))
    means = [(padded[count:] - padded[:-count])[-len(squares) :] / count for count in windows]
    x = np.column_stack([np.ones(len(squares)), *np.log(np.array(means) + 0.1)])
    for seconds, (returns, fitted_on) in horizons.items():
        offsets = np.log(mean_ahead(seasons, round(seconds * SECOND / path.stride)))
        y, prior = returns[fitted_on] ** 2, np.array([0, 0.2, 0.2, 0.2, 0.2])
        penalty = np.array([1e-9, 0.02, 0.02, 0.02, 0.02])
        weights, _ = minimise(x[fitted_on], y / y.mean(), offsets[fitted_on], prior, penalty)
        yield np.exp(x @ weights + offsets)


def garch(path, training, horizons):
    """arch's GARCH(1,1) on seasonally adjusted returns, at whichever interval trains best."""
    seasons = seasonal_factors(path, training)
    candidates = [list(_garch(path, training, horizons, seasons, each)) for each in (10, 30, 60)]
    for shapes, (returns, rows) in zip(
        zip(*candidates, strict=True), horizons.values(), strict=True
    ):
        yield min(shapes, key=lambda shape: qlike_at_best_scale(returns[rows] ** 2, shape[rows]))


def _garch(path, training, horizons, seasons, interval):
    step = round(interval * SECOND / path.stride)
    returns = path.moves(-interval * SECOND) / np.sqrt(seasons)
    returns /= returns[training].std()
    fit = arch_model(returns[training][::step], mean="Zero").fit(disp="off", show_warning=False)
    omega, alpha, beta = fit.params
    persistence = min(alpha + beta, 1 - 1e-9)
    # One recursion for each phase of the interval, so that every origin has a fresh forecast.
    following = np.empty(len(returns))
    for phase in range(step):
        shocks = omega + alpha * returns[phase::step] ** 2
        following[phase::step], _ = lfilter([1], [1, -beta], shocks, zi=[beta])
    for seconds in horizons:
        decays = persistence ** np.arange(max(round(seconds / interval), 1))
        level = decays.mean() * following + omega * np.mean(np.cumsum(decays) - decays)
        yield level * mean_ahead(seasons, round(seconds * SECOND / path.stride))
