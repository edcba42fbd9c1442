"""The balanced sample that a shared fit's weights are fitted on."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from intertick.estimation.market import Market, balanced_quotas
from intertick.estimation.spells import ENDED_WIDTH, EVENT, Spells
from intertick.models import binned
from intertick.models.hazard import passes
from intertick.models.hazard.features import Singles
from intertick.models.hazard.likelihood import Arrays, Sample
from intertick.models.hazard.shared import inputs
from intertick.models.hazard.shared.inputs import BIN_X, COUNT
from intertick.numerics.jit import Floats, Ints, kernel

# Busy symbols have too few early spells to train cold starts on. So this share of their quotas
# comes from short lives that start afresh at random events, with so many spells taken from each.
_COLD_SHARE, _COLD_LIFE, _TAKEN_PER_LIFE = 0.25, 1024, 64
# The features are run over at most this many spells, to bound the time.
_MOST_FILTERED = 5_000_000


class MarketSample(Sample):
    """Rows of `inputs`. The logits gain each row's own base, and the terms of the waves."""

    def __init__(self, rows: Singles, bins: Ints, count: int) -> None:
        ended = np.bincount(bins, minlength=count + 1)
        usual = ((ended + 0.5) / (np.cumsum(ended[::-1])[::-1] + 1))[:count]
        super().__init__(rows[:, : COUNT + BIN_X.base * count], bins, usual, COUNT)
        own = rows[:, COUNT:].reshape(len(rows), -1, count)
        self.base, self.places = own[:, BIN_X.base].copy(), own[:, BIN_X.place].copy()

    def usual_intercepts(self) -> Floats:
        return np.zeros(self.count)

    def surprises(self, k: int) -> Singles:
        return self.ended[:, k] - 1 / (1 + np.exp(-self.base[:, k]))

    def add_terms(self, rows: slice, w: Arrays, units: Singles, logits: Singles) -> None:
        heights = self.x[rows] @ w["wave_weights"] + units @ w["wave_output_weights"]
        _add_waves(heights, self.places[rows], self.base[rows], logits)

    def add_slopes(
        self, rows: slice, w: Arrays, units: Singles, errors: Singles, slopes: Arrays
    ) -> Singles:
        in_heights = np.empty((len(errors), 3), dtype=np.float32)
        _project_on_waves(errors, self.places[rows], in_heights)
        slopes["wave_weights"] += self.x[rows].T @ in_heights
        slopes["wave_output_weights"] += units.T @ in_heights
        direct = super().add_slopes(rows, w, units, errors, slopes)
        return direct + in_heights @ w["wave_output_weights"].T


@kernel
def _add_waves(heights: Singles, places: Singles, base: Singles, logits: Singles) -> None:
    for i in range(len(logits)):
        flat, tilt, bend = heights[i, 0], heights[i, 1], heights[i, 2]
        for k in range(logits.shape[1]):
            logits[i, k] += base[i, k] + inputs.waves(flat, tilt, bend, places[i, k])


@kernel
def _project_on_waves(errors: Singles, places: Singles, out: Singles) -> None:
    for i in range(len(errors)):
        flat = tilt = bend = 0.0
        for k in range(errors.shape[1]):
            flat += errors[i, k]
            tilt += errors[i, k] * places[i, k]
            bend += errors[i, k] * inputs.bend(places[i, k])
        out[i, 0], out[i, 1], out[i, 2] = flat, tilt, bend


def sample_rows(
    market: Market, bounds: Sequence[float], packed_market: Floats, most: int
) -> tuple[Singles, Ints]:
    """The inputs at the start of at most about `most` spells, and the bins that those ended in."""
    quotas, count = balanced_quotas(market.counts, int(most / (1 + _COLD_SHARE))), len(bounds)
    room = int(quotas.sum() * (1 + _COLD_SHARE)) + len(quotas)
    rows, bins = np.empty((room, inputs.width(count)), np.float32), np.empty(room, np.int64)
    random, taken = np.random.RandomState(0), 0  # RandomState is the same in every numpy
    for spells, quota in zip(stretches(market, _MOST_FILTERED), quotas, strict=True):
        for events, ending in _lives(spells, int(quota), random):
            memory, raw = np.zeros(inputs.memory_size(count)), np.empty(rows.shape[1])
            _collect(packed_market, memory, raw, events, ending, rows[taken:])
            bins[taken : taken + len(ending)] = binned.bins_of(bounds, events[ending, EVENT.value])
            taken += len(ending)
    return rows[:taken], bins[:taken]


def stretches(market: Market, total: int) -> Iterator[Spells]:
    """An unbroken life of each symbol, with at most `total` spells in all.

    A life that is cut short starts at random, so that together they cover all times of day.
    """
    random = np.random.RandomState(1)
    for spells, quota in zip(market, balanced_quotas(market.counts, total), strict=True):
        yield _life(spells, int(quota), random)


def _life(spells: Spells, count: int, random: np.random.RandomState) -> Spells:
    """So many spells in a row, as if the symbol were listed at the start of the first."""
    ending = np.flatnonzero(spells.closed)
    ending = ending[random.randint(max(len(ending) - count, 0) + 1) :][:count]
    events = spells.events[max(ending[0] - 1, 0) : ending[-1] + 1].copy()
    events[0, :ENDED_WIDTH] = np.nan
    return Spells(events, spells.hours)


def _lives(
    spells: Spells, quota: int, random: np.random.RandomState
) -> Iterator[tuple[Floats, Ints]]:
    """Runs of events that each start cold, and in each the rising rows that end a chosen spell."""
    ending = np.flatnonzero(spells.closed)
    quota = min(quota, len(ending))
    evenly = (np.arange(quota) + random.uniform()) * len(ending) / quota
    yield spells.events, ending[evenly.astype(np.int64)]

    length, wanted = min(_COLD_LIFE, len(ending) // 2), math.ceil(_COLD_SHARE * quota)
    if length < _TAKEN_PER_LIFE:
        return
    for done in range(0, wanted, _TAKEN_PER_LIFE):
        life = _life(spells, length, random)
        # Most are taken early, where each spell changes the most.
        ages = length ** random.uniform(size=min(_TAKEN_PER_LIFE, wanted - done))
        yield life.events, np.flatnonzero(life.closed)[np.unique(ages.astype(np.int64)) - 1]


@kernel
def _collect(
    market: Floats, memory: Floats, raw: Floats, events: Floats, ending: Ints, rows: Singles
) -> None:
    inputs.start(market, memory)
    first = 0
    for row in range(len(ending)):
        for i in range(first, ending[row]):
            inputs.observe(market, memory, events[i], raw)
        passes.keep_row(raw, rows[row])
        first = ending[row]
