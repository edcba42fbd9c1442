"""SACPH over a plain series: what a model whose parameters are all given says of each spell."""

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import InputError
from intertick.estimation.fourier import checked_fractions
from intertick.models.arguments import (
    checked_horizons,
    checked_limits,
    checked_steps,
    extended,
)
from intertick.models.filter import Request
from intertick.models.sacph import diagnostics
from intertick.models.sacph.law import cumulative_hazard, error_mean
from intertick.models.sacph.likelihood import Sample
from intertick.models.sacph.settings import Settings
from intertick.numerics.jit import Floats


class SeriesMethods(Settings):
    """Those that every model has, with SACPH's further keywords."""

    def predict(
        self,
        values: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> Floats:
        """Run a model whose parameters are all given over a series.

        Args:
            values: Consecutive durations in seconds.
            upper: As for `fit`.
            covariates: As for `fit`.
            day_fraction: As for `fit`.

        Returns:
            The mean of each duration, given those before it.
        """
        sample = self._checked_sample(values, upper, covariates, day_fraction)
        return self._at_phis(sample.path(self._centred()).phis, np.empty(0))[0]

    def forecast(
        self,
        values: ArrayLike,
        steps: int = 1,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> Floats:
        """Forecast the durations that follow a series.

        Args:
            values: The durations so far, in seconds.
            steps: How many to forecast, at most 1,000.
            upper: As for `fit`.
            covariates: As for `fit`, and then up to `steps` rows for the spells to come. Missing
                ones are the training mean.
            day_fraction: Likewise.

        Returns:
            The mean of each of the next `steps` durations; NaN where it is infinite.
        """
        checked_steps(steps)
        sample = self._checked_sample(values, upper, covariates, day_fraction, steps)
        centred = self._centred()
        phis = sample.path(centred).phis[len(sample.lower) - steps :]
        if not steps:
            return phis
        return self._kernels().means_ahead(self._packed(Request()), centred, phis)

    def probabilities(
        self,
        durations: ArrayLike,
        horizons: ArrayLike | None = None,
        *,
        ahead: bool = False,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> Floats:
        """Give each spell's chance of ending within each horizon, given the spells before it.

        Args:
            durations: Consecutive durations in seconds.
            horizons: Seconds, timedeltas, or spans such as "1h". By default the bounds.
            ahead: Add a last row, for the spell that follows the series.
            upper: As for `fit`.
            covariates: As for `fit`. With `ahead` it may have a further row, which is otherwise
                the training mean.
            day_fraction: Likewise.

        Returns:
            A row for each spell, and a column for each horizon.
        """
        sample = self._checked_sample(durations, upper, covariates, day_fraction, 1 if ahead else 0)
        phis = sample.path(self._centred()).phis
        return -np.expm1(self._at_phis(phis, self._points(horizons))[1])

    def residuals(
        self,
        durations: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> Floats:
        """Compute the generalised errors.

        Args:
            durations: Consecutive durations in seconds.
            upper: As for `fit`.
            covariates: As for `fit`.
            day_fraction: As for `fit`.

        Returns:
            The mean of each spell's latent error, given the bins that the spell lies in; or with
            the Weibull baseline, given its length or its limits.
        """
        sample = self._checked_sample(durations, upper, covariates, day_fraction)
        centred = self._centred()
        return diagnostics.paper_errors(sample.path(centred), centred)

    def pit(
        self,
        durations: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> Floats:
        """Compute the probability integral transforms, which are uniform under a right model.

        Args:
            durations: Consecutive durations in seconds.
            upper: As for `fit`.
            covariates: As for `fit`.
            day_fraction: As for `fit`.

        Returns:
            Where each spell fell in its forecast (eq. 39), or F(e) for a censored one (eq. 40).
        """
        sample = self._checked_sample(durations, upper, covariates, day_fraction)
        centred = self._centred()
        path, v = sample.path(centred), centred.variance
        log_survivors = self._at_phis(path.phis, sample.lower[:, None])[1][:, 0]
        for i in np.flatnonzero(sample.lower < sample.upper):
            log_survivors[i] = -cumulative_hazard(v, np.exp(path.errors[i] + error_mean(v)))
        return -np.expm1(log_survivors)

    def _checked_sample(
        self,
        durations: ArrayLike,
        upper: ArrayLike | None,
        covariates: ArrayLike | None,
        day_fraction: ArrayLike | None,
        future: int = 0,
    ) -> Sample:
        """Future spells follow as ones that may have any length, so each φ is at its mean."""
        lower, longest = checked_limits(durations, upper)
        given = self._series_matrix(covariates, len(lower), future)
        matrix = self._regressors(given, day_fraction, len(lower), future)
        lower = np.pad(lower, (0, future))
        return self._sample(lower, np.pad(longest, (0, future), constant_values=np.inf), matrix)

    def _regressors(
        self,
        covariates: Floats,
        day_fraction: ArrayLike | None,
        rows: int,
        future: int = 0,
    ) -> Floats:
        terms = self._fourier_terms(self._fractions(day_fraction, rows, future))
        return np.hstack([covariates, terms])

    def _fractions(self, day_fraction: ArrayLike | None, rows: int, future: int = 0) -> Floats:
        if day_fraction is None:
            if self.fourier:
                raise InputError(
                    "the model has Fourier terms; give day_fraction, the share of the day that "
                    "had passed when each spell started"
                )
            return np.full(rows + future, np.nan)
        if not self.fourier:
            raise InputError("day_fraction serves Fourier terms; ask for them, as with fourier=2")
        given = checked_fractions(day_fraction, "day_fraction")
        return extended(given, "day_fraction", rows, future)

    def _points(self, horizons: ArrayLike | None) -> Floats:
        if horizons is None and self.baseline == "weibull":
            raise InputError("the Weibull baseline has no bounds; give the horizons")
        return np.array(self._seconds()) if horizons is None else checked_horizons(horizons)

    def _at_phis(self, phis: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The mean at each φ, and the log survivor at `points`: one row for all, or a row each."""
        packed = self._packed(Request())
        x = np.broadcast_to(points, (len(phis), points.shape[-1])).copy()
        means, log_survivors = np.empty(len(phis)), np.empty(x.shape)
        self._kernels().forecast_series(
            packed.theta, np.empty(packed.work_size), phis, x, means, log_survivors
        )
        return means, log_survivors
