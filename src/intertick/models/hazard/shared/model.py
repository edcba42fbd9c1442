"""The hazard model of a forecaster with `shared = true`."""

from typing import Self

from intertick.estimation.market import Market
from intertick.estimation.result import FitResult
from intertick.models.filter import Request
from intertick.models.hazard.model import Hazard
from intertick.models.hazard.shared import fitting
from intertick.models.hazard.shared.settings import SharedSettings


class SharedHazard(SharedSettings):
    """One set of weights for all symbols. Each learns its scales and corrections as it runs."""

    @classmethod
    def fit_market(cls, settings: Hazard, market: Market, request: Request) -> FitResult[Self]:
        return fitting.fit(cls, settings, market, request)
