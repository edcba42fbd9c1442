"""Evaluate a forecast's distribution at waits other than the published horizons.

This runs the engine's own step and survivor kernels over the same events. The results give the
range over which a PIT is randomised, and the hazard curves. No score of a published number uses
them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from intertick.models.filter import Filter, Kernels
from intertick.models.series import new_state
from intertick.numerics.jit import Floats, Ints, kernel


class Run(NamedTuple):
    """One fit's events, scored or not, so that its filter reaches the engine's state."""

    packed: Filter
    state: Floats | None  # before the first event; None for a fresh start
    events: Floats
    records: int  # how many of the last events published one


@dataclass(frozen=True)
class Laws:
    runs: Sequence[Run]
    first: int  # index, among the records of all the runs, of the first scored forecast

    def cumulative_hazards(self, rows: Ints, waits: Floats) -> Floats:
        """-ln P(spell > wait) for the forecasts in `rows` (ascending), each with a row of waits."""
        hazards, waits = np.zeros(waits.shape), np.ascontiguousarray(waits)
        rows = rows + self.first
        for packed, carried, events, records in self.runs:
            own = slice(*np.searchsorted(rows, [0, records]))
            if own.start < own.stop:
                state, work = new_state(packed)
                if carried is not None:
                    state[:] = carried
                arrays = events, rows[own] + len(events) - records, waits[own], hazards[own]
                _evaluator(packed.kernels)(packed.theta, state, work, *arrays)
            rows = rows - records
        return hazards

    def probabilities(self, rows: Ints, *waits: Floats) -> Floats:
        """P(spell <= wait): a row for each of `waits`."""
        return -np.expm1(-self.cumulative_hazards(rows, np.column_stack(waits))).T


@cache
def _evaluator(kernels: Kernels) -> Callable[..., None]:
    step, log_survivor = kernels.step, kernels.log_survivor

    @kernel
    def run(
        theta: Floats,
        state: Floats,
        work: Floats,
        events: Floats,
        rows: Ints,
        waits: Floats,
        hazards: Floats,
    ) -> None:
        taken = 0
        for i in range(len(rows)):
            while taken <= rows[i]:
                step(theta, state, work, events[taken])
                taken += 1
            for j in range(waits.shape[1]):
                if j and waits[i, j] == waits[i, j - 1]:
                    hazards[i, j] = hazards[i, j - 1]
                elif waits[i, j] > 0.0:
                    hazards[i, j] = -log_survivor(theta, state, work, waits[i, j])

    return run
