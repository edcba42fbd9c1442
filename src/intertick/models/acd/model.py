"""The ACD as users call it."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from intertick import innovations
from intertick.estimation.result import FitResult
from intertick.estimation.spells import EVENT, Spells
from intertick.models.acd import fitting, kernels
from intertick.models.acd.result import ACDResult
from intertick.models.acd.sample import Sample
from intertick.models.acd.settings import Settings, limits
from intertick.models.arguments import checked_matrix, checked_steps
from intertick.models.covariates import spell_matrix
from intertick.models.filter import Request
from intertick.models.series import chances, means_ahead, trace
from intertick.numerics.jit import Floats
from intertick.schema import checked_count


class ACD(Settings):
    """Autoregressive conditional duration: a duration is season × ψ × ε, where ε has mean 1.

    The variants are:

        linear    ψ_i    = ω + Σ α_j x_(i-j)    + Σ β_j ψ_(i-j)
        log1      ln ψ_i = ω + Σ α_j ln ε_(i-j) + Σ β_j ln ψ_(i-j)
        log2      ln ψ_i = ω + Σ α_j ε_(i-j)    + Σ β_j ln ψ_(i-j)

    Covariates z multiply the duration by exp(γ'(z - z̄)), and x is free of that and of the season.

    Args:
        order: How many lags of the duration, and how many of ψ. "auto" chooses 1 or 2 of each by
            BIC, and "ljung-box" by the residuals' Ljung-Box statistic.
        variant: "linear", "log1" or "log2".
        innovation: The law of ε: "exponential", "weibull", "gamma", "gengamma", "lognormal",
            "burr", "betaprime" or "genf".
        psi_start: The first ψ. By default the training mean, or without a fit ψ's long-run mean.
        positive: If false, the linear variant's α and β may be negative, as a log variant's always
            may. ψ then stays above ω / 10.
        long_run_mean: Restricts the linear variant to ω = mean × (1 - Σα - Σβ). A number, such as
            1 for durations that are adjusted to mean 1, or "sample" for the training mean.
        covariates: Any of "season", "size", "return" and "spread", which ticks supply, or how
            many columns a matrix of your own has.
        covariate_ranges: Each covariate's least, mean and greatest value. A fit fills it in.
        params: Fixed values for any of `omega`, `alpha`, `beta`, `gamma` and the law's parameters.

    Examples:
        >>> truth = it.models.ACD(params={"omega": 0.1, "alpha": [0.1], "beta": [0.8]})
        >>> result = it.models.ACD(innovation="weibull").fit(truth.simulate(20_000, seed=1))
        >>> [round(result.params[name][0], 1) for name in ("alpha", "beta")]
        [0.1, 0.8]
        >>> round(result.params["shape"], 1)
        1.0
    """

    takes: ClassVar[frozenset[str]] = frozenset({"durations", "bars", "censored"})
    examples: ClassVar[tuple[dict[str, Any], ...]] = (
        {"innovation": "weibull"},
        {"variant": "log1", "innovation": "gengamma", "order": (2, 1)},
        {"variant": "log2"},
        {"order": (2, 2), "positive": False, "covariates": ["season", "size", "return", "spread"]},
    )
    _candidates: ClassVar[tuple[dict[str, Any], ...]] = (
        {},  # the only one that takes empty bars
        {"innovation": "weibull"},
        {"innovation": "burr"},
        {"variant": "log1", "innovation": "gengamma"},
    )
    _result_class: ClassVar[type[FitResult[Any]]] = ACDResult

    if TYPE_CHECKING:  # the field holds a tuple, but takes any sequence

        def __init__(
            self, *, covariates: int | Sequence[str] | None = ..., **settings: Any
        ) -> None: ...

    def fit(
        self,
        durations: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> ACDResult[Self]:
        """Estimate, by maximum likelihood, the parameters that `params` leaves free.

        Under the exponential law this is a quasi-likelihood: if no spell is censored, it is
        consistent whatever the true law is, with the robust standard errors.

        Args:
            durations: Consecutive durations, or bars' measures, in any unit. Only the exponential
                law with the variant "linear" or "log2" accepts zeros.
            upper: With it, spell i is only known to lie between its duration and `upper[i]`.
                Those may be 0 and inf.
            covariates: Row i holds what was known when spell i started. NaN is the training mean.

        Returns:
            The estimates, with the persistence among the `statistics`; None if β is not identified.

        Raises:
            FitError: If the durations are too few, all equal, or not valid.
        """
        estimate = bool(self._space().missing)
        (lower, longest), model = limits(durations, upper, estimate=estimate), self
        if self.covariates is None and covariates is not None:
            model = self.with_settings(covariates=checked_matrix(covariates, len(lower)).shape[1])
            # γ may be all that is left to estimate.
            limits(lower, longest, estimate=bool(model._space().missing))
        return fitting.fit(model, lower, longest, model._matrix(covariates, len(lower)))

    def predict(
        self,
        values: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """Give a series' fitted values. For the values that come after it, see `forecast`.

        Args:
            values: Consecutive durations, or bars' measures.
            upper: As for `fit`.
            covariates: As for `fit`.

        Returns:
            The mean of each value, given those before it.
        """
        return fitting.means(self, self._sample(values, upper, covariates))

    def forecast(
        self,
        values: ArrayLike,
        steps: int = 1,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """Forecast the values that follow a series.

        Args:
            values: The series so far.
            steps: How many values to forecast, at most 1,000.
            upper: As for `fit`.
            covariates: As for `fit`, with up to `steps` further rows for the values to come.
                Missing rows are the training mean.

        Returns:
            The mean of each of the next `steps` values; NaN where it is infinite.
        """
        checked_steps(steps)
        sample, gamma = self._sample(values, upper, covariates, steps), self._dynamics().gamma
        factors = np.exp(sample.effects(gamma)[len(sample) :])
        return factors * means_ahead(partial(self._filter_for, sample), sample.events(gamma), steps)

    def probabilities(
        self,
        durations: ArrayLike,
        horizons: ArrayLike,
        *,
        ahead: bool = False,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """Give each spell's chance of ending within each horizon, given the spells before it.

        Args:
            durations: Consecutive durations in seconds.
            horizons: Seconds, timedeltas, or spans such as "1h".
            ahead: Add a last row, for the spell that follows the series.
            upper: As for `fit`.
            covariates: As for `fit`. With `ahead` it may have a further row for that spell, which
                is otherwise at the training mean.

        Returns:
            A row for each spell, and a column for each horizon.
        """
        sample = self._sample(durations, upper, covariates, 1 if ahead else 0)
        gamma = self._dynamics().gamma
        events = sample.events(gamma)
        events[-1, EVENT.next_season] = np.exp(sample.effects(gamma)[-1])
        return chances(self._filter_for(sample), events, horizons, ahead)

    def residuals(
        self,
        durations: ArrayLike,
        *,
        upper: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> Floats:
        """Compute the residuals, which under a right model have mean 1 and are uncorrelated.

        Args:
            durations: Consecutive durations in seconds.
            upper: As for `fit`.
            covariates: As for `fit`.

        Returns:
            Each duration over its mean, given those before it. For a censored spell, the mean of
            that ratio within the spell's limits.
        """
        return fitting.residuals(self, self._sample(durations, upper, covariates))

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
            For each, the chance that its forecast gave to a duration no longer than it. For a
            censored spell, the middle of those chances at its two limits, which is not uniform.
        """
        sample = self._sample(durations, upper, covariates)
        events = sample.events(self._dynamics().gamma)
        ends = events[1:, [EVENT.lower] if sample.upper is None else [EVENT.lower, EVENT.upper]]
        return -np.expm1(trace(self._filter_for(sample), events[:-1], ends)[1]).mean(axis=1)

    def simulate(
        self, n: int, seed: int | None = None, *, covariates: ArrayLike | None = None
    ) -> Floats:
        """Draw from a model whose parameters are all given.

        Args:
            n: How many durations to draw.
            seed: Makes the draws repeatable.
            covariates: A row for each duration, if the model takes a matrix.

        Returns:
            Consecutive durations, from ψ at its start.
        """
        dynamics, psi_start = self._recursion()
        errors = innovations.sample(
            dynamics.law, checked_count(n, "n"), np.random.default_rng(seed)
        )
        values = kernels.generate(dynamics, psi_start, errors)
        z = self._centred_covariates(self._matrix(covariates, n))
        return values * np.exp(Sample(values, None, z).effects(dynamics.gamma))

    def fit_spells(self, spells: Spells, request: Request) -> ACDResult[Self]:
        self._refuse_matrix()
        lower, upper = (spells.column(end) for end in (EVENT.lower, EVENT.upper))
        matrix = spell_matrix(self._names(), spells) if self._names() else None
        if not (lower < upper).any():
            return self.fit(spells.adjusted, covariates=matrix)
        season = spells.column(EVENT.season)
        return self.fit(lower / season, upper=upper / season, covariates=matrix)
