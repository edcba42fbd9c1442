"""The risk model's fit to a whole market."""

from typing import Any, ClassVar, Self

from intertick.estimation.market import Market
from intertick.estimation.result import FitResult
from intertick.models.filter import Request
from intertick.models.risk.shared import fitting
from intertick.models.risk.shared.settings import SharedSettings


class SharedRisk(SharedSettings):
    """`Risk` with one set of weights for all symbols. Each learns its own scales as it runs."""

    takes: ClassVar[frozenset[str]] = frozenset({"prices"})
    reads_returns: ClassVar[bool] = True

    @classmethod
    def fit_market(cls, settings: Any, market: Market, request: Request) -> FitResult[Self]:
        return fitting.fit(cls, settings, market, request)
