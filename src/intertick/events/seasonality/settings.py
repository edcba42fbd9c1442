"""A config's `seasonality` table. Bandwidths are half-widths, as fractions of the trading day."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field, field_validator

from intertick.estimation.fourier import Degree, Harmonics
from intertick.schema import Validated, by_kind

Bandwidth = Annotated[float, Field(ge=0.001, le=0.5)]

_PAPER_EXPONENTS = {"1/2": 1 / 2, "5/9": 5 / 9, "5/7": 5 / 7}


class NoSeasonality(Validated):
    kind: Literal["none"] = "none"


class IpiSeasonality(Validated):
    """Local linear regression with the iterative plug-in bandwidth of Feng and others."""

    kind: Literal["ipi"] = "ipi"
    by_weekday: bool = False
    bandwidth: Bandwidth | None = None  # given, it replaces the search
    inflation: Literal["exponential", "multiplicative"] = "exponential"
    exponent: float = Field(default=0.5, gt=0, lt=1)  # λ of the exponential inflation
    lag_factor: float = Field(default=6.0, gt=0, le=100)  # c_f
    grid_points: int = Field(default=201, ge=21, le=2001)  # M
    start_bandwidth: Bandwidth = 0.1
    trim: float = Field(default=0.05, ge=0, le=0.25)
    max_iterations: int = Field(default=40, ge=1, le=1000)

    @field_validator("exponent", mode="before")
    @classmethod
    def _read_fraction(cls, value: Any) -> Any:
        return _PAPER_EXPONENTS.get(value, value) if isinstance(value, str) else value


class KernelSeasonality(Validated):
    """Nadaraya-Watson regression; by default with the plug-in bandwidth."""

    kind: Literal["kernel"] = "kernel"
    by_weekday: bool = False
    bandwidth: Bandwidth | None = None


class SplineSeasonality(Validated):
    """A cubic smoothing spline. By default its flexibility minimises the estimated error."""

    kind: Literal["spline"] = "spline"
    by_weekday: bool = False
    degrees_of_freedom: float | None = Field(default=None, ge=2, le=100)


class FourierSeasonality(Validated):
    """The flexible Fourier form. By default its harmonics minimise the estimated error."""

    kind: Literal["fourier"] = "fourier"
    by_weekday: bool = False
    harmonics: Harmonics | None = None
    degree: Degree | None = None  # of the polynomial; by default 1, or 0 if the day wraps


Smoother = IpiSeasonality | KernelSeasonality | SplineSeasonality | FourierSeasonality
Seasonality = Annotated[
    NoSeasonality | Smoother,
    Field(discriminator="kind"),
    by_kind("seasonality", *get_args(Smoother), NoSeasonality),
]
