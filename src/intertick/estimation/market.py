"""The training events of many symbols, for a fit that they all share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from intertick.estimation.spells import Spells
from intertick.numerics.jit import Ints


@dataclass(frozen=True)
class Market:
    """Each symbol's events are loaded when they are needed, so only one's are in memory at once."""

    counts: tuple[int, ...]  # of each symbol's spells; none is zero
    load: Callable[[int], Spells]  # by the symbol's place in `counts`

    @classmethod
    def of(cls, symbols: Sequence[Spells]) -> Self:
        return cls(tuple(int(each.closed.sum()) for each in symbols), symbols.__getitem__)

    def __iter__(self) -> Iterator[Spells]:
        return map(self.load, range(len(self.counts)))


def balanced_quotas(counts: Sequence[int] | Ints, total: int) -> Ints:
    """Share out at most `total` equally. What a thin symbol cannot use goes to the others."""
    ordered = np.sort(counts)
    if ordered.sum() <= total:
        return np.array(counts, dtype=np.int64)
    shares = (total - np.cumsum(ordered) + ordered) // np.arange(len(ordered), 0, -1)
    return np.minimum(counts, max(shares[np.argmax(shares < ordered)], 1))
