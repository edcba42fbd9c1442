"""The compiled loop: clock, seasonality, model step and forecast, for a batch of mixed symbols."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from intertick.engine import program as p
from intertick.estimation import spells
from intertick.estimation.spells import EVENT_WIDTH
from intertick.events import clock_layout as c
from intertick.events.batch import SYMBOL
from intertick.events.curves import add_seasons
from intertick.events.stream import advance, event_time
from intertick.models.driver import survivor_inverse
from intertick.models.filter import Kernels
from intertick.numerics.jit import Floats, Ints, kernel
from intertick.numerics.vector_math import expm1

# Rows of the integer output.
OUT_TICK, OUT_SYMBOL, OUT_TIME, OUT_SEQ, OUT_WIDTH = range(5)


@cache
def batch_runner(kernels: Kernels) -> Callable[..., tuple[int, int]]:
    """A kernel that runs one group's symbols from tick i until the ticks or the output run out.

    It returns the next tick's position and the number of records written.
    """
    start, step, log_survivor = kernels.start, kernels.step, kernels.log_survivor
    forecast = forecast_kernel(kernels)

    @kernel
    def run(
        group: int,
        table: Ints,
        constants: Floats,
        calendar: Ints,
        all_counters: Ints,
        memory: Floats,
        scratch: Floats,
        ints: Ints,
        floats: Floats,
        i: int,
        out_ints: Ints,
        out_floats: Floats,
    ) -> tuple[int, int]:
        width = len(out_floats)
        event, record = scratch[:EVENT_WIDTH], scratch[EVENT_WIDTH : EVENT_WIDTH + width]
        own = scratch[EVENT_WIDTH + width : EVENT_WIDTH + 2 * width]
        work = scratch[EVENT_WIDTH + 2 * width :]
        count = 0
        while i < ints.shape[1] and count < out_ints.shape[1]:
            tick, symbol = i, ints[SYMBOL, i]
            if symbol < 0 or table[symbol, p.GROUP] != group:
                i += 1
                continue
            at, counters = table[symbol], all_counters[symbol]
            clock = constants[at[p.CLOCK_AT] : at[p.CURVE_AT]]
            levels = memory[at[p.MEMORY_AT] : at[p.MEMORY_AT] + c.LEVEL_WIDTH]
            started = counters[c.STARTED]
            outcome = advance(clock, counters, levels, calendar, ints, floats, i, event)
            i += outcome <= c.EVENT
            if outcome == c.NO_EVENT:
                continue

            curve = constants[at[p.CURVE_AT] : at[p.RETURN_CURVE_AT]]
            add_seasons(curve, constants[at[p.RETURN_CURVE_AT] : at[p.OWN_SLOTS_AT]], event)
            theta = constants[at[p.THETA_AT] : at[p.THETA_END]]
            state = memory[at[p.MEMORY_AT] + c.LEVEL_WIDTH : at[p.MEMORY_END]]
            if not started:
                start(theta, state, work)
            lower, upper = event[spells.LOWER], event[spells.UPPER]
            pit = censored = math.nan
            if not math.isnan(upper):
                pit, censored = _ended_by(log_survivor(theta, state, work, upper)), 0.0
                if lower < upper:
                    pit = 0.5 * (pit + _ended_by(log_survivor(theta, state, work, lower)))
                    censored = 1.0
            step(theta, state, work, event)
            if outcome == c.FIRST_BAR_OPENED:
                continue

            forecast(constants, at, levels, theta, state, work, 0.0, own, record)
            record[p.VALUE_SLOT], record[p.PIT_SLOT] = event[spells.VALUE], pit
            record[p.CENSORED_SLOT] = censored
            for slot in range(width):
                out_floats[slot, count] = record[slot] if abs(record[slot]) < math.inf else math.nan
            counters[c.SEQ] += 1
            out_ints[OUT_TICK, count], out_ints[OUT_SYMBOL, count] = tick, symbol
            out_ints[OUT_TIME, count] = event_time(counters, outcome)
            out_ints[OUT_SEQ, count] = counters[c.SEQ]
            count += 1
        return i, count

    return run


@cache
def forecast_kernel(kernels: Kernels) -> Callable[..., float]:
    log_survivor, time_to, invert = kernels.log_survivor, kernels.time_to, survivor_inverse(kernels)
    quantile, own_fields = kernels.quantile or _no_quantile, kernels.own_fields or _no_fields

    @kernel(forceinline=True)
    def forecast(
        constants: Floats,
        at: Ints,
        levels: Floats,
        theta: Floats,
        state: Floats,
        work: Floats,
        wait: float,
        own: Floats,
        record: Floats,
    ) -> float:
        """Fill the record's forecasts given the wait, and return ln P(spell > wait)."""
        for slot in range(len(record)):
            record[slot] = math.nan
        reached = log_survivor(theta, state, work, wait) if wait > 0.0 else 0.0
        record[p.MEAN_SLOT] = mean = time_to(theta, state, work, wait, np.int64(1))  # type: ignore[arg-type]
        level_at, slot = p.LEVELS_AT, p.LEVEL_SLOTS

        hazard, within = math.nan, 0.0
        for j in range(int(constants[p.HORIZON_COUNT])):
            horizon = constants[level_at + j]
            survives = min(0.0, log_survivor(theta, state, work, wait + horizon) - reached)
            # Taking the maximum keeps rounding from making a probability fall with the horizon.
            record[slot + j] = within = max(within, _ended_by(survives))
            if j == 0:
                hazard = (0.0 - survives) / horizon
        level_at += int(constants[p.HORIZON_COUNT])
        slot += int(constants[p.HORIZON_COUNT])

        for j in range(int(constants[p.QUANTILE_COUNT])):
            value = quantile(theta, state, work, j) if wait == 0.0 else math.nan
            if math.isnan(value):
                level = constants[level_at + j]
                value = invert(theta, state, work, wait, level, -mean * math.log1p(-level))
            record[slot + j] = value
        level_at += int(constants[p.QUANTILE_COUNT])
        slot += int(constants[p.QUANTILE_COUNT])

        for j in range(int(constants[p.STEP_COUNT])):
            record[slot + j] = time_to(theta, state, work, wait, int(constants[level_at + j]))
        slot += int(constants[p.STEP_COUNT])

        record[slot] = hazard
        record[slot + 1] = _price_volatility(constants[at[p.CLOCK_AT] :], levels, wait + mean)
        own_count = at[p.THETA_AT] - at[p.OWN_SLOTS_AT]
        own_fields(theta, state, work, own[:own_count])
        for j in range(own_count):
            record[int(constants[at[p.OWN_SLOTS_AT] + j])] = own[j]
        return reached

    return forecast


@kernel(forceinline=True)
def _ended_by(log_survivor: float) -> float:
    return max(0.0 - expm1(log_survivor), 0.0)


@kernel(forceinline=True)
def _price_volatility(clock: Floats, levels: Floats, expected_duration: float) -> float:
    """Wald's identity: the variance per second is E[move²] / E[duration]."""
    if clock[c.KIND] != c.PRICE:
        return math.nan
    move = clock[c.OVERSHOOT] * clock[c.THRESHOLD]
    return (
        move / (1.0 if clock[c.RELATIVE] else levels[c.EVENT_PRICE]) / math.sqrt(expected_duration)
    )


@kernel
def _no_quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    return math.nan


@kernel
def _no_fields(theta: Floats, state: Floats, work: Floats, out: Floats) -> None:
    return
