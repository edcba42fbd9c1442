"""Telling the user which ticks were skipped, and what to do when that is most of them."""

from collections.abc import Mapping

_CURES = {
    "outside_session": "check the session's timezone and hours, and the zone of the ticks' times",
    "late": "put each symbol's ticks in time order, after those of any restored state",
    "unknown_symbol": "check the symbols against the model file's; --symbol names a file's symbol",
    "symbol_limit": "raise symbols.max_unseen in the config, and fit again",
}
# Trading before and after hours stays far below this share.
_SUSPICIOUS_SHARE = 0.4


def cure_for_skips(skips: Mapping[str, int], ticks: int) -> str | None:
    reasons = (reason for reason in _CURES if skips.get(reason, 0) > _SUSPICIOUS_SHARE * ticks)
    return next((_CURES[reason] for reason in reasons), None)


def describe_skips(skips: Mapping[str, int], ticks: int) -> str:
    counts = ", ".join(f"{count:,} {reason}" for reason, count in skips.items() if count)
    cure = cure_for_skips(skips, ticks)
    advice = f" If that is not meant, {cure}." if cure else ""
    return f"Skipped {sum(skips.values()):,} of {ticks:,} ticks: {counts}.{advice}"
