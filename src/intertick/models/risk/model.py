"""The risk model as users call it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

from intertick.estimation.result import FitResult
from intertick.estimation.spells import Spells
from intertick.models.filter import Request
from intertick.models.risk import fitting
from intertick.models.risk.settings import Settings


class Risk(Settings):
    """The distribution of the log return over each horizon of trading time.

    It gives the standard deviation, the value at risk and the expected shortfall of long and short
    positions, a volatility free of the bounce between bid and ask, and the size of the last move.
    It forecasts no durations, and works on ticks, not on a plain series.

    Args:
        levels: The confidence levels of the value at risk and the shortfall, from 0.8 to 0.9999.
        adapt: Scales how fast it keeps learning from the horizons that end; 0 freezes it.
        scales: What was usual in training, and the pattern of the day. A fit fills it in.
        params: Fixed weights and tail multiples, which need the `scales` of their fit.

    Examples:
        >>> risk = it.models.Risk(levels=[0.975])
        >>> forecaster = {"name": "risk", "clock": {"kind": "trade"}, "model": risk}
        >>> session = {"timezone": "America/New_York", "open": "09:30", "close": "16:00"}
        >>> fitted = it.fit(ticks, {"session": session, "forecaster": [forecaster]})
        >>> last = it.Engine(fitted).process(ticks)["risk"].row(-1, named=True)
        >>> last["sd_1m"] < last["sd_5m"] < last["var975_5m"] < last["es975_5m"]
        True
    """

    takes: ClassVar[frozenset[str]] = frozenset({"prices"})
    reads_returns: ClassVar[bool] = True
    examples = ({}, {"levels": (0.9, 0.975, 0.999), "adapt": 0.0})

    if TYPE_CHECKING:  # the fields hold tuples, but take any sequence

        def __init__(self, *, levels: Sequence[float] = ..., **settings: Any) -> None: ...

    def fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        return fitting.fit(self, spells, request)
