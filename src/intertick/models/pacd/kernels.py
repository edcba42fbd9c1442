"""The PACD's filter, and the forecasts that follow from it. seasons.py defines slot and season."""

import math

import numpy as np

from intertick import innovations
from intertick.estimation.spells import EVENT
from intertick.innovations import LAW_SIZE
from intertick.innovations.tails import one_form_quantile
from intertick.models.filter import Kernels
from intertick.numerics.jit import Floats, Ints, kernel
from intertick.numerics.layout import Layout, part, row_of

RULE = Layout("index", "weekday", "time_of_day")
THETA = Layout(
    "value_lags",
    "mean_lags",
    "quantile_count",
    "rule",
    "psi_start",
    # How the day passes: a bar takes a share of it, or else it lasts so many of the values' units.
    "bar_share",
    "day_length",
    parts=[
        "season_of_slot",
        # These have a row for each season.
        "own_slot",
        "laws",
        "coefficients",  # ω, the αs and the βs
        "quantiles",  # of the law, at the request's levels
    ],
)
# The state describes the open spell, and then has the lags: past values, past ψ, and a last
# number that is 1 once there has been a value.
STATE = Layout("season", "seasonal_factor", "day_fraction", "psi")
LAGS = len(STATE)
_HAS_VALUE = -1
FIELD = Layout("season")

# ψ stays within these multiples of its start, whatever the parameters and the values.
LOWEST, HIGHEST = 1e-9, 1e12
# A bar that starts on a bucket's edge belongs to that bucket, despite rounding.
EDGE = 1e-9


def first_lags(order: tuple[int, int], psi_start: float) -> Floats:
    return np.append(np.full(sum(order), psi_start), 0.0)


@kernel(forceinline=True)
def _season_count(theta: Floats) -> int:
    return len(part(theta, THETA.own_slot))


@kernel(inline="always")
def _of_season(theta: Floats, name: tuple[int, int], width: int, season: int) -> Floats:
    """A season's row of a part. A season out of range, from a damaged state, gets the nearest."""
    return row_of(part(theta, name), width, min(max(season, 0), _season_count(theta) - 1))


@kernel
def own_slot(theta: Floats, season: int) -> float:
    return _of_season(theta, THETA.own_slot, 1, season)[0]


@kernel
def conditional_mean(theta: Floats, lags: Floats, season: int) -> float:
    """ψ_t = ω_v + Σ α_vi Y_(t-i) + Σ β_vj ψ_(t-j) in season v (eq. 2.1)."""
    psi_start, count = theta[THETA.psi_start], int(theta[THETA.value_lags] + theta[THETA.mean_lags])
    if lags[_HAS_VALUE] == 0.0:
        return psi_start
    coefficients = _of_season(theta, THETA.coefficients, 1 + count, season)
    psi = coefficients[0]
    for lag in range(count):
        psi += coefficients[1 + lag] * lags[lag]
    return min(max(psi, LOWEST * psi_start), HIGHEST * psi_start)


@kernel
def remember(theta: Floats, lags: Floats, value: float, psi: float) -> None:
    p, q = int(theta[THETA.value_lags]), int(theta[THETA.mean_lags])
    for lag in range(p + q - 1, 0, -1):
        lags[lag] = lags[lag - 1]
    lags[0] = min(value, HIGHEST * theta[THETA.psi_start])
    if q:
        lags[p] = psi
    lags[_HAS_VALUE] = 1.0


@kernel
def slot_at(theta: Floats, fraction: float, weekday: float) -> int:
    slots = len(part(theta, THETA.season_of_slot))
    slot = weekday if theta[THETA.rule] == RULE.weekday else (fraction + EDGE) * slots
    return int(min(slot, slots - 1.0)) if slot > 0 else 0


@kernel
def season_at(theta: Floats, fraction: float, weekday: float) -> int:
    return int(part(theta, THETA.season_of_slot)[slot_at(theta, fraction, weekday)])


@kernel
def following(theta: Floats, season: int, fraction: float, value: float) -> tuple[int, float]:
    """The season and day fraction of the spell after one of this value, if no holiday comes."""
    rule, slots = theta[THETA.rule], len(part(theta, THETA.season_of_slot))
    if rule == RULE.index:
        return (season + 1) % _season_count(theta), fraction
    share, days = theta[THETA.bar_share], 0.0
    if share == 0.0:
        fraction += value / theta[THETA.day_length]
        days = fraction // 1.0
        fraction -= days
    else:
        fraction += share
        # Buckets that have no bars, as in a lunch break, are passed over.
        for _ in range(slots + 1):
            if fraction >= 1.0 - EDGE:
                fraction, days = 0.0, 1.0
            if rule == RULE.weekday:
                break
            slot = slot_at(theta, fraction, 0.0)
            if own_slot(theta, season_at(theta, fraction, 0.0)) == slot:
                break
            fraction += share * math.ceil(((slot + 1) / slots - fraction - EDGE) / share)
    if rule == RULE.weekday:
        return int((season + days) % _season_count(theta)), fraction
    return season_at(theta, fraction, 0.0), fraction


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    for lag in range(int(theta[THETA.value_lags] + theta[THETA.mean_lags])):
        state[LAGS + lag] = theta[THETA.psi_start]


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    lags, season, by_index = state[LAGS:], int(state[STATE.season]), theta[THETA.rule] == RULE.index
    if not math.isnan(event[EVENT.value]):
        # ψ is computed afresh: a holiday may have put the spell in another season than foreseen.
        if not by_index:
            season = season_at(theta, event[EVENT.day_fraction], event[EVENT.weekday])
        value = event[EVENT.value] / event[EVENT.season]
        remember(theta, lags, value, conditional_mean(theta, lags, season))
        season = (season + 1) % _season_count(theta)
    if not by_index:
        season = season_at(theta, event[EVENT.next_day_fraction], event[EVENT.next_weekday])
    state[STATE.season] = season
    state[STATE.seasonal_factor] = event[EVENT.next_season]
    state[STATE.day_fraction] = event[EVENT.next_day_fraction]
    state[STATE.psi] = conditional_mean(theta, lags, season)


@kernel
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    law = _of_season(theta, THETA.laws, LAW_SIZE, int(state[STATE.season]))
    return innovations.log_survivor(law, x / (state[STATE.seasonal_factor] * state[STATE.psi]))


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    """The recursion is linear, so each later mean follows by putting means in place of values."""
    season, fraction = int(state[STATE.season]), state[STATE.day_fraction]
    psi, factor = state[STATE.psi], state[STATE.seasonal_factor]
    law = _of_season(theta, THETA.laws, LAW_SIZE, season)
    total = psi * innovations.mean_residual(law, wait / (factor * psi))
    if n > 1:
        lags = work[: len(state) - LAGS]
        for lag in range(len(lags)):
            lags[lag] = state[LAGS + lag]
        value = total + wait / factor
        for _ in range(n - 1):
            remember(theta, lags, value, psi)
            season, fraction = following(theta, season, fraction, factor * value)
            value = psi = conditional_mean(theta, lags, season)
            total += psi
    return factor * total


@kernel
def quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    count, season = int(theta[THETA.quantile_count]), int(state[STATE.season])
    mean = state[STATE.seasonal_factor] * state[STATE.psi]
    return mean * _of_season(theta, THETA.quantiles, count, season)[j]


@kernel
def own_fields(theta: Floats, state: Floats, work: Floats, out: Floats) -> None:
    out[FIELD.season] = own_slot(theta, int(state[STATE.season]))


KERNELS = Kernels(start, step, log_survivor, time_to, quantile, own_fields)


@kernel
def filter_series(theta: Floats, lags: Floats, seasons: Ints, values: Floats, psi: Floats) -> None:
    """Write each value's ψ, and leave `lags` as they are after the last value."""
    for t in range(len(values)):
        psi[t] = conditional_mean(theta, lags, seasons[t])
        remember(theta, lags, values[t], psi[t])


@kernel
def project(theta: Floats, state: Floats, levels: Floats, values: Floats) -> None:
    """Run on from a state. Each value is its forecast's quantile, or its mean at a level of NaN."""
    season, fraction, lags = int(state[STATE.season]), state[STATE.day_fraction], state[LAGS:]
    for t in range(len(values)):
        values[t] = psi = conditional_mean(theta, lags, season)
        if not math.isnan(levels[t]):
            law = _of_season(theta, THETA.laws, LAW_SIZE, season)
            values[t] *= one_form_quantile(law, levels[t])
        remember(theta, lags, values[t], psi)
        season, fraction = following(theta, season, fraction, values[t])


@kernel
def to_log_survivors(theta: Floats, seasons: Ints, errors: Floats) -> None:
    """Replace each ξ by its log survivor, under the law of its row's season."""
    for t in range(len(seasons)):
        law = _of_season(theta, THETA.laws, LAW_SIZE, seasons[t])
        for j in range(errors.shape[1]):
            errors[t, j] = innovations.log_survivor(law, errors[t, j])
