"""The model confidence set of Hansen, Lunde and Nason (2011), from the `arch` package."""

import math
from collections.abc import Iterator
from importlib.util import find_spec
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from intertick.errors import InputError, quoted
from intertick.evaluation.backtest.ledger import MINUTE, Ledger, Totals
from intertick.evaluation.scores import Row
from intertick.evaluation.targets import LOSSES
from intertick.numerics.jit import Floats, Ints
from intertick.schema import suggest

NEEDS_ARCH = 'the model confidence set needs the "arch" extra: pip install "intertick[arch]"'
REPLICATIONS = 2000
# Few and long blocks cope with the long memory of markets.
FEWEST_BLOCKS, _USUAL_BLOCKS, _FEWEST_EVENTS = 5, 8, 20
# Losses that differ by less than this share of their size come from one forecaster, fitted twice.
_SAME = 1e-7


def has_arch() -> bool:
    return find_spec("arch") is not None


def check_level(level: object) -> None:
    if isinstance(level, bool) or not isinstance(level, Real) or not 0.5 <= float(level) <= 0.999:
        raise InputError(f"level must be from 0.5 to 0.999, as in 0.9, not {quoted(level)}")


def check_loss(loss: object) -> None:
    if loss is not None and loss not in (choices := ["log_score", *LOSSES]):
        raise InputError(f"unknown loss {quoted(loss)}; {suggest(loss, choices)}")


def confidence_rows(ledger: Ledger, level: float, loss: str | None, seed: int) -> Iterator[Row]:
    """Each ranking's forecasters and rivals, the best first."""
    for label, own_loss, totals in ledger.chosen(loss):
        entered = np.flatnonzero(np.isfinite(totals.sums).any(axis=0))
        kept = np.flatnonzero(np.isfinite(totals.sums[:, entered]).all(axis=1))
        if not (count := int(totals.counts[kept].sum())):
            continue
        sums, blocks = totals.sums[kept][:, entered], _blocks(totals, kept)
        means, sizes = sums.sum(axis=0) / count, np.bincount(blocks, totals.counts[kept])
        tested, days = None, len(np.unique(totals.days[kept]))
        if len(sizes) >= FEWEST_BLOCKS and count >= _FEWEST_EVENTS:
            in_blocks = np.column_stack([np.bincount(blocks, column) for column in sums.T])
            tested = _p_values(in_blocks.astype(float), sizes, level, seed)
        for each in np.argsort(means, kind="stable"):
            yield {
                "contest": label,
                "loss": own_loss,
                "forecaster": totals.names[entered[each]],
                "days": days,
                "n": count,
                "level": level,
                "score": -means[each] if own_loss == "log_score" else means[each],
                "p_value": None if tested is None else float(tested[each]),
                "included": None if tested is None else bool(tested[each] >= round(1 - level, 12)),
            }


def _blocks(totals: Totals, kept: Ints) -> Ints:
    """Each row's block of time. A block holds all symbols, so they are resampled together.

    A fit's errors and the market's mood last all day, so blocks are whole days if there are enough.
    """
    days, minutes = (
        np.unique(each[kept], return_inverse=True)[1] for each in (totals.days, totals.minutes)
    )
    units = days if days.max() + 1 >= FEWEST_BLOCKS else minutes
    count = max(_USUAL_BLOCKS, math.isqrt(days.max() + 1))
    if totals.overlap:  # few of a block's horizons may reach into the next
        count = min(count, int(minutes.max() + 1) * MINUTE // (4 * totals.overlap))
    return np.unique(units * count // (units.max() + 1), return_inverse=True)[1]


def _p_values(sums: Floats, sizes: NDArray[Any], level: float, seed: int) -> Floats:
    """Each column's, from its total loss in blocks of so many events."""
    from arch.bootstrap import MCS

    tolerance = _SAME * np.abs(sums).mean(axis=0)
    twins = [
        int(np.argmax(np.abs(sums - column[:, None]).mean(axis=0) <= own))
        for column, own in zip(sums.T, tolerance, strict=True)
    ]
    distinct, places = np.unique(twins, return_inverse=True)
    if len(distinct) == 1:
        return np.ones(len(twins))
    # Only differences matter, and the level that the losses share would round them away.
    leads = sums[:, distinct] - sums[:, distinct].min(axis=1, keepdims=True)
    means = leads.sum(axis=0) / sizes.sum()
    noise = (leads - np.outer(sizes, means)) * _widening(len(sizes), len(distinct), level)
    losses = (sizes.mean() * means + noise) / leads.max()
    test = MCS(losses, 1 - level, REPLICATIONS, block_size=1, bootstrap="circular", seed=seed)
    with np.errstate(all="ignore"):
        test.compute()
    return test.pvalues["Pvalue"].sort_index().to_numpy()[places]


def _widening(blocks: int, forecasters: int, level: float) -> float:
    """The bootstrap takes a variance from a few blocks as exact, and so would rule out too many.

    This is Student's critical value over the normal one, for the widest gap among all the pairs.
    """
    tail = (1 - level ** (1 / math.comb(forecasters, 2))) / 2
    return float(stdtrit(blocks - 1, tail) / ndtri(tail)) * math.sqrt(blocks / (blocks - 1))
