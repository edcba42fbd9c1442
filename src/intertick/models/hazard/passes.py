"""The filter's own kernels run over training events, so that a fit sees what the engine will."""

import math

import numpy as np

from intertick.estimation.spells import VALUE, Spells
from intertick.models import binned
from intertick.models.driver import new_state
from intertick.models.filter import Filter
from intertick.models.hazard import recursion
from intertick.models.hazard.recursion import HAZARDS
from intertick.models.hazard.training import Singles
from intertick.numerics.jit import Floats, Ints, kernel

SCORE, FIRST_HAZARD, LAST_HAZARD, MEAN = range(4)
_GRAIN = 2.0**16


def raw_features(packed: Filter, spells: Spells, width: int, chosen: Ints) -> Singles:
    """The features at the start of each chosen spell; `chosen` rises and counts spells from 0."""
    rows = np.full((len(chosen), width), np.nan, dtype=np.float32)
    ending = np.flatnonzero(spells.closed)[chosen]
    _collect(
        packed.theta, new_state(packed)[0], np.full(width, np.nan), spells.events, ending, rows
    )
    return rows


def scores(packed: Filter, spells: Spells) -> Floats:
    """For each spell: the log probability of its bin, and its H_1, H_K and mean."""
    rows = np.empty((np.count_nonzero(spells.closed), 4))
    _score(packed.theta, *new_state(packed), spells.events, rows)
    return rows


@kernel
def _collect(
    theta: Floats, state: Floats, raw: Floats, events: Floats, ending: Ints, rows: Singles
) -> None:
    row = 0
    for i in range(len(events)):
        if row < len(rows) and ending[row] == i:
            # The climb would magnify the last bits, which depend on the unit of time.
            for j in range(len(raw)):
                rows[row, j] = np.rint(raw[j] * _GRAIN) / _GRAIN
            row += 1
        recursion.observe(theta, state, events[i], raw)


@kernel
def standardise_rows(centres: Floats, gains: Floats, rows: Singles) -> None:
    for i in range(len(rows)):
        recursion.standardise(centres, gains, rows[i])


@kernel
def _score(theta: Floats, state: Floats, work: Floats, events: Floats, rows: Floats) -> None:
    count, hazards, row = binned.bound_count(theta), state[HAZARDS:], 0
    for i in range(len(events)):
        if not math.isnan(events[i, VALUE]):
            k = binned.bin_of(theta, events[i, VALUE])
            before = hazards[k - 1] if k > 0 else 0.0
            ends_here = math.log(-math.expm1(before - hazards[k])) if k < count else 0.0
            rows[row, SCORE] = ends_here - before
            rows[row, FIRST_HAZARD], rows[row, LAST_HAZARD] = hazards[0], hazards[count - 1]
            rows[row, MEAN] = recursion.time_to(theta, state, work, 0.0, 1)
            row += 1
        recursion.step(theta, state, work, events[i])
