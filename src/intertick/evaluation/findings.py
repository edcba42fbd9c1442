"""What the report needs besides the tables."""

import datetime as dt
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from intertick.engine.config import Forecaster
from intertick.engine.live.packed_models import PackedModels
from intertick.evaluation.curves import Curves
from intertick.evaluation.risk.curves import RiskCurves


@dataclass(frozen=True)
class Findings:
    models: PackedModels
    clocks: dict[str, list[Forecaster]]
    curves: dict[str, dict[str, Curves]]  # by forecaster, then symbol
    first_time: int
    last_time: int
    risk_curves: dict[str, dict[str, RiskCurves]]

    @property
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


def local_time(time: int, zone: str) -> dt.datetime:
    epoch = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
    return (epoch + dt.timedelta(seconds=int(time) // 10**9)).astimezone(ZoneInfo(zone))
