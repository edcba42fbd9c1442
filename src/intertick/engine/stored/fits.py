"""What the model file holds for each symbol, and for each shared forecaster."""

import base64
from dataclasses import fields
from typing import Annotated, Any, Self

import numpy as np
from pydantic import ConfigDict, Field, field_validator
from pydantic.dataclasses import dataclass

from intertick.engine.stored.triangles import Triangle, packed_triangle, unpacked_triangle
from intertick.estimation.fitted_data import FittedData
from intertick.estimation.result import DENSITY, FitResult
from intertick.events.clocks import FittedClock
from intertick.events.seasonality import Curve
from intertick.models.base import Model
from intertick.models.registry import AnyModel, AnySharedModel
from intertick.numerics.jit import Floats
from intertick.schema import Validated, as_input_errors

NotNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Nanoseconds = Annotated[int, Field(gt=-(2**63), lt=2**63)]
# What a file has for each of thousands of symbols is a dataclass: a model takes far more memory.
_AS_STRICT = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)
_MATRICES = ("covariance", "robust_covariance")


@dataclass(frozen=True, slots=True, config=_AS_STRICT)
class Profile:
    """A few figures of a symbol's training ticks, for simulation and evaluation."""

    first_time: Nanoseconds
    last_time: Nanoseconds
    ticks: Annotated[int, Field(ge=1)]
    resolution: Annotated[Nanoseconds, Field(ge=1)]  # the grid that the timestamps lie on
    price: float  # the last one
    size: NotNegative  # the mean
    volatility: NotNegative  # of ln |price|, per square root of a second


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
    params: dict[str, Any] | None = None  # None if they are the model's; version 1 repeats them
    std_errors: dict[str, Any]
    robust_std_errors: dict[str, Any]
    loglik: float | None
    nobs: Annotated[int, Field(ge=0)]
    n_estimated: Annotated[int, Field(ge=0)]
    converged: bool
    fixed: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    statistics: dict[str, Any] = Field(default_factory=dict)
    # Version 1 has none of the rest.
    likelihood_of: str = DENSITY
    covariance: Triangle | None = None
    robust_covariance: Triangle | None = None
    data_id: str | None = None
    tests: dict[str, Any] = Field(default_factory=dict)

    @classmethod
    def of(cls, result: FitResult[Any]) -> Self:
        values = {each.name: getattr(result, each.name) for each in fields(FitResult)}
        del values["model"]
        values |= {name: packed_triangle(getattr(result, name)) for name in _MATRICES}
        with as_input_errors("the fit's result: "):
            report = cls(**values, data_id=result._data.id, tests=result._tests_to_store())
        is_repeat = list((report.params or {}).items()) == list(result.model.params.items())
        return report.model_copy(update={"params": None}) if is_repeat else report


class BaseFit(Validated):
    clock: FittedClock
    curve: Curve | None = None
    return_curve: Curve | None = None
    model: Model
    report: Report

    @property
    def result(self) -> FitResult[Model]:
        report = dict(self.report)
        if self.report.params is None:
            report["params"] = self.model.params
        report |= {name: unpacked_triangle(report[name]) for name in _MATRICES}
        data = FittedData(stored_id=report.pop("data_id"), stored_tests=report.pop("tests"))
        return self.model._result_class(model=self.model, **report, _data=data)


class Fit(BaseFit):
    """One forecaster, fitted to one symbol."""

    model: AnyModel
    baseline: Baseline


class SharedFit(BaseFit):
    """One forecaster, fitted to all symbols. Its clock serves those without one of their own."""

    model: AnySharedModel


@dataclass(frozen=True, slots=True, config=_AS_STRICT)
class WarmStart:
    """What a shared forecaster learned of one symbol from its training ticks."""

    history: Annotated[int, Field(ge=0, lt=2**53)]  # how many spells that was
    state: str  # the numbers at the filter's `warm_places`: little-endian float32, in base64
    clock: FittedClock | None = None  # if the threshold comes from the data

    @classmethod
    def of(cls, history: int, values: Floats, clock: FittedClock | None = None) -> Self:
        singles = np.clip(values, -3e38, 3e38).astype("<f4")
        return cls(history=history, state=base64.b64encode(singles.data).decode(), clock=clock)

    @field_validator("state")
    @classmethod
    def _holds_numbers(cls, state: str) -> str:
        if not np.isfinite(_decoded(state)).all():
            raise ValueError("a number is not finite")
        return state

    @property
    def values(self) -> Floats:
        return _decoded(self.state)


def _decoded(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f4").astype(np.float64)


class SymbolFits(Validated):
    """One symbol's own fits, and its warm starts for the shared ones, by forecaster."""

    profile: Profile
    fits: dict[str, Fit]
    starts: dict[str, WarmStart] = Field(default_factory=dict)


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
