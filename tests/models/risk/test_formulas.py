"""Each formula, against a slow literal version or scipy."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.signal import lfilter

import intertick as it
from intertick.models.risk import features, tails
from intertick.models.risk.likelihood import minimise
from intertick.models.risk.settings import Usual
from intertick.models.risk.time_of_day import (
    TERM_COUNT,
    TimeOfDay,
    factor_at,
    mean_factors,
    place_in,
    total_to,
)
from tests.models.risk.market import fitted, market

USUAL = Usual(
    move=1.0, wait=10.0, size=1.0, spread=0.0, longest_unmoved=1e9, inputs=[1e-9] * 6, gaps=[1] * 7
).pack()


@pytest.mark.parametrize("row", range(len(features.GAP_INPUTS)))
def test_an_average_is_that_of_the_gap_on_a_fine_grid(row):
    random, step = np.random.default_rng(row), 0.002
    cells, moves = np.sort(random.choice(200_000, 40, replace=False)), random.normal(size=40)
    memory, factors = np.zeros(features.MEMORY_SIZE), np.empty(features.SPAN_COUNT)
    features.start(USUAL, memory)
    for wait, move in zip(np.diff(cells, prepend=0) * step, moves, strict=True):
        features.fade(USUAL, memory, wait, factors)
        features.take_move(USUAL, memory, move)

    def fading_mean(values, span):
        keep = np.exp(-step / span)
        return lfilter([1 - keep], [1, -keep], values)

    (place, power), prices = features.GAP_INPUTS[row], np.cumsum(np.bincount(cells, moves))
    lag = features.SPANS[place]
    sizes = np.abs(prices - fading_mean(prices, lag)) ** power
    found = memory[-features.ROW_COUNT * features.SPAN_COUNT :].reshape(features.ROW_COUNT, -1)[row]
    for span, average in zip(features.SPANS[place + 1 :], found[place + 1 :], strict=True):
        to_come = sizes[-1] * lag / (power * span - lag)
        assert average == pytest.approx(fading_mean(sizes, span)[-1] + to_come, rel=3e-3)


def test_newtons_method_finds_scipys_minimum():
    random = np.random.default_rng(0)
    x, offsets = random.normal(size=(500, 3)), random.normal(size=500)
    y = np.exp(x @ [2.0, -1.0, 0.0] + offsets) * random.chisquare(1, 500)
    prior, penalties = np.array([0.0, 0.5, 1.0]), np.array([1e-9, 0.1, 2.0])

    def loss(w):
        logs = offsets + x @ w
        return np.mean(logs + y / np.exp(logs)) + penalties @ (w - prior) ** 2

    weights, converged = minimise(x, y, offsets, prior, penalties)
    assert converged and weights == pytest.approx(optimize.minimize(loss, prior).x, abs=1e-4)


@pytest.mark.parametrize("law", [stats.norm(), stats.t(4), stats.skewnorm(-4, loc=0.77)])
def test_with_many_horizons_the_tails_are_the_laws_own(law):
    z = law.rvs(400_000, random_state=0)
    limits, excesses = tails.fit_tails(z, len(z), [0.975])
    low, high = law.ppf([0.025, 0.975])
    shortfalls = -law.expect(ub=low, conditional=True), law.expect(lb=high, conditional=True)
    assert limits == pytest.approx([-low, high], rel=0.015)
    assert limits + excesses == pytest.approx(shortfalls, rel=0.015)


def test_with_next_to_no_horizons_the_tails_are_students():
    law, z = stats.t(6, scale=(4 / 6) ** 0.5), np.random.default_rng(0).uniform(-9, 9, 1000)
    limits, excesses = tails.fit_tails(z, 1e-6, [0.99])
    assert limits == pytest.approx([law.ppf(0.99)] * 2, rel=1e-4)
    shortfall = law.expect(lb=law.ppf(0.99), conditional=True)
    assert limits + excesses == pytest.approx([shortfall] * 2, rel=1e-3)


def test_the_days_pattern_passes_over_a_break_and_runs_on_into_the_next_day():
    weights = tuple(np.random.default_rng(0).normal(size=TERM_COUNT))
    day = TimeOfDay(hours=((0, 3000), (4800, 9600)), weights=weights).pack()
    assert [place_in(day, at / 9600) for at in (100, 4000, 5000)] == pytest.approx(
        [100, 3000, 3200]
    )
    factors = np.array([factor_at(day, second + 0.5) for second in range(7800)])
    assert factors.mean() == pytest.approx(1) and factors.std() > 0.1
    for start, length in [(100, 60), (7700, 300), (5000, 20_000)]:
        expected = np.tile(factors, 5)[start : start + length].mean()
        in_kernel = (total_to(day, float(start + length)) - total_to(day, float(start))) / length
        in_fit = mean_factors(day, np.array([start]), length)[0]
        assert (in_kernel, in_fit) == pytest.approx((expected, expected))


@pytest.mark.parametrize("wait", [0.3, 20])
def test_shock_is_the_last_move_over_the_sd_that_was_forecast_for_it(wait):
    simulated = market(1, 30 * wait / 20, wait=wait)
    models = fitted(simulated.ticks, horizons=["10s", "1m"])
    records = it.Engine(models).process(simulated.ticks)["f"]
    times, logs = (
        records["time"].to_physical().to_numpy(),
        np.log(simulated.ticks["price"].to_numpy()),
    )
    sds, shocks = records["sd_10s"].to_numpy(), records["shock"].to_numpy()
    thens = np.searchsorted(times, times - 10**10, "right") - 1
    assert np.isnan(shocks[thens < 0]).all()
    exact = 0
    for now, then in list(enumerate(thens))[np.sum(thens < 0) :]:
        # It may start from an event that is up to a sixteenth of the horizon older.
        first = max(np.searchsorted(times, times[then] - 10**10 // 16) - 1, 0)
        choices = (logs[now] - logs[first : then + 1]) / sds[first : then + 1]
        assert np.abs(choices - shocks[now]).min() < 1e-6
        exact += abs(choices[-1] - shocks[now]) < 1e-6
    assert exact > (0.99 if wait > 1 else 0.4) * len(times)
