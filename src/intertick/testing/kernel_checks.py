"""Checks of a model's kernels by themselves, outside the engine."""

from collections.abc import Callable
from functools import cache

import numpy as np

from intertick.estimation.spells import EVENT
from intertick.models.filter import Kernels, no_fields, no_quantile
from intertick.models.series import trace
from intertick.numerics.jit import Floats, kernel
from intertick.testing.cases import Case, require

_EVENT_COUNT = 400
# How many spare floats follow each array.
_MARGIN = 4096
_WAITS = (0.0, 0.1, 10.0, 3600.0)


def kernels_keep_to_their_arrays(case: Case) -> None:
    """Run them twice, with other rubbish in `work` and after the end of each array."""
    first, second = (_run_among(rubbish, case) for rubbish in (0.4375123, -1234.5678))
    require(
        np.array_equal(first, second, equal_nan=True),
        "a forecast depends on what lies beyond an array, or on what `work` held before the call",
    )


def the_survivor_never_rises(case: Case) -> None:
    """The engine's records would hide this, since it keeps probabilities in order."""
    points = np.append(0.0, np.geomspace(1e-9, 1e7, 50))
    _, logs = trace(case.filter, case.events[:_EVENT_COUNT], points)
    require(not np.isnan(logs).any(), "log_survivor is NaN")
    survivors = np.exp(logs)
    require((survivors <= 1 + 1e-12).all(), "log_survivor is above 0")
    require((np.diff(survivors) <= 1e-12).all(), "log_survivor rises with x")


def _run_among(rubbish: float, case: Case) -> Floats:
    """Every forecast after each event, and at the end of the silence before it."""
    packed, request = case.filter, case.request
    sizes = {
        "theta": len(packed.theta),
        "state": packed.state_size,
        "work": packed.work_size,
        "out": len(packed.fields),
    }
    cures = {"state": "raise state_size", "work": "raise work_size", "out": "name more fields"}
    buffers = {name: np.full(size + _MARGIN, rubbish) for name, size in sizes.items()}
    theta, state, work, out = (buffers[name][:size] for name, size in sizes.items())
    theta[:], state[:] = packed.theta, 0.0
    advance, forecast = _callers(packed.kernels)
    events, steps = case.events[:_EVENT_COUNT], np.array(request.steps, dtype=np.int64)
    width = len(_WAITS) * (1 + len(steps)) + len(request.quantiles)
    forecasts = np.zeros((len(events), width + 2 * len(out)))
    records, in_silence = np.hsplit(forecasts, [width + len(out)])

    def publish(row: Floats) -> Floats:
        before = state.tobytes()
        forecast(theta, state, work, steps, row, out, rubbish)
        unwritten = [
            name for name, value in zip(packed.fields, out, strict=True) if value == rubbish
        ]
        require(not unwritten, f"own_fields does not write {', '.join(unwritten)}")
        require(state.tobytes() == before, "a kernel other than start and step writes to state")
        return out

    for number, event in enumerate(events):
        if packed.kernels.idle and number:
            kept, silence, work[:] = state.copy(), _silence_until(event), rubbish
            packed.kernels.idle(theta, state, work, silence)
            is_same = silence.tobytes() == _silence_until(event).tobytes()
            require(is_same, "idle writes to the event")
            in_silence[number], state[:] = publish(np.empty(width)), kept
        shown = event.copy()
        advance(theta, state, work, shown, number == 0, rubbish)
        require(shown.tobytes() == event.tobytes(), "step writes to the event")
        records[number, width:] = publish(records[number, :width])
        require(theta.tobytes() == packed.theta.tobytes(), "a kernel writes to theta")
        for name, size in sizes.items():
            require(
                (buffers[name][size:] == rubbish).all(),
                f"a kernel writes past the end of {name}; {cures.get(name, 'it is read-only')}",
            )
    return forecasts


def _silence_until(event: Floats) -> Floats:
    """What `idle` is told when this event has not come."""
    silence = event.copy()
    silence[[EVENT.price, EVENT.size, EVENT.spread]] = event[EVENT.tied_price], 0.0, np.nan
    return silence


@cache
def _callers(kernels: Kernels) -> tuple[Callable[..., None], Callable[..., None]]:
    """Compiled, so that they run the very code that the engine does."""
    start, step = kernels.start, kernels.step
    log_survivor, time_to = kernels.log_survivor, kernels.time_to
    quantile, own_fields = kernels.quantile or no_quantile, kernels.own_fields or no_fields

    @kernel
    def advance(
        theta: Floats, state: Floats, work: Floats, event: Floats, is_first: bool, rubbish: float
    ) -> None:
        if is_first:
            _fill(work, rubbish)
            start(theta, state, work)
        _fill(work, rubbish)
        step(theta, state, work, event)

    @kernel
    def forecast(
        theta: Floats,
        state: Floats,
        work: Floats,
        steps: np.ndarray,
        row: Floats,
        out: Floats,
        rubbish: float,
    ) -> None:
        slot = 0
        for wait in _WAITS:
            _fill(work, rubbish)
            row[slot] = log_survivor(theta, state, work, wait)
            for j in range(len(steps)):
                _fill(work, rubbish)
                row[slot + 1 + j] = time_to(theta, state, work, wait, steps[j])
            slot += 1 + len(steps)
        for j in range(len(row) - slot):
            _fill(work, rubbish)
            row[slot + j] = quantile(theta, state, work, j)
        _fill(work, rubbish)
        _fill(out, rubbish)
        own_fields(theta, state, work, out)

    return advance, forecast


@kernel
def _fill(array: Floats, value: float) -> None:
    for i in range(len(array)):
        array[i] = value
