"""What the report needs besides the tables."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from intertick.engine.config import Forecaster
from intertick.engine.live.packed_models import PackedModels
from intertick.errors import quoted
from intertick.evaluation.curves import Curves
from intertick.evaluation.entrants import Entrants
from intertick.evaluation.risk.curves import RiskCurves
from intertick.evaluation.shortlist import OverTime
from intertick.evaluation.verdict import Verdict

_MOST_NAMED = 8


@dataclass(frozen=True)
class Findings:
    models: PackedModels  # in a backtest, the first
    clocks: dict[str, list[Forecaster]]
    curves: dict[str, dict[str, Curves]]  # by forecaster, then symbol
    first_time: int
    last_time: int
    risk_curves: dict[str, dict[str, RiskCurves]]
    plotted: dict[str, OverTime]  # by symbol
    entrants: dict[str, Entrants]  # by the label of a ranking

    @cached_property
    def symbols(self) -> list[str]:
        scored: list[dict[str, Any]] = [*self.curves.values(), *self.risk_curves.values()]
        return sorted({symbol for by_symbol in scored for symbol in by_symbol})

    @property
    def scope(self) -> str:
        count = len(self.symbols)
        zone = self.models.config.session.timezone
        first, last = (local_time(time, zone) for time in (self.first_time, self.last_time))
        return (
            f"{count:,} symbol{'s' * (count != 1)} scored from {first:%Y-%m-%d %H:%M} "
            f"to {last:%Y-%m-%d %H:%M} ({zone})"
        )

    def is_unseen(self, symbol: str) -> bool:
        """Whether a shared fit took the symbol without having trained on it."""
        return bool(self.models.shared) and symbol not in self.models.symbols

    @property
    def unseen_note(self) -> str:
        """Names the scored symbols that the fit never saw; empty if there are none."""
        unseen = list(filter(self.is_unseen, self.symbols))
        if not unseen:
            return ""
        named = some_of([quoted(symbol) for symbol in unseen], _MOST_NAMED)
        return f"Unseen in training, and so started with no history: {named}."


@dataclass(frozen=True)
class Refits:
    """What a backtest adds."""

    scheme: str
    by_day: pl.DataFrame
    confidence: list[Verdict]
    ageing: list[Verdict]
    windows: list[dict[str, Any]]


def some_of(items: list[str], most: int) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def local_time(time: int, zone: str) -> dt.datetime:
    epoch = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
    return (epoch + dt.timedelta(seconds=int(time) // 10**9)).astimezone(ZoneInfo(zone))
