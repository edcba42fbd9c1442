"""SACPH as users call it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from intertick.estimation.fitted_data import FittedData
from intertick.estimation.fourier import USUAL_DEGREE
from intertick.estimation.result import FitResult
from intertick.estimation.spells import EVENT, Spells
from intertick.models.arguments import checked_limits, checked_matrix
from intertick.models.covariates import spell_matrix
from intertick.models.filter import Request
from intertick.models.sacph import diagnostics, fitting
from intertick.models.sacph.coordinates import threshold_shift
from intertick.models.sacph.report import best_result, fixed_result
from intertick.models.sacph.result import SACPHResult
from intertick.models.sacph.series import SeriesMethods
from intertick.models.series import new_state
from intertick.numerics.jit import Floats
from intertick.schema import checked_count


class SACPH(SeriesMethods):
    """The semiparametric autoregressive conditional proportional hazard model.

    Spells are sorted into bins by `bounds`, and with generalised errors e

        P(x_i ≤ bound_k) = F(mu_k - φ_i),   φ_i = ψ_i + γ'z_i,
        ψ_i = Σ α_j (ψ_(i-j) + e_(i-j)) + Σ β_j e_(i-j).

    F(s) is 1 - exp(-exp s), or 1 - (1 + exp s)^-η with `heterogeneity`. The Weibull ACPH has no
    bins: P(x_i ≤ x) = F(mu + shape ln x - φ_i) for every x.

    Args:
        order: (p, q), the lags of α and of β, or "auto" to choose by BIC.
        bounds: The edges between the bins, as spans, seconds or timedeltas, or how many to place at
            training quantiles. A forecaster's horizons are added to them.
        heterogeneity: Whether spells also differ by an unobserved gamma factor.
        covariates: Any of "season", "size", "return" and "spread", which ticks supply, or how
            many columns a matrix of your own has. By default the season, if there is one and
            `fourier` is not set.
        ends: The law inside the first and the last bin. A fit fills it in.
        covariate_ranges: Each covariate's least, mean and greatest value. A fit fills it in.
        baseline: "bins" for a free threshold at each bound, or "weibull" for the Weibull ACPH.
        fourier: Add to φ a flexible Fourier form of the time of day, δ' `fourier_terms`, and
            estimate it with the rest. A count of harmonics, or a dict of `harmonics` and `degree`.
        params: Fixed values for any of `mu`, `shape`, `alpha`, `beta`, `gamma`, `delta` and `eta`.

    Examples:
        >>> model = it.models.SACPH(bounds=(0.5, 1.0, 2.0)).fit(durations).model
        >>> model.probabilities(durations, ["1s", "10s"]).shape
        (5000, 2)
        >>> it.models.SACPH(baseline="weibull").fit(durations).parameter_names
        ['mu', 'shape', 'alpha[1]', 'beta[1]']
    """

    takes: ClassVar[frozenset[str]] = frozenset({"durations", "censored"})
    examples: ClassVar[tuple[dict[str, Any], ...]] = (
        {"bounds": 6},
        {
            "order": (2, 1),
            "bounds": ["100ms", "1s", "5s"],
            "heterogeneity": True,
            "covariates": ["season", "size", "return", "spread"],
            "fourier": 1,
        },
        {"baseline": "weibull", "heterogeneity": True, "covariates": ["season"], "fourier": 1},
    )
    _result_class: ClassVar[type[FitResult[Any]]] = SACPHResult
    _candidates: ClassVar[tuple[dict[str, Any], ...]] = (
        {},
        {"order": (2, 2), "covariates": ["season", "size", "return", "spread"]},
    )

    if TYPE_CHECKING:  # the fields hold tuples, but take any sequence

        def __init__(
            self,
            *,
            bounds: int | Sequence[str | float | timedelta] | ArrayLike = ...,
            covariates: int | Sequence[str] | None = ...,
            **settings: Any,
        ) -> None: ...

    def fit(
        self,
        durations: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> SACPHResult[Self]:
        """Estimate, by maximum likelihood, the parameters that `params` leaves free.

        Args:
            durations: Consecutive durations: seconds, or timedeltas.
            upper: With it, spell i is only known to lie between its duration and `upper[i]`.
                Those may be 0 and inf.
            covariates: Row i holds what was known when spell i started. NaN is the training mean.
            day_fraction: For `fourier`, the share of the day that had passed when each spell
                started, from 0 to 1. NaN where it is unknown.

        Returns:
            The estimates, with the bounds and tests of serial dependence among the `statistics`.

        Raises:
            FitError: If the durations are too few or not valid, or all lie in one bin.
        """
        lower, longest = checked_limits(durations, upper)
        model = self
        if self.covariates is None and covariates is not None:
            model = self.with_settings(covariates=checked_matrix(covariates, len(lower)).shape[1])
        fractions = model._fractions(day_fraction, len(lower))
        return model._fit(lower, longest, model._matrix(covariates, len(lower)), fractions, ())

    def serial_test(
        self,
        durations: ArrayLike,
        lag: int = 1,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
        estimated: bool = True,
    ) -> diagnostics.SerialTest:
        """Test for dependence that the model leaves at one lag.

        Args:
            durations: Consecutive durations in seconds.
            lag: In spells.
            upper: As for `fit`.
            covariates: As for `fit`.
            day_fraction: As for `fit`.
            estimated: Allow for parameters that were estimated on these durations. If false, the
                test is eq. 36 or 37 as printed, which suits other data only.

        Returns:
            The statistic and its p-value.
        """
        sample = self._checked_sample(durations, upper, covariates, day_fraction)
        lag, centred = diagnostics.checked_lag(lag, len(sample.lower)), self._centred()
        directions = diagnostics.free_directions(self._lags(), centred)
        return diagnostics.serial_tests(
            sample, centred, [lag], directions if estimated else np.empty(0)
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
        shift = threshold_shift(values, self._regressor_means())
        phi = np.zeros(1) if at_mean else -shift - np.log(values.get("eta", 1.0))
        return np.exp(self._at_phis(phi.clip(-400, 400), self._points(horizons))[1][0])

    def simulate(
        self,
        n: int,
        seed: int | None = None,
        *,
        covariates: ArrayLike | None = None,
        day_fraction: ArrayLike | None = None,
    ) -> Floats:
        """Draw from a model whose parameters are all given.

        Args:
            n: How many durations to draw.
            seed: Makes the draws repeatable.
            covariates: A row for each duration, if the model takes a matrix.
            day_fraction: A value for each duration, if the model has Fourier terms.

        Returns:
            Consecutive durations.
        """
        checked_count(n, "n")
        packed = self._packed(Request())
        values = np.random.default_rng(seed).uniform(1e-300, 1.0, n)
        z = self._centred_regressors(self._regressors(self._matrix(covariates, n), day_fraction, n))
        self._kernels().draw_series(packed.theta, *new_state(packed), z, values)
        return values

    def fit_spells(self, spells: Spells, request: Request) -> SACPHResult[Self]:
        model, seasonal = self, np.any(spells.events[:, EVENT.next_season] != 1)
        if self.covariates is None and "gamma" not in self.params:
            wanted = seasonal and self._space().missing and not self.fourier
            model = self.with_settings(covariates=["season"] if wanted else [])
        if self.fourier and self.fourier.degree is None and "delta" not in self.params:
            degree = USUAL_DEGREE if spells.hours else 0
            model = model.with_settings(fourier=self.fourier.model_dump() | {"degree": degree})
        model._refuse_matrix()
        lower, upper = checked_limits(spells.column(EVENT.lower), spells.column(EVENT.upper))
        matrix, fractions = spell_matrix(model._names(), spells), _start_fractions(spells)
        result = model._fit(lower, upper, matrix, fractions, request.horizons)
        if seasonal and "season" not in model._names():
            unused = 'the seasonality has no effect, because "season" is not among the covariates'
            return replace(result, notes=(*result.notes, unused))
        return result

    def _fit(
        self,
        lower: Floats,
        upper: Floats,
        covariates: Floats,
        fractions: Floats,
        horizons: Sequence[float],
    ) -> SACPHResult[Self]:
        keywords = {"upper": upper} if (lower < upper).any() else {}
        keywords |= {"covariates": covariates} if covariates.size else {}
        keywords |= {"day_fraction": fractions} if self.fourier else {}
        data = FittedData(lower, keywords)
        matrix = np.hstack([covariates, self._fourier_terms(fractions)])
        if not self._space().missing:
            return fixed_result(self, self._sample(lower, upper, matrix), data)
        return best_result(fitting.fit_orders(self, lower, upper, matrix, horizons), data)


def _start_fractions(spells: Spells) -> Floats:
    """Each spell's time of day as the filter reads it, from the event that starts the spell."""
    return np.append(np.nan, spells.events[:-1, EVENT.next_day_fraction])[spells.closed]
