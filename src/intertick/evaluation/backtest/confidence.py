"""The model confidence set of Hansen, Lunde and Nason (2011), from the `arch` package."""

import math
from collections.abc import Iterator
from importlib.util import find_spec
from numbers import Real

import numpy as np

from intertick.errors import InputError, quoted
from intertick.evaluation.backtest.ledger import BLOCK, Ledger, Totals
from intertick.evaluation.scores import Row
from intertick.evaluation.targets import LOSSES
from intertick.numerics.jit import Floats, Ints
from intertick.schema import suggest

NEEDS_ARCH = 'the model confidence set needs the "arch" extra: pip install "intertick[arch]"'
REPLICATIONS = 2000
# More than a day's minutes or some years' days would make the bootstrap slower and no better.
_MOST_SLOTS = 1500
_FEWEST_SLOTS, _FEWEST_BLOCKS = 20, 4
# From this many days on, the bootstrap's blocks are at least a day long.
_DAYS_FOR_WHOLE_DAYS = 15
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
        sums = totals.sums[kept][:, entered]
        means = sums.sum(axis=0) / count
        slots, length = _slots(totals, kept)
        in_slots = np.add.reduceat(sums, np.unique(slots, return_index=True)[1])
        tested = p_values(in_slots, length, seed)
        for each in np.argsort(means, kind="stable"):
            yield {
                "contest": label,
                "loss": own_loss,
                "forecaster": totals.names[entered[each]],
                "n": count,
                "level": level,
                "score": -means[each] if own_loss == "log_score" else means[each],
                "p_value": None if tested is None else float(tested[each]),
                "included": None if tested is None else bool(tested[each] >= round(1 - level, 12)),
            }


def _slots(totals: Totals, kept: Ints) -> tuple[Ints, int]:
    """Each row's slot of time, and the slots in a block of the bootstrap.

    A slot holds all symbols, so they are resampled together. Slots have about equally many events.
    """
    _, firsts, minutes = np.unique(totals.blocks[kept], return_index=True, return_inverse=True)
    counts = totals.counts[kept]
    slots = minutes
    if len(firsts) > _MOST_SLOTS:
        shares = (np.cumsum(counts) - counts)[firsts] / counts.sum()
        slots = np.unique((shares * _MOST_SLOTS).astype(int), return_inverse=True)[1][minutes]
    count, days = int(slots[-1]) + 1, len(np.unique(totals.days[kept]))
    overlap = totals.overlap / BLOCK * count / len(firsts)
    # A fit's errors, and the market's mood, last all day.
    day = count / max(days, _DAYS_FOR_WHOLE_DAYS)
    return slots, math.ceil(max(math.sqrt(count), 4 * overlap, day))


def p_values(losses: Floats, block: int, seed: int) -> Floats | None:
    """For each column, the largest size of test that keeps it in the set; None for too few rows."""
    from arch.bootstrap import MCS

    if len(losses) < max(_FEWEST_SLOTS, _FEWEST_BLOCKS * block):
        return None
    tolerance = _SAME * np.abs(losses).mean(axis=0)
    twins = [
        int(np.argmax(np.abs(losses - column[:, None]).mean(axis=0) <= own))
        for column, own in zip(losses.T, tolerance, strict=True)
    ]
    distinct, places = np.unique(twins, return_inverse=True)
    if len(distinct) == 1:
        return np.ones(len(twins))
    # Only differences matter, and the level that the losses share would round them away.
    leads = losses[:, distinct] - losses[:, distinct].min(axis=1, keepdims=True)
    test = MCS(leads / leads.max(), 0.1, REPLICATIONS, block, bootstrap="circular", seed=seed)
    with np.errstate(all="ignore"):
        test.compute()
    return test.pvalues["Pvalue"].sort_index().to_numpy()[places]
