"""SACPH as users call it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import InputError, quoted
from intertick.estimation.result import FitResult
from intertick.estimation.spells import EVENT, Spells
from intertick.models.arguments import checked_horizons, checked_limits, checked_matrix
from intertick.models.covariates import stream_matrix
from intertick.models.filter import Request
from intertick.models.sacph import diagnostics, fitting, kernels
from intertick.models.sacph.coordinates import threshold_shift
from intertick.models.sacph.law import cumulative_hazard, error_mean
from intertick.models.sacph.likelihood import Sample
from intertick.models.sacph.result import best_result, fixed_result
from intertick.models.sacph.settings import Settings
from intertick.models.series import new_state
from intertick.numerics.jit import Floats
from intertick.schema import checked_count


class SACPH(Settings):
    """The semiparametric autoregressive conditional proportional hazard model.

    Spells are sorted into bins by `bounds`, and with generalised errors e

        P(x_i ≤ bound_k) = F(mu_k - φ_i),   φ_i = ψ_i + γ'z_i,
        ψ_i = Σ α_j (ψ_(i-j) + e_(i-j)) + Σ β_j e_(i-j).

    F(s) is 1 - exp(-exp s), or 1 - (1 + exp s)^-η with `heterogeneity`.

    Args:
        order: (p, q), the lags of α and of β, or "auto" to choose by BIC.
        bounds: The edges between the bins, as spans or seconds, or how many to place at training
            quantiles. A forecaster's horizons are added to them.
        heterogeneity: Whether spells also differ by an unobserved gamma factor.
        covariates: Any of "season", "size", "return" and "spread", which ticks supply, or how
            many columns a matrix of your own has. By default the season, if there is one.
        ends: The law inside the first and the last bin. A fit fills it in.
        covariate_ranges: Each covariate's least, mean and greatest value. A fit fills it in.
        params: Fixed values for any of `mu`, `alpha`, `beta`, `gamma` and `eta`.

    Examples:
        >>> model = it.models.SACPH(bounds=(0.5, 1.0, 2.0)).fit(durations).model
        >>> model.probabilities(durations, ["1s", "10s"]).shape
        (5000, 2)
    """

    takes: ClassVar[frozenset[str]] = frozenset({"durations", "censored"})
    examples: ClassVar[tuple[dict[str, Any], ...]] = (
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

    if TYPE_CHECKING:  # the fields hold tuples, but take any sequence

        def __init__(
            self,
            *,
            bounds: int | Sequence[str | float] = ...,
            covariates: int | Sequence[str] | None = ...,
            **settings: Any,
        ) -> None: ...

    def fit(
        self,
        durations: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> FitResult[Self]:
        """Estimate, by maximum likelihood, the parameters that `params` leaves free.

        Args:
            durations: Consecutive durations in seconds.
            upper: With it, spell i is only known to lie between its duration and `upper[i]`.
                Those may be 0 and inf.
            covariates: Row i holds what was known when spell i started. NaN is the training mean.

        Returns:
            The estimates, with the bounds and tests of serial dependence among the `statistics`.

        Raises:
            FitError: If the durations are too few or not valid, or all lie in one bin.
        """
        lower, longest = checked_limits(durations, upper)
        model = self
        if self.covariates is None and covariates is not None:
            model = self.with_settings(covariates=checked_matrix(covariates, len(lower)).shape[1])
        return model._fit(lower, longest, model._matrix(covariates, len(lower)), ())

    def predict(
        self,
        values: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """Run a model whose parameters are all given over a series.

        Args:
            values: Consecutive durations in seconds.
            upper: As for `fit`.
            covariates: As for `fit`.

        Returns:
            The mean of each duration, given those before it.
        """
        sample = self._checked_sample(values, upper, covariates)
        return self._forecast(sample.path(self._centred()).phis, np.empty(0))[0]

    def probabilities(
        self,
        durations: ArrayLike,
        horizons: ArrayLike | None = None,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """Give each spell's chance of ending within each horizon, given the spells before it.

        Args:
            durations: Consecutive durations in seconds.
            horizons: Seconds, or spans such as "1h". By default the bounds.
            upper: As for `fit`.
            covariates: As for `fit`.

        Returns:
            A row for each spell, and a column for each horizon.
        """
        phis = self._checked_sample(durations, upper, covariates).path(self._centred()).phis
        return -np.expm1(self._forecast(phis, self._points(horizons))[1])

    def residuals(
        self,
        durations: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """Compute the generalised errors.

        Args:
            durations: Consecutive durations in seconds.
            upper: As for `fit`.
            covariates: As for `fit`.

        Returns:
            The mean of each spell's latent error, given the bins that the spell lies in.
        """
        sample, centred = self._checked_sample(durations, upper, covariates), self._centred()
        return diagnostics.paper_errors(sample.path(centred), centred)

    def pit(
        self,
        durations: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """Compute the probability integral transforms, which are uniform under a right model.

        Args:
            durations: Consecutive durations in seconds.
            upper: As for `fit`.
            covariates: As for `fit`.

        Returns:
            Where each spell fell in its forecast (eq. 39), or F(e) for a censored one (eq. 40).
        """
        sample, centred = self._checked_sample(durations, upper, covariates), self._centred()
        path, v = sample.path(centred), centred.variance
        log_survivors = self._forecast(path.phis, sample.lower[:, None])[1][:, 0]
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

        Args:
            durations: Consecutive durations in seconds.
            lag: In spells.
            upper: As for `fit`.
            covariates: As for `fit`.
            estimated: Allow for parameters that were estimated on these durations. If false, the
                test is eq. 36 or 37 as printed, which suits other data only.

        Returns:
            The statistic and its p-value.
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
        """Compute the survivor function at φ = 0 (eqs. 11 and 32).

        Args:
            horizons: Seconds, or spans such as "1h". By default the bounds.
            at_mean: Put φ at its mean instead, which can lie far from 0 when α is near 1.

        Returns:
            P(spell > horizon) for each horizon.
        """
        values = {name: np.atleast_1d(value) for name, value in self.parameter_values().items()}
        shift = threshold_shift(values, self._covariate_means())
        phi = np.zeros(1) if at_mean else -shift - np.log(values.get("eta", 1.0))
        return np.exp(self._forecast(phi.clip(-400, 400), self._points(horizons))[1][0])

    def simulate(
        self, n: int, seed: int | None = None, *, covariates: ArrayLike | None = None
    ) -> Floats:
        """Draw from a model whose parameters are all given.

        Args:
            n: How many durations to draw.
            seed: Makes the draws repeatable.
            covariates: A row for each duration, if the model takes a matrix.

        Returns:
            Consecutive durations.
        """
        checked_count(n, "n")
        packed = self._packed(Request())
        values = np.random.default_rng(seed).uniform(1e-300, 1.0, n)
        z = self._centred_covariates(self._matrix(covariates, n))
        kernels.draw_series(packed.theta, *new_state(packed), z, values)
        return values

    def fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        model, seasonal = self, np.any(spells.events[:, EVENT.next_season] != 1)
        if self.covariates is None and "gamma" not in self.params:
            model = self.with_settings(
                covariates=["season"] if seasonal and self._space().missing else []
            )
        model._refuse_matrix()
        lower, upper = checked_limits(spells.column(EVENT.lower), spells.column(EVENT.upper))
        # A spell's covariates come from the event before the one that ends it.
        starts = np.flatnonzero(spells.closed) - 1
        matrix = stream_matrix(model._names(), spells.events)[starts]
        matrix[starts < 0] = np.nan
        result = model._fit(lower, upper, matrix, request.horizons)
        if seasonal and "season" not in model._names():
            unused = 'the seasonality has no effect, because "season" is not among the covariates'
            return replace(result, notes=(*result.notes, unused))
        return result

    def _fit(
        self, lower: Floats, upper: Floats, matrix: Floats, horizons: Sequence[float]
    ) -> FitResult[Self]:
        if not self._space().missing:
            return fixed_result(self, self._sample(lower, upper, matrix))
        return best_result(fitting.fit_orders(self, lower, upper, matrix, horizons))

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

    def _forecast(self, phis: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The mean at each φ, and the log survivor at `points`: one row for all, or a row each."""
        packed = self._packed(Request())
        x = np.broadcast_to(points, (len(phis), points.shape[-1])).copy()
        means, log_survivors = np.empty(len(phis)), np.empty(x.shape)
        kernels.forecast_series(
            packed.theta, np.empty(packed.work_size), phis, x, means, log_survivors
        )
        return means, log_survivors
