"""The ACD as users call it."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from intertick.estimation.result import FitResult
from intertick.estimation.spells import Spells
from intertick.innovations import sample
from intertick.models.acd import fitting, kernels
from intertick.models.acd.settings import Settings
from intertick.models.filter import Request
from intertick.numerics.jit import Floats
from intertick.schema import checked_count


class ACD(Settings):
    """Autoregressive conditional duration: a duration is season × ψ × ε, where ε has mean 1.

    The variants are:

        linear    ψ_i    = ω + Σ α_j x_(i-j)    + Σ β_j ψ_(i-j)
        log1      ln ψ_i = ω + Σ α_j ln ε_(i-j) + Σ β_j ln ψ_(i-j)
        log2      ln ψ_i = ω + Σ α_j ε_(i-j)    + Σ β_j ln ψ_(i-j)

    Args:
        order: How many lags of the duration, and how many of ψ.
        variant: "linear", "log1" or "log2".
        innovation: The law of ε: "exponential", "weibull", "gamma", "gengamma", "lognormal",
            "burr" or "betaprime".
        psi_start: The first ψ. By default the training mean, or without a fit ψ's long-run mean.
        params: Fixed values for any of `omega`, `alpha`, `beta` and the law's parameters.

    Examples:
        >>> truth = it.models.ACD(params={"omega": 0.1, "alpha": [0.1], "beta": [0.8]})
        >>> result = it.models.ACD(innovation="weibull").fit(truth.simulate(20_000, seed=1))
        >>> [round(result.params[name][0], 1) for name in ("alpha", "beta")]
        [0.1, 0.8]
        >>> round(result.params["shape"], 1)
        1.0
    """

    takes: ClassVar[frozenset[str]] = frozenset({"durations", "bars"})
    examples: ClassVar[tuple[dict[str, Any], ...]] = (
        {"innovation": "weibull"},
        {"variant": "log1", "innovation": "gengamma", "order": (2, 1)},
        {"variant": "log2"},
    )
    _candidates: ClassVar[tuple[dict[str, Any], ...]] = (
        {},  # the only one that takes empty bars
        {"innovation": "weibull"},
        {"innovation": "burr"},
        {"variant": "log1", "innovation": "gengamma"},
    )

    def fit(self, durations: ArrayLike) -> FitResult[Self]:
        """Estimate, by maximum likelihood, the parameters that `params` leaves free.

        Under the exponential law this is a quasi-likelihood: it is consistent whatever the true
        law is, with the robust standard errors.

        Args:
            durations: Consecutive durations, or bars' measures, in any unit. Only the exponential
                law with the variant "linear" or "log2" accepts zeros.

        Returns:
            The estimates, with the persistence among the `statistics`.

        Raises:
            FitError: If the durations are too few, all equal, or not valid.
        """
        return fitting.fit(self, durations)

    def simulate(self, n: int, seed: int | None = None) -> Floats:
        """Draw from a model whose parameters are all given.

        Args:
            n: How many durations to draw.
            seed: Makes the draws repeatable.

        Returns:
            Consecutive durations, from ψ at its start.
        """
        dynamics, psi_start = self._recursion()
        errors = sample(dynamics.law, checked_count(n, "n"), np.random.default_rng(seed))
        return kernels.generate(dynamics, psi_start, errors)

    def fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        return self.fit(spells.adjusted)
