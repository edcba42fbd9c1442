"""How uniform a forecaster's recent `pit` values are. A stale fit drifts away from uniform."""

from typing import NamedTuple

import numpy as np

from intertick.engine.live.records import Block


class Summary(NamedTuple):
    samples: int
    mean: float
    distance: float


class RollingCalibration:
    def __init__(self, window: int) -> None:
        self._ring = np.full(window, np.nan)
        self._next = 0

    def add(self, block: Block) -> None:
        if block.all_pits is not None:
            self.extend(block.all_pits[block.all_pits >= 0])
            return
        pit = block.values[block.columns.index("pit")]
        censored = block.values[block.columns.index("censored")]
        self.extend(pit[(pit >= 0) & (censored != 1)])

    def extend(self, pit: np.ndarray) -> None:
        pit = pit[-len(self._ring) :]
        self._ring.put(np.arange(self._next, self._next + len(pit)), pit, mode="wrap")
        self._next = (self._next + len(pit)) % len(self._ring)

    def summary(self) -> Summary:
        pit = np.sort(self._ring)  # a copy, since the ring is written from another thread
        pit = pit[~np.isnan(pit)]
        if not len(pit):
            return Summary(0, np.nan, np.nan)
        below = np.arange(len(pit)) / len(pit)
        distance = max((pit - below).max(), (below + 1 / len(pit) - pit).max())
        return Summary(len(pit), float(pit.mean()), float(distance))
