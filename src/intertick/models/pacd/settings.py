"""The PACD's keys and parameters, and how they become a filter."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from intertick import innovations
from intertick.estimation.arrays import as_floats
from intertick.estimation.parameters import Parameter, Params
from intertick.models.base import Model
from intertick.models.filter import Filter, Request
from intertick.models.pacd import kernels
from intertick.models.pacd.calendar import Calendar
from intertick.models.pacd.seasons import Rule, Seasons
from intertick.models.pacd.stationarity import Stationarity, conditions
from intertick.numerics.jit import Floats

VARIANCE_RANGE = (1e-4, 100.0)
_MOST_SEASONS = 400
_MOST_COEFFICIENTS = 1200
# A season can be far busier than the one before it, so α and β may be well above 1.
_LARGEST_COEFFICIENT = 1e4
_Variance = Annotated[float, Field(ge=VARIANCE_RANGE[0], le=VARIANCE_RANGE[1])]


class Settings(Model):
    """`PACD` documents the keys."""

    kind: Literal["pacd"] = "pacd"
    order: tuple[Annotated[int, Field(ge=1, le=5)], Annotated[int, Field(ge=0, le=5)]] = (1, 1)
    season: Rule | None = None
    period: int | None = Field(default=None, ge=1, le=_MOST_SEASONS)
    estimator: Literal["exponential", "gamma", "two_stage"] = "two_stage"
    profile_variance: tuple[_Variance, ...] | None = None
    innovation: Literal["gamma", "betaprime"] = "gamma"

    slots: tuple[Annotated[int, Field(ge=0)], ...] | None = Field(default=None, min_length=1)
    bar_share: float | None = Field(default=None, ge=1e-8, le=1)
    day_length: float | None = Field(default=None, ge=1e-100)
    psi_start: float | None = Field(default=None, ge=1e-100, le=1e100)
    calendar: Calendar | None = None

    @field_validator("params")
    @classmethod
    def _one_lag_needs_no_inner_list(cls, params: Params) -> Params:
        return {
            name: [x if isinstance(x, list) else [x] for x in value]
            if name in ("alpha", "beta") and isinstance(value, list)
            else value
            for name, value in params.items()
        }

    @field_validator("day_length", "psi_start", mode="before")
    @classmethod
    def _spans_are_seconds(cls, value: Any) -> Any:
        is_span = isinstance(value, timedelta | np.timedelta64)
        return as_floats([value], "it").item() if is_span else value

    @model_validator(mode="after")
    def _check_seasons(self) -> Self:
        seasons = self._seasons()
        if self.slots and seasons.rule == "index":
            raise ValueError('slots need season = "weekday" or "time_of_day"')
        if seasons.slots != tuple(sorted(set(seasons.slots))):
            raise ValueError("slots must rise")
        if seasons.slots[-1] >= seasons.slot_count:
            raise ValueError(
                f"there are only {seasons.slot_count} {seasons.rule} slots; lower period or slots"
            )
        if seasons.rule == "weekday" and self.period not in (None, len(seasons)):
            raise ValueError("with weekday seasons, period is the number of slots")
        if (
            len(seasons) > _MOST_SEASONS
            or len(seasons) * (1 + sum(self.order)) > _MOST_COEFFICIENTS
        ):
            raise ValueError(f"over {_MOST_COEFFICIENTS} coefficients; lower period or order")
        if self.profile_variance is not None and len(self.profile_variance) != len(seasons):
            raise ValueError(
                f"profile_variance must be {len(seasons)} numbers, one for each season"
            )
        if self.estimator == "exponential" and self.profile_variance:
            raise ValueError('profile_variance needs estimator = "gamma" or "two_stage"')
        if self.estimator == "gamma" and not (self.profile_variance or "variance" in self.params):
            raise ValueError('estimator = "gamma" needs profile_variance, one for each season')
        return self

    def parameters(self) -> Sequence[Parameter]:
        count = len(self._seasons())
        return [
            Parameter("omega", (count,), 0.0, 1e100),
            Parameter("alpha", (count, self.order[0]), 0.0, _LARGEST_COEFFICIENT),
            Parameter("beta", (count, self.order[1]), 0.0, _LARGEST_COEFFICIENT),
            Parameter("variance", (count,), *VARIANCE_RANGE),
        ]

    def build_filter(self, request: Request) -> Filter:
        values, seasons, (p, q) = self.parameter_values(), self._seasons(), self.order
        lags = p + q + 1
        coefficients = np.column_stack([values["omega"], values["alpha"], values["beta"]])
        return Filter(
            kernels.KERNELS,
            seasons.pack_theta(
                self.order, self._start(), coefficients, self._laws(), request.quantiles
            ),
            state_size=kernels.LAGS + lags,
            state_label=f"pacd {p} {q} {seasons.rule} {','.join(seasons.names)}",
            work_size=lags,
            fields=tuple(kernels.FIELD),
        )

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        slot = kernels.own_slot(theta, int(state[kernels.STATE.season]))
        return {"psi": float(state[kernels.STATE.psi]), "season": int(slot)}

    def stationarity(self) -> Stationarity:
        """Check the paper's conditions on a model whose parameters are all given.

        Returns:
            Whether it is periodically stationary, and which of its moments are finite.
        """
        values = self.parameter_values()
        run_length = self._seasons().run_length(self._start())
        return conditions(values["alpha"], values["beta"], self._laws(), run_length)

    def _given_period(self) -> int | None:
        """The period as set, or as implied by a list with an element for each season."""
        lists = [self.profile_variance, *self.params.values()]
        lengths = [len(value) for value in lists if isinstance(value, list | tuple) and value]
        if self.slots and not self.period:
            return len(self.slots) if self.season == "weekday" else None
        return self.period or (lengths[0] if lengths else 1 if self.params else None)

    def _needs_times(self) -> bool:
        return self.season in ("weekday", "time_of_day")

    def _seasons(self) -> Seasons:
        rule, period = self.season or "index", self._given_period() or 1
        slot_count = 7 if rule == "weekday" else period
        slots = self.slots or tuple(range(period))
        return Seasons(rule, slot_count, slots, self.bar_share, self.day_length)

    def _start(self) -> float:
        """Without a fit, roughly the mean that the parameters imply."""
        if self.psi_start:
            return self.psi_start
        values = self.parameter_values()
        persistence = (values["alpha"].sum() + values["beta"].sum()) / len(values["omega"])
        return float(values["omega"].mean() / (1 - persistence if persistence < 1 else 1)) or 1.0

    def _laws(self) -> list[Floats]:
        return [
            innovations.pack_law(self.innovation, {"variance": variance, "shape": 1 / variance})
            for variance in self.parameter_values()["variance"]
        ]
