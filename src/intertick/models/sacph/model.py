"""SACPH as users call it."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import InputError, quoted
from intertick.estimation.result import FitResult
from intertick.estimation.spells import LOWER, NEXT_SEASON, UPPER, Spells
from intertick.models.driver import new_state
from intertick.models.filter import Request
from intertick.models.sacph import diagnostics, fitting, forecast
from intertick.models.sacph.coordinates import threshold_shift
from intertick.models.sacph.covariates import stream_matrix
from intertick.models.sacph.law import cumulative_hazard, error_mean
from intertick.models.sacph.likelihood import Sample
from intertick.models.sacph.recursion import level
from intertick.models.sacph.series import checked_horizons, checked_limits, checked_matrix
from intertick.models.sacph.settings import Settings
from intertick.numerics.jit import Floats
from intertick.schema import checked_count


class SACPH(Settings):
    """The semiparametric autoregressive conditional proportional hazard model.

    Spells are sorted into bins by `bounds`, and with generalised errors e

        P(x_i ≤ bound_k) = F(mu_k - φ_i),   φ_i = ψ_i + γ'z_i,
        ψ_i = Σ α_j (ψ_(i-j) + e_(i-j)) + Σ β_j e_(i-j).

    F(s) is 1 - exp(-exp s), or 1 - (1 + exp s)^-η with `heterogeneity`. `order` is (p, q), or
    "auto" to choose by BIC.

    The methods share two keywords. With `upper`, spell i is only known to lie between
    `durations[i]` and `upper[i]`, which may be 0 and inf. Row i of `covariates` holds what was
    known when spell i started; NaN stands for the training mean.
    """

    _takes: ClassVar[frozenset[str]] = frozenset({"durations", "censored"})
    _examples: ClassVar[tuple[dict[str, Any], ...]] = (
        {"bounds": 6},
        {
            "order": (2, 1),
            "bounds": ["100ms", "1s", "5s"],
            "heterogeneity": True,
            "covariates": ["season", "size", "return", "spread"],
        },
    )
    _candidates: ClassVar[tuple[dict[str, Any], ...]] = (
        {},
        {"order": (2, 2), "covariates": ["season", "size", "return", "spread"]},
    )

    def fit(
        self,
        durations: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> FitResult[Self]:
        """Estimate by maximum likelihood whatever `params` leaves open."""
        lower, longest = checked_limits(durations, upper)
        model = self
        if self.covariates is None and covariates is not None:
            model = self._with(covariates=checked_matrix(covariates, len(lower)).shape[1])
        return fitting.fit(model, lower, longest, model._matrix(covariates, len(lower)), ())

    def predict(
        self,
        values: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """The mean of each duration, given those before it."""
        sample = self._checked_sample(values, upper, covariates)
        return self._forecast(sample.path(self._centred()).levels, np.empty(0))[0]

    def probabilities(
        self,
        durations: ArrayLike,
        horizons: ArrayLike | None = None,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """P(spell ≤ horizon) given the spells before it: a column per horizon, or per bound."""
        levels = self._checked_sample(durations, upper, covariates).path(self._centred()).levels
        return -np.expm1(self._forecast(levels, self._points(horizons))[1])

    def residuals(
        self,
        durations: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """The generalised errors: each latent error's mean, given its spell's bins."""
        sample, centred = self._checked_sample(durations, upper, covariates), self._centred()
        return diagnostics.paper_errors(sample.path(centred), centred)

    def pit(
        self,
        durations: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """Each spell's place in its forecast (eq. 39); F(e) for a censored one (eq. 40)."""
        sample, centred = self._checked_sample(durations, upper, covariates), self._centred()
        path, v = sample.path(centred), centred.variance
        log_survivors = self._forecast(path.levels, sample.lower[:, None])[1][:, 0]
        for i in np.flatnonzero(sample.lower < sample.upper):
            log_survivors[i] = -cumulative_hazard(v, np.exp(path.errors[i] + error_mean(v)))
        return -np.expm1(log_survivors)

    def serial_test(
        self,
        durations: ArrayLike,
        lag: int = 1,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        estimated: bool = True,
    ) -> diagnostics.SerialTest:
        """Test for dependence that the model leaves at one lag.

        By default it allows for parameters that were estimated on these durations. With
        `estimated` false it is eq. 36 or 37 as printed, which suits other data only.
        """
        sample, centred = self._checked_sample(durations, upper, covariates), self._centred()
        if not isinstance(lag, int | np.integer) or not 1 <= lag < len(sample.lower):
            raise InputError(f"lag must be from 1 to {len(sample.lower) - 1}, not {quoted(lag)}")
        directions = diagnostics.free_directions(self._lags(), centred)
        return diagnostics.serial_tests(
            sample, centred, [int(lag)], directions if estimated else np.empty(0)
        )[0]

    def baseline_survivor(
        self, horizons: ArrayLike | None = None, *, at_mean: bool = False
    ) -> Floats:
        """P(spell > horizon) at φ = 0 (eqs. 11 and 32), by default at the bounds.

        φ can lie far from 0 when α is near 1. `at_mean` gives the curve at its mean instead.
        """
        values = {name: np.atleast_1d(value) for name, value in self._values().items()}
        shift = threshold_shift(values, self._covariate_means())
        phi = np.zeros(1) if at_mean else -shift - np.log(values.get("eta", 1.0))
        return np.exp(self._forecast(phi.clip(-400, 400), self._points(horizons))[1][0])

    def simulate(
        self, n: int, seed: int | None = None, *, covariates: ArrayLike | None = None
    ) -> Floats:
        """Draw `n` durations from a model whose parameters are all given."""
        checked_count(n, "n")
        packed = self._packed(Request())
        values = np.random.default_rng(seed).uniform(1e-300, 1.0, n)
        z = self._centred_covariates(self._matrix(covariates, n))
        forecast.draw_series(packed.theta, *new_state(packed), z, values)
        return values

    def _fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        model, seasonal = self, np.any(spells.events[:, NEXT_SEASON] != 1)
        if self.covariates is None and "gamma" not in self.params:
            model = self._with(covariates=["season"] if seasonal and self._space().missing else [])
        model._refuse_matrix()
        lower, upper = checked_limits(spells.column(LOWER), spells.column(UPPER))
        # A spell's covariates come from the event before the one that ends it.
        starts = np.flatnonzero(spells.closed) - 1
        matrix = stream_matrix(model._names(), spells.events)[starts]
        matrix[starts < 0] = np.nan
        result = fitting.fit(model, lower, upper, matrix, request.horizons)
        if seasonal and "season" not in model._names():
            unused = 'the seasonality has no effect, because "season" is not among the covariates'
            return replace(result, notes=(*result.notes, unused))
        return result

    def _describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return {"relative_hazard": float(np.exp(-level(theta, state)))}

    def _matrix(self, covariates: ArrayLike | None, rows: int) -> Floats:
        """The user's covariates. Those of the stream may be left out, as unknown."""
        count = self._covariate_count()
        if covariates is None and count == len(self._names()):
            return np.full((rows, count), np.nan)
        matrix = np.empty((rows, 0)) if covariates is None else checked_matrix(covariates, rows)
        if matrix.shape[1] != count:
            raise InputError(
                f"the model takes {count} covariates, not {matrix.shape[1]}; give a column for each"
            )
        return matrix

    def _checked_sample(
        self, durations: ArrayLike, upper: ArrayLike | None, covariates: ArrayLike | None
    ) -> Sample:
        lower, longest = checked_limits(durations, upper)
        return self._sample(lower, longest, self._matrix(covariates, len(lower)))

    def _points(self, horizons: ArrayLike | None) -> Floats:
        return np.array(self._seconds()) if horizons is None else checked_horizons(horizons)

    def _forecast(self, levels: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The mean at each φ, and the log survivor at `points`: one row for all, or a row each."""
        packed = self._packed(Request())
        x = np.broadcast_to(points, (len(levels), points.shape[-1])).copy()
        means, log_survivors = np.empty(len(levels)), np.empty(x.shape)
        forecast.forecast_series(
            packed.theta, np.empty(packed.work_size), levels, x, means, log_survivors
        )
        return means, log_survivors
