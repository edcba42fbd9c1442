"""Telling the user which ticks were skipped, and what to do when they are many."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from intertick.events.batch import SKIP_REASONS
from intertick.events.cleaning import CURE_FOR_BAD_PRICES
from intertick.numerics.jit import Ints

log = logging.getLogger("intertick")

_CURES = {
    "outside_session": "check the session's timezone and hours, and the zone of the ticks' times",
    "late": "put each symbol's ticks in time order, after those of any restored state",
    "unknown_symbol": "check the symbols against the model file's; --symbol names a file's symbol",
    "symbol_limit": "raise symbols.max_unseen in the config, and fit again",
}
# Trading before and after hours stays far below this share.
_SUSPICIOUS_SHARE = 0.4
# A feed's stray zeros stay below this one.
_SUSPICIOUS_SHARE_OF_PRICES = 0.01


def cure_for_skips(skips: Mapping[str, int], ticks: int) -> str | None:
    reasons = (reason for reason in _CURES if skips.get(reason, 0) > _SUSPICIOUS_SHARE * ticks)
    cures = [_CURES[reason] for reason in reasons][:1]
    if skips.get("bad_price", 0) > _SUSPICIOUS_SHARE_OF_PRICES * ticks:
        cures.append(CURE_FOR_BAD_PRICES)
    return "; ".join(cures) or None


def describe_skips(skips: Mapping[str, int], ticks: int) -> str:
    counts = ", ".join(f"{count:,} {reason}" for reason, count in skips.items() if count)
    cure = cure_for_skips(skips, ticks)
    advice = f" If that is not meant, {cure}." if cure else ""
    return f"Skipped {sum(skips.values()):,} of {ticks:,} ticks: {counts}.{advice}"


def log_skips(skips: Sequence[Ints], total: int) -> None:
    """`skips` has the counts of each symbol's gate."""
    counts = dict(zip(SKIP_REASONS, np.sum(skips, axis=0).tolist(), strict=True))
    if any(counts.values()):
        level = logging.WARNING if cure_for_skips(counts, total) else logging.INFO
        log.log(level, describe_skips(counts, total))
