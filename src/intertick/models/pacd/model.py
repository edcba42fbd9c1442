"""The PACD as users call it."""

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import InputError
from intertick.estimation.result import FitResult
from intertick.estimation.spells import EVENT, Spells, checked_values
from intertick.models.filter import Request
from intertick.models.pacd import fitting, kernels
from intertick.models.pacd.result import PACDResult
from intertick.models.pacd.settings import Settings
from intertick.models.series import new_state
from intertick.numerics.jit import Floats
from intertick.schema import checked_count

_INDEX_WARNING = (
    "index seasons count from the first event that the engine sees, so a later start or a holiday "
    'shifts them; season = "weekday" or "time_of_day" follows the calendar'
)


class PACD(Settings):
    """An ACD whose parameters and innovation variance depend on the season.

    Y_t = ψ_t ξ_t and ψ_t = ω_v + Σ α_vi Y_(t-i) + Σ β_vj ψ_(t-j), where v is the season of t.

    Args:
        order: How many lags of Y, and how many of ψ.
        season: What makes a season: "index" (the position in the series), "weekday" or
            "time_of_day". By default "index" if there is a period, "weekday" for daily bars, and
            otherwise "time_of_day".
        period: How many seasons, or how many buckets the day has.
        estimator: The QMLE: "exponential", "gamma" or "two_stage".
        profile_variance: The variance in each season that the gamma QMLE, or the first of the two
            stages, assumes.
        innovation: The law of ξ: "gamma" or "betaprime".
        slots: The weekdays or buckets that are seasons. Any other counts as the season before it.
            By default those with enough values.
        bar_share: The share of the day that a bar takes. A fit fills it in.
        day_length: For durations, the length of the day in their unit. A fit fills it in.
        psi_start: The first ψ; by default the training mean.
        params: Fixed values for any of `omega`, `alpha`, `beta` and `variance`, each with an
            element for each season.

    Examples:
        >>> result = it.models.PACD(period=2).fit(durations)
        >>> len(result.params["omega"]), result.wald_test("mean").df
        (2, 3)
        >>> result.model.forecast(durations, 4).shape
        (4,)
    """

    takes: ClassVar[frozenset[str]] = frozenset({"durations", "bars"})
    examples: ClassVar[tuple[dict[str, Any], ...]] = (
        {"season": "time_of_day", "period": 3},
        {"season": "weekday", "innovation": "betaprime", "estimator": "exponential"},
        {"period": 2, "order": (2, 1)},
    )
    # The default seasons suit the clock: weekdays for daily bars, else times of day.
    _candidates: ClassVar[tuple[dict[str, Any], ...]] = ({},)

    if TYPE_CHECKING:  # the fields hold tuples, but take any sequence

        def __init__(
            self,
            *,
            profile_variance: Sequence[float] | None = ...,
            slots: Sequence[int] | None = ...,
            **settings: Any,
        ) -> None: ...

    def fit(
        self,
        values: ArrayLike,
        *,
        weekday: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> PACDResult[Self]:
        """Estimate the parameters that `params` leaves free.

        Args:
            values: Consecutive durations, or bars' measures, which may be zero. Index seasons
                count from the first.
            weekday: Each value's weekday, Monday being 0, if the seasons are weekdays.
            day_fraction: Where in the day each value starts, in [0, 1), if they are times of day.

        Returns:
            The estimates, with a `wald_test` of periodicity.

        Raises:
            FitError: If the values are not valid, or a season has too few.
        """
        model = self
        if self.season is None:
            by_time = "time_of_day" if day_fraction is not None else "index"
            model = self.with_settings(season="weekday" if weekday is not None else by_time)
        events = model._events(values, weekday, day_fraction)
        steps = np.diff(events.column(EVENT.day_fraction))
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
        """Run a model whose parameters are all given over a series.

        Args:
            values: Consecutive durations, or bars' measures.
            weekday: Each value's weekday, Monday being 0, if the seasons are weekdays.
            day_fraction: Where in the day each value starts, in [0, 1), if they are times of day.

        Returns:
            The mean of each value, given those before it.
        """
        return self._filtered(self._events(values, weekday, day_fraction))[-1]

    def forecast(
        self,
        values: ArrayLike,
        steps: int,
        *,
        weekday: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> Floats:
        """Forecast the values that follow a series, if the seasons keep their usual cycle.

        Args:
            values: The series so far.
            steps: How many values to forecast.
            weekday: Each value's weekday, Monday being 0, if the seasons are weekdays.
            day_fraction: Where in the day each value starts, in [0, 1), if they are times of day.

        Returns:
            The mean of each of the next `steps` values.
        """
        events = self._events(values, weekday, day_fraction)
        theta, state, _ = self._filtered(events)
        season, last = self._seasons().of_values(events)[-1], events.events[-1]
        state[[kernels.STATE.season, kernels.STATE.day_fraction]] = kernels.following(
            theta, season, last[EVENT.day_fraction], last[EVENT.value]
        )
        means = np.empty(checked_count(steps, "steps"))
        kernels.project(theta, state, np.full(steps, np.nan), means)
        return means

    def simulate(self, n: int, seed: int | None = None) -> Floats:
        """Draw from a model whose parameters are all given.

        Args:
            n: How many values to draw.
            seed: Makes the draws repeatable.

        Returns:
            Consecutive values, beginning with the first season.
        """
        packed, seasons = self.build_filter(Request()), self._seasons()
        state, _ = new_state(packed)
        if seasons.rule == "time_of_day":
            state[kernels.STATE.day_fraction] = seasons.slots[0] / seasons.slot_count
        values = np.empty(checked_count(n, "n"))
        levels = np.random.default_rng(seed).uniform(1e-300, 1.0, n)
        kernels.project(packed.theta, state, levels, values)
        return values

    def fit_spells(self, spells: Spells, request: Request) -> FitResult[Any]:
        result = fitting.fit(self, spells, bars=request.bars)
        # A plain result can be copied with changes, as `auto` does with its winner.
        report = {each.name: getattr(result, each.name) for each in fields(result)}
        if result.model.season == "index" and result.model.period != 1:
            report["notes"] = (*result.notes, _INDEX_WARNING)
        return FitResult(**report)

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
            rows[:, EVENT.weekday] = _checked_times("weekday", weekday, len(rows), 7, whole=True)
        if day_fraction is not None:
            rows[:, EVENT.day_fraction] = _checked_times("day_fraction", day_fraction, len(rows), 1)
        return events

    def _filtered(self, events: Spells) -> tuple[Floats, Floats, Floats]:
        """theta, the state after the last value, and each value's ψ."""
        packed, values = self.build_filter(Request()), events.adjusted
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
