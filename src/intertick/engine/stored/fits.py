"""What the model file holds for each symbol."""

from typing import Annotated, Any

from pydantic import Field

from intertick.estimation.result import FitResult
from intertick.events.clocks import FittedClock
from intertick.events.seasonality import Curve
from intertick.models.base import Model
from intertick.models.registry import AnyModel
from intertick.schema import Validated

NotNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Nanoseconds = Annotated[int, Field(gt=-(2**63), lt=2**63)]


class Profile(Validated):
    """A few figures of a symbol's training ticks, for simulation and evaluation."""

    first_time: Nanoseconds
    last_time: Nanoseconds
    ticks: Annotated[int, Field(ge=1)]
    resolution: Annotated[Nanoseconds, Field(ge=1)]  # the grid that the timestamps lie on
    price: Annotated[float, Field(gt=0)]  # the last one
    size: NotNegative  # the mean
    volatility: NotNegative  # of the log price per square root of a second


class HorizonBaseline(Validated):
    """The rivals of one horizon's risk forecast. `engine/fitting/risk_baseline.py` fits them."""

    # The constant, and its value at risk for each such field.
    variance: Positive
    limits: dict[str, NotNegative]
    # The moving average of squared returns, and its values at risk in standard deviations.
    span: Positive
    floor: Annotated[float, Field(gt=0, le=1)]
    usual_square: Positive
    factor: Positive
    multiples: dict[str, NotNegative]


class Baseline(Validated):
    """The training data's own frequencies: the forecast to beat."""

    mean: NotNegative
    p_within: tuple[Annotated[float, Field(ge=0, le=1)], ...]  # at the rising horizons
    quantiles: tuple[NotNegative, ...]  # at the rising levels
    return_variance: NotNegative | None = None
    risk: dict[str, HorizonBaseline] | None = None  # by horizon; version 1 has none


class Report(Validated):
    """A FitResult without its model."""

    title: str
    params: dict[str, Any]
    std_errors: dict[str, Any]
    robust_std_errors: dict[str, Any]
    loglik: float | None
    nobs: Annotated[int, Field(ge=0)]
    n_estimated: Annotated[int, Field(ge=0)]
    converged: bool
    fixed: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    statistics: dict[str, Any] = Field(default_factory=dict)


class Fit(Validated):
    """One forecaster, fitted to one symbol."""

    clock: FittedClock
    curve: Curve | None = None
    return_curve: Curve | None = None
    model: AnyModel
    baseline: Baseline
    report: Report

    @property
    def result(self) -> FitResult[Model]:
        return FitResult(model=self.model, **dict(self.report))


class SymbolFits(Validated):
    """One symbol's fits, by forecaster."""

    profile: Profile
    fits: dict[str, Fit]


class Failure(Validated):
    """Why a symbol has no fit for a forecaster.

    Attributes:
        symbol: The symbol.
        forecaster: The forecaster's name.
        reason: The cause and, where there is one, the cure.
    """

    symbol: str
    forecaster: str
    reason: str
