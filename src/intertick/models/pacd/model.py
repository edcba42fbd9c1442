"""The PACD's settings and public methods."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from intertick import innovations
from intertick.errors import InputError
from intertick.estimation import spells
from intertick.estimation.parameters import Parameter, Params
from intertick.estimation.result import FitResult
from intertick.estimation.spells import Spells, checked_values
from intertick.models.base import Model
from intertick.models.driver import new_state
from intertick.models.filter import Filter, Request
from intertick.models.pacd import fitting, kernels
from intertick.models.pacd.estimate import VARIANCE_RANGE
from intertick.models.pacd.result import PACDResult
from intertick.models.pacd.seasons import Rule, Seasons
from intertick.models.pacd.stationarity import Stationarity, conditions
from intertick.numerics.jit import Floats
from intertick.schema import checked_count

_MOST_SEASONS = 400
_MOST_COEFFICIENTS = 1200
# A season can be far busier than the one before it, so α and β may be well above 1.
_LARGEST_COEFFICIENT = 1e4
_INDEX_WARNING = (
    "index seasons count from the first event that the engine sees, so a later start or a holiday "
    'shifts them; season = "weekday" or "time_of_day" follows the calendar'
)
_Variance = Annotated[float, Field(ge=VARIANCE_RANGE[0], le=VARIANCE_RANGE[1])]


class PACD(Model):
    """An ACD whose parameters and innovation variance depend on the season.

    Y_t = ψ_t ξ_t and ψ_t = ω_v + Σ α_vi Y_(t-i) + Σ β_vj ψ_(t-j), where v is the season of t.
    Each parameter has an element for each season; `order` is (lags of Y, lags of ψ).
    """

    kind: Literal["pacd"] = "pacd"
    order: tuple[Annotated[int, Field(ge=1, le=5)], Annotated[int, Field(ge=0, le=5)]] = (1, 1)
    # By default "index" if there is a period, "weekday" for daily bars, else "time_of_day".
    season: Rule | None = None
    period: int | None = Field(default=None, ge=1, le=_MOST_SEASONS)
    estimator: Literal["exponential", "gamma", "two_stage"] = "two_stage"
    # The variances that the profile gamma QMLE, or the first of two stages, assumes.
    profile_variance: tuple[_Variance, ...] | None = None
    innovation: Literal["gamma", "betaprime"] = "gamma"

    # Learned by a fit unless given: the weekdays or buckets that are seasons, how the day passes
    # (see `Seasons`), and the first ψ.
    slots: tuple[Annotated[int, Field(ge=0)], ...] | None = Field(default=None, min_length=1)
    bar_share: float | None = Field(default=None, ge=1e-8, le=1)
    day_length: float | None = Field(default=None, ge=1e-100)
    psi_start: float | None = Field(default=None, ge=1e-100, le=1e100)

    _takes: ClassVar[frozenset[str]] = frozenset({"durations", "bars"})
    _examples: ClassVar[tuple[dict[str, Any], ...]] = (
        {"season": "time_of_day", "period": 3},
        {"season": "weekday", "innovation": "betaprime", "estimator": "exponential"},
        {"period": 2, "order": (2, 1)},
    )
    # The default seasons suit the clock: weekdays for daily bars, else times of day.
    _candidates: ClassVar[tuple[dict[str, Any], ...]] = ({},)

    @field_validator("params")
    @classmethod
    def _one_lag_needs_no_inner_list(cls, params: Params) -> Params:
        return {
            name: [x if isinstance(x, list) else [x] for x in value]
            if name in ("alpha", "beta") and isinstance(value, list)
            else value
            for name, value in params.items()
        }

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

    def fit(
        self,
        values: ArrayLike,
        *,
        weekday: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> PACDResult:
        """Fit to durations or to bars, which may be zero.

        Calendar seasons need each value's `weekday` (Monday is 0), or the `day_fraction` in [0, 1)
        at which it starts. Index seasons count from the first value.
        """
        model = self
        if self.season is None:
            by_time = "time_of_day" if day_fraction is not None else "index"
            model = self._with(season="weekday" if weekday is not None else by_time)
        events = model._events(values, weekday, day_fraction)
        steps = np.diff(events.column(spells.DAY_FRACTION))
        steps = steps[steps > 0]
        regular = not steps.size or np.isclose(steps, np.median(steps)).mean() > 0.5
        return fitting.fit(model, events, bars=bool(regular))

    def predict(
        self,
        values: ArrayLike,
        *,
        weekday: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> Floats:
        """The mean of each value given those before it."""
        return self._filtered(self._events(values, weekday, day_fraction))[2]

    def forecast(
        self,
        values: ArrayLike,
        steps: int,
        *,
        weekday: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> Floats:
        """The mean of each of the next `steps` values, if the seasons keep their usual cycle."""
        events = self._events(values, weekday, day_fraction)
        theta, state, _ = self._filtered(events)
        season, last = self._seasons().of_values(events)[-1], events.events[-1]
        state[[kernels.SEASON, kernels.FRACTION]] = kernels.following(
            theta, season, last[spells.DAY_FRACTION], last[spells.VALUE]
        )
        means = np.empty(checked_count(steps, "steps"))
        kernels.project(theta, state, np.full(steps, np.nan), means)
        return means

    def simulate(self, n: int, seed: int | None = None) -> Floats:
        """Draw `n` values, beginning with the first season."""
        packed, seasons = self._filter(Request()), self._seasons()
        state, _ = new_state(packed)
        if seasons.rule == "time_of_day":
            state[kernels.FRACTION] = seasons.slots[0] / seasons.slot_count
        values = np.empty(checked_count(n, "n"))
        levels = np.random.default_rng(seed).uniform(1e-300, 1.0, n)
        kernels.project(packed.theta, state, levels, values)
        return values

    def stationarity(self) -> Stationarity:
        """Whether the model is periodically stationary, and which of its moments are finite."""
        values = self._values()
        run_length = self._seasons().run_length(self._start())
        return conditions(values["alpha"], values["beta"], self._laws(), run_length)

    def _parameters(self) -> Sequence[Parameter]:
        count = len(self._seasons())
        return [
            Parameter("omega", (count,), 0.0, 1e100),
            Parameter("alpha", (count, self.order[0]), 0.0, _LARGEST_COEFFICIENT),
            Parameter("beta", (count, self.order[1]), 0.0, _LARGEST_COEFFICIENT),
            Parameter("variance", (count,), *VARIANCE_RANGE),
        ]

    def _fit_spells(self, spells: Spells, request: Request) -> FitResult[Any]:
        result = fitting.fit(self, spells, bars=request.bars)
        # A plain result can be copied with changes, as `auto` does with its winner.
        report = {each.name: getattr(result, each.name) for each in fields(result)}
        if result.model.season == "index" and result.model.period != 1:
            report["notes"] = (*result.notes, _INDEX_WARNING)
        return FitResult(**report)

    def _filter(self, request: Request) -> Filter:
        values, seasons, lags = self._values(), self._seasons(), sum(self.order) + 1
        theta, blocks = seasons.layout(self.order, self._start(), len(request.quantiles))
        laws = self._laws()
        quantiles = [[innovations.quantile(law, p) for p in request.quantiles] for law in laws]
        blocks[:, : innovations.LAW_SIZE] = laws
        blocks[:, kernels.OMEGA :] = np.column_stack(
            [values["omega"], values["alpha"], values["beta"], quantiles]
        )
        return Filter(
            kernels.KERNELS,
            theta,
            state_size=kernels.LAGS + lags,
            shape=f"pacd {self.order[0]} {self.order[1]} {seasons.rule} {','.join(seasons.names)}",
            work_size=lags,
            fields=kernels.FIELDS,
        )

    def _describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        season = theta[kernels.block_of(theta, int(state[kernels.SEASON])) + kernels.OWN_SLOT]
        return {"psi": float(state[kernels.PSI]), "season": int(season)}

    def _given_period(self) -> int | None:
        """The period as set, or as implied by a list with an element for each season."""
        lists = [self.profile_variance, *self.params.values()]
        lengths = [len(value) for value in lists if isinstance(value, list | tuple) and value]
        if self.slots and not self.period:
            return len(self.slots) if self.season == "weekday" else None
        return self.period or (lengths[0] if lengths else 1 if self.params else None)

    def _seasons(self) -> Seasons:
        rule, period = self.season or "index", self._given_period() or 1
        slot_count = 7 if rule == "weekday" else period
        slots = self.slots or tuple(range(period))
        return Seasons(rule, slot_count, slots, self.bar_share, self.day_length)

    def _start(self) -> float:
        """Without a fit, roughly the mean that the parameters imply."""
        if self.psi_start:
            return self.psi_start
        values = self._values()
        persistence = (values["alpha"].sum() + values["beta"].sum()) / len(values["omega"])
        return float(values["omega"].mean() / (1 - persistence if persistence < 1 else 1)) or 1.0

    def _laws(self) -> list[Floats]:
        return [
            innovations.pack_law(self.innovation, {"variance": variance, "shape": 1 / variance})
            for variance in self._values()["variance"]
        ]

    def _events(
        self, values: ArrayLike, weekday: ArrayLike | None, day_fraction: ArrayLike | None
    ) -> Spells:
        events = Spells.from_values(checked_values(values, allow_zero=True, estimate=False))
        rows = events.events[1:]
        if self.season == "weekday" and weekday is None:
            raise InputError("weekday seasons need each value's weekday; pass weekday=")
        if self.season == "time_of_day" and day_fraction is None:
            raise InputError("time_of_day seasons need each value's start; pass day_fraction=")
        if weekday is not None:
            rows[:, spells.WEEKDAY] = _checked_times("weekday", weekday, len(rows), 7, whole=True)
        if day_fraction is not None:
            rows[:, spells.DAY_FRACTION] = _checked_times(
                "day_fraction", day_fraction, len(rows), 1
            )
        return events

    def _filtered(self, events: Spells) -> tuple[Floats, Floats, Floats]:
        """theta, the state after the last value, and each value's ψ."""
        packed, values = self._filter(Request()), events.adjusted
        state, _ = new_state(packed)
        means, season_of = np.empty_like(values), self._seasons().of_values(events)
        kernels.filter_series(packed.theta, state[kernels.LAGS :], season_of, values, means)
        return packed.theta, state, means


def _checked_times(name: str, given: Any, size: int, limit: int, whole: bool = False) -> Floats:
    times = np.asarray(given)
    if times.shape == (size,) and times.dtype.kind in "iuf":
        valid = np.isin(times, range(limit)) if whole else (times >= 0) & (times < limit)
        if valid.all():
            return times
    wanted = "whole numbers from 0 (Monday) to 6" if whole else "numbers from 0 to below 1"
    raise InputError(f"{name} must be {size} {wanted}, one for each value")
