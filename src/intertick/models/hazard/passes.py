"""The filter's own kernels run over training events, so that a fit sees what the engine will."""

import math

import numpy as np

from intertick.estimation.spells import EVENT, Spells
from intertick.models import binned
from intertick.models.filter import Filter
from intertick.models.hazard import kernels, network
from intertick.models.hazard.features import Singles
from intertick.models.series import new_state
from intertick.numerics.jit import Floats, Ints, kernel
from intertick.numerics.layout import Layout, part

# For one spell: the log probability of its bin, and the H_1, H_K and mean that were forecast.
SCORE = Layout("log_score", "first_hazard", "last_hazard", "mean")
# Training features are rounded to multiples of 1 over this.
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
    """A SCORE row for each spell."""
    rows = np.empty((np.count_nonzero(spells.closed), len(SCORE)))
    _score(packed.theta, *new_state(packed), spells.events, rows)
    return rows


@kernel
def keep_row(raw: Floats, row: Singles) -> None:
    # The climb would magnify the last bits, which depend on the unit of time.
    for j in range(len(raw)):
        row[j] = np.rint(raw[j] * _GRAIN) / _GRAIN


@kernel
def _collect(
    theta: Floats, state: Floats, raw: Floats, events: Floats, ending: Ints, rows: Singles
) -> None:
    row = 0
    for i in range(len(events)):
        if row < len(rows) and ending[row] == i:
            keep_row(raw, rows[row])
            row += 1
        kernels.observe(theta, state, events[i], raw)


@kernel
def standardise_rows(centres: Floats, gains: Floats, rows: Singles) -> None:
    for i in range(len(rows)):
        network.standardise(centres, gains, rows[i][: len(centres)])


@kernel
def score_spell(grid: Floats, hazards: Floats, duration: float, row: Floats) -> None:
    """Fill in a SCORE row, apart from the mean."""
    k, count = binned.bin_of(grid, duration), len(hazards)
    before = hazards[k - 1] if k > 0 else 0.0
    ends_here = math.log(-math.expm1(before - hazards[k])) if k < count else 0.0
    row[SCORE.log_score] = ends_here - before
    row[SCORE.first_hazard] = hazards[0]
    row[SCORE.last_hazard] = hazards[count - 1]


@kernel
def _score(theta: Floats, state: Floats, work: Floats, events: Floats, rows: Floats) -> None:
    grid, hazards = part(theta, kernels.THETA.grid), kernels.cumulative_hazards(theta, state)
    row = 0
    for i in range(len(events)):
        if not math.isnan(events[i, EVENT.value]):
            score_spell(grid, hazards, events[i, EVENT.value], rows[row])
            rows[row, SCORE.mean] = kernels.time_to(theta, state, work, 0.0, 1)
            row += 1
        kernels.step(theta, state, work, events[i])
