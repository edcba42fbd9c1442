"""The PACD as users call it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from intertick.estimation.fitted_data import FittedData
from intertick.estimation.result import FitResult
from intertick.estimation.spells import EVENT, Spells
from intertick.models.arguments import checked_horizons
from intertick.models.filter import Request
from intertick.models.pacd import fitting, kernels
from intertick.models.pacd.filtered import Filtered
from intertick.models.pacd.placing import TimedSeries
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
        calendar: How a series' timestamps give its seasons. A fit on a series that has them fills
            it in.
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
    _result_class: ClassVar[type[FitResult[Any]]] = PACDResult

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
        times: ArrayLike | None = None,
    ) -> PACDResult[Self]:
        """Estimate the parameters that `params` leaves free.

        Where seasons may have shifted, this and the methods below give a `UserWarning`.

        Args:
            values: Consecutive durations (seconds, or timedeltas), or bars' measures, which may be
                zero. A pandas Series' DatetimeIndex or PeriodIndex gives their `times`.
            weekday: Each value's weekday, Monday being 0, in place of that of its time.
            day_fraction: Where in the day each value starts, in [0, 1), in place of its time.
            times: Each value's date or timestamp. The fitted model remembers how they gave the
                seasons. Index seasons count from the first value.

        Returns:
            The estimates, with a `wald_test` of periodicity.

        Raises:
            FitError: If the values are not valid, or a season has too few.
            InputError: If the seasons cannot be told, or the series is not in order of time.
        """
        series = TimedSeries(values, weekday, day_fraction, times)
        model = series.with_calendar(self)
        events, positions = series.place(model)
        steps = np.diff(events.column(EVENT.day_fraction))
        steps = steps[steps > 0]
        regular = not steps.size or np.isclose(steps, np.median(steps)).mean() > 0.5
        for caution in series.cautions:
            warnings.warn(caution, stacklevel=2)
        result = fitting.fit(model, events, positions, bars=bool(regular))
        data = FittedData(series.values, series.keywords)
        return replace(result, notes=(*series.cautions, *result.notes), _data=data)

    def predict(
        self,
        values: ArrayLike,
        *,
        weekday: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Floats:
        """Run a model whose parameters are all given over a series.

        Args:
            values: Consecutive durations, or bars' measures.
            weekday: As for `fit`.
            day_fraction: As for `fit`.
            times: As for `fit`.

        Returns:
            The mean of each value, given those before it.
        """
        return self._filtered(values, weekday, day_fraction, times).means

    def forecast(
        self,
        values: ArrayLike,
        steps: int = 1,
        *,
        weekday: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Floats:
        """Forecast the values that follow a series, if the seasons keep their usual cycle.

        Args:
            values: The series so far.
            steps: How many values to forecast.
            weekday: As for `fit`.
            day_fraction: As for `fit`.
            times: As for `fit`.

        Returns:
            The mean of each of the next `steps` values.
        """
        count = checked_count(steps, "steps")
        return self._filtered(values, weekday, day_fraction, times).forecast(count)

    def probabilities(
        self,
        durations: ArrayLike,
        horizons: ArrayLike,
        *,
        ahead: bool = False,
        weekday: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Floats:
        """Give each value's chance of being at most each horizon, given the values before it.

        Args:
            durations: Consecutive durations, or bars' measures.
            horizons: Seconds, timedeltas, or spans such as "1h"; for bars, levels of the measure.
            ahead: Add a last row, for the value that follows the series.
            weekday: As for `fit`.
            day_fraction: As for `fit`.
            times: As for `fit`.

        Returns:
            A row for each value, and a column for each horizon.
        """
        points = checked_horizons(horizons)
        return self._filtered(durations, weekday, day_fraction, times).chances(points, ahead)

    def residuals(
        self,
        durations: ArrayLike,
        *,
        weekday: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Floats:
        """Compute the residuals, which under a right model have mean 1 and are uncorrelated.

        Args:
            durations: Consecutive durations, or bars' measures.
            weekday: As for `fit`.
            day_fraction: As for `fit`.
            times: As for `fit`.

        Returns:
            Each value over its mean, given those before it. Their variance is their season's.
        """
        filtered = self._filtered(durations, weekday, day_fraction, times)
        return filtered.values / filtered.means

    def pit(
        self,
        durations: ArrayLike,
        *,
        weekday: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Floats:
        """Compute the probability integral transforms, which are uniform under a right model.

        Args:
            durations: Consecutive durations, or bars' measures.
            weekday: As for `fit`.
            day_fraction: As for `fit`.
            times: As for `fit`.

        Returns:
            For each, the chance that its forecast gave to a value no larger. An empty bar's is 0.
        """
        filtered = self._filtered(durations, weekday, day_fraction, times)
        return filtered.chances(filtered.values[:, None])[:, 0]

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

    def fit_spells(self, spells: Spells, request: Request) -> PACDResult[Self]:
        # An engine's seasons come from its session.
        result = fitting.fit(self.with_settings(calendar=None), spells, None, bars=request.bars)
        notes, keywords = result.notes, {}
        if result.model.season != "index":
            columns = {"weekday": EVENT.weekday, "day_fraction": EVENT.day_fraction}
            keywords = {name: spells.column(column) for name, column in columns.items()}
        elif result.model.period != 1:
            notes = (*notes, _INDEX_WARNING)
        return replace(result, notes=notes, _data=FittedData(spells.adjusted, keywords))

    def _filtered(self, values: ArrayLike, *timing: ArrayLike | None) -> Filtered:
        series = TimedSeries(values, *timing)
        filtered = Filtered(self, *series.place(self))
        for caution in series.cautions:
            warnings.warn(caution, stacklevel=3)
        return filtered
