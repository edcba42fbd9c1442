"""The PACD recursion, and the forecasts that follow from it."""

import math

import numpy as np

from intertick import innovations
from intertick.estimation import spells
from intertick.models.filter import Kernels
from intertick.numerics.jit import Floats, Ints, kernel

# theta: this header, then the season of each slot, then a block for each season.
VALUE_LAGS, MEAN_LAGS, RULE, SLOTS, SEASONS, BLOCK_SIZE, START, BAR_SHARE, DAY_SECONDS = range(9)
HEADER_SIZE = 9
BY_INDEX, BY_WEEKDAY, BY_TIME_OF_DAY = range(3)
# A block: the packed law, the season's own slot, then ω, α…, β… and the law's quantiles.
OWN_SLOT = innovations.LAW_SIZE
OMEGA = OWN_SLOT + 1
# state: the open spell's season, seasonal factor, start and ψ, then the lags: past values, past ψ,
# and last a 1 once there has been a value.
SEASON, FACTOR, FRACTION, PSI, LAGS = range(5)

# ψ stays within these multiples of its start, whatever the parameters and the values.
LOWEST, HIGHEST = 1e-9, 1e12
# A bar that starts on a bucket's edge belongs to that bucket, despite rounding.
EDGE = 1e-9


def first_lags(order: tuple[int, int], psi_start: float) -> Floats:
    return np.append(np.full(sum(order), psi_start), 0.0)


@kernel
def block_of(theta: Floats, season: int) -> int:
    season = min(max(season, 0), int(theta[SEASONS]) - 1)
    return HEADER_SIZE + int(theta[SLOTS]) + season * int(theta[BLOCK_SIZE])


@kernel
def conditional_mean(theta: Floats, lags: Floats, season: int) -> float:
    """ψ_t = ω_v + Σ α_vi Y_(t-i) + Σ β_vj ψ_(t-j) in season v (eq. 2.1)."""
    if lags[-1] == 0.0:
        return theta[START]
    omega = block_of(theta, season) + OMEGA
    psi = theta[omega]
    for lag in range(int(theta[VALUE_LAGS] + theta[MEAN_LAGS])):
        psi += theta[omega + 1 + lag] * lags[lag]
    return min(max(psi, LOWEST * theta[START]), HIGHEST * theta[START])


@kernel
def remember(theta: Floats, lags: Floats, value: float, psi: float) -> None:
    p, q = int(theta[VALUE_LAGS]), int(theta[MEAN_LAGS])
    for lag in range(p + q - 1, 0, -1):
        lags[lag] = lags[lag - 1]
    lags[0] = min(value, HIGHEST * theta[START])
    if q:
        lags[p] = psi
    lags[-1] = 1.0


@kernel
def slot_at(theta: Floats, fraction: float, weekday: float) -> int:
    slots = theta[SLOTS]
    slot = weekday if theta[RULE] == BY_WEEKDAY else (fraction + EDGE) * slots
    return int(min(slot, slots - 1)) if slot > 0 else 0


@kernel
def season_at(theta: Floats, fraction: float, weekday: float) -> int:
    return int(theta[HEADER_SIZE + slot_at(theta, fraction, weekday)])


@kernel
def following(theta: Floats, season: int, fraction: float, value: float) -> tuple[int, float]:
    """The season and day fraction of the spell after one of this value, if no holiday comes."""
    if theta[RULE] == BY_INDEX:
        return (season + 1) % int(theta[SEASONS]), fraction
    share, days = theta[BAR_SHARE], 0.0
    if share == 0.0:
        fraction += value / theta[DAY_SECONDS]
        days = fraction // 1.0
        fraction -= days
    else:
        fraction += share
        # Buckets that have no bars, as in a lunch break, are passed over.
        for _ in range(int(theta[SLOTS]) + 1):
            if fraction >= 1.0 - EDGE:
                fraction, days = 0.0, 1.0
            if theta[RULE] == BY_WEEKDAY:
                break
            slot = slot_at(theta, fraction, 0.0)
            if theta[block_of(theta, season_at(theta, fraction, 0.0)) + OWN_SLOT] == slot:
                break
            fraction += share * math.ceil(((slot + 1) / theta[SLOTS] - fraction - EDGE) / share)
    if theta[RULE] == BY_WEEKDAY:
        return int((season + days) % theta[SEASONS]), fraction
    return season_at(theta, fraction, 0.0), fraction


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    for lag in range(LAGS, len(state) - 1):
        state[lag] = theta[START]


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    lags, season, by_index = state[LAGS:], int(state[SEASON]), theta[RULE] == BY_INDEX
    if not math.isnan(event[spells.VALUE]):
        # ψ is computed afresh: a holiday may have put the spell in another season than foreseen.
        if not by_index:
            season = season_at(theta, event[spells.DAY_FRACTION], event[spells.WEEKDAY])
        value = event[spells.VALUE] / event[spells.SEASON]
        remember(theta, lags, value, conditional_mean(theta, lags, season))
        season = (season + 1) % int(theta[SEASONS])
    if not by_index:
        season = season_at(theta, event[spells.NEXT_DAY_FRACTION], event[spells.NEXT_WEEKDAY])
    state[SEASON] = season
    state[FACTOR] = event[spells.NEXT_SEASON]
    state[FRACTION] = event[spells.NEXT_DAY_FRACTION]
    state[PSI] = conditional_mean(theta, lags, season)


@kernel
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    law = theta[block_of(theta, int(state[SEASON])) :]
    return innovations.log_survivor(law, x / (state[FACTOR] * state[PSI]))


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    """The recursion is linear, so each later mean follows by putting means in place of values."""
    season, fraction, psi, factor = int(state[SEASON]), state[FRACTION], state[PSI], state[FACTOR]
    total = psi * innovations.mean_residual(theta[block_of(theta, season) :], wait / (factor * psi))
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
    first = (
        block_of(theta, int(state[SEASON])) + OMEGA + 1 + int(theta[VALUE_LAGS] + theta[MEAN_LAGS])
    )
    return state[FACTOR] * state[PSI] * theta[first + j]


@kernel
def own_fields(theta: Floats, state: Floats, work: Floats, out: Floats) -> None:
    out[0] = theta[block_of(theta, int(state[SEASON])) + OWN_SLOT]


KERNELS = Kernels(start, step, log_survivor, time_to, quantile, own_fields)
FIELDS = ("season",)


@kernel
def filter_series(theta: Floats, lags: Floats, seasons: Ints, values: Floats, psi: Floats) -> None:
    """ψ of each value."""
    for t in range(len(values)):
        psi[t] = conditional_mean(theta, lags, seasons[t])
        remember(theta, lags, values[t], psi[t])


@kernel
def project(theta: Floats, state: Floats, levels: Floats, values: Floats) -> None:
    """Run on from a state. Each value is its forecast's quantile, or its mean at a level of NaN."""
    season, fraction, lags = int(state[SEASON]), state[FRACTION], state[LAGS:]
    for t in range(len(values)):
        values[t] = psi = conditional_mean(theta, lags, season)
        if not math.isnan(levels[t]):
            values[t] *= innovations.quantile(theta[block_of(theta, season) :], levels[t])
        remember(theta, lags, values[t], psi)
        season, fraction = following(theta, season, fraction, values[t])
