"""The ACD-ECOGARCH as users call it."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from intertick.errors import InputError
from intertick.estimation.result import FitResult
from intertick.estimation.spells import EVENT, Spells, checked_values
from intertick.models.ecogarch import kernels, simulation
from intertick.models.ecogarch.fitted_volatility import (
    FittedVolatility,
    checked_returns,
    fitted_volatility,
)
from intertick.models.ecogarch.fitting import TwoSteps, with_horizon_risk
from intertick.models.ecogarch.result import ECOGARCHResult
from intertick.models.ecogarch.settings import Settings
from intertick.models.filter import Request
from intertick.numerics.jit import Floats
from intertick.schema import checked_count


class ECOGARCH(Settings):
    """An exponential ACD for durations, and an ECOGARCH(1,1) for the log returns that end them.

    The log variance decays at the rate `a1` over each ACD residual, around the mean `mu`, and each
    standardised return Z adds `theta` Z + `gamma` |Z| to it. `rate` is 1 over the mean residual.

    Args:
        order: The ACD's lags of the duration, and of ψ. "auto" chooses 1 or 2 of each by BIC, and
            "ljung-box" as the paper does, by the residuals' Ljung-Box statistic.
        positive: If false, the ACD's α and β may be negative, as most of the paper's fits have
            them. ψ then stays above ω / 10.
        bootstrap: How many replications give the standard errors in a result's
            `statistics["bootstrap_std_errors"]`, and its `bootstrap_covariance`; 0 for none.
        psi_start: The ACD's first ψ; by default the training mean.
        mean_square: The variance at which the filter starts. A fit fills it in.
        horizon_risk: How the volatility scales to each horizon. A fit to ticks fills it in.
        traits: What `simulate` imitates of the training data. A fit fills it in.
        params: Fixed values for any of the parameters above, and the ACD's `omega`, `alpha` and
            `beta`.

    Examples:
        >>> acd = {"omega": 0.1, "alpha": [0.1], "beta": [0.8]}
        >>> variance = {"a1": 0.1, "theta": -0.05, "gamma": 0.1, "mu": -14, "rate": 1}
        >>> waits, returns = it.models.ECOGARCH(params=acd | variance).simulate(5000, seed=1)
        >>> result = it.models.ECOGARCH().fit(waits, returns)
        >>> round(result.params["mu"]), result.model.predict_variance(waits, returns).shape
        (-14, (5000,))
    """

    reads_returns: ClassVar[bool] = True
    examples: ClassVar[tuple[dict[str, Any], ...]] = ({}, {"order": (2, 1), "positive": False})
    _result_class: ClassVar[type[FitResult[Any]]] = ECOGARCHResult

    def fit(  # type: ignore[override]
        self, durations: ArrayLike, returns: ArrayLike, *, seed: int | None = 0
    ) -> ECOGARCHResult[Self]:
        """Estimate, in two steps, the parameters that `params` leaves free.

        Args:
            durations: Consecutive durations, each above zero.
            returns: The change of the log price over each duration, or NaN if that is not known.
            seed: Makes the bootstrap repeatable.

        Returns:
            The estimates of both steps.

        Raises:
            FitError: If the data are too few or not valid, or the price hardly ever moves.
        """
        series = checked_values(durations, estimate=False)
        return TwoSteps(self, series, checked_returns(returns, len(series))).result(seed)

    def predict_variance(self, durations: ArrayLike, returns: ArrayLike) -> Floats:
        """Forecast each return's variance before its duration is known, as the engine does.

        This averages over the wait to come. `fitted_volatility` uses the wait that came.

        Args:
            durations: Consecutive durations.
            returns: The change of the log price over each, or NaN if that is not known.

        Returns:
            The variance of each return, given only the durations and returns before it.
        """
        series = checked_values(durations, estimate=False)
        events = Spells.from_values(series).events
        events[1:, EVENT.log_return] = checked_returns(returns, len(series))
        return kernels.trace_fields(self.build_filter(Request()), events)["return_variance"][:-1]

    def fitted_volatility(self, durations: ArrayLike, returns: ArrayLike) -> FittedVolatility:
        """Estimate each return's volatility given also its own duration, as the paper does.

        These are the variances of the likelihood. They are no forecasts, since a duration is not
        known until its return is; for those see `predict_variance`.

        Args:
            durations: Consecutive durations.
            returns: The change of the log price over each, or NaN if that is not known.

        Returns:
            The `variance`, the `volatility` σ and the fitted `jumps` Z, with their `time`.

        Examples:
            >>> acd = {"omega": 0.1, "alpha": [0.1], "beta": [0.8]}
            >>> variance = {"a1": 0.1, "theta": -0.05, "gamma": 0.1, "mu": -14, "rate": 1}
            >>> model = it.models.ECOGARCH(params=acd | variance)
            >>> fitted = model.fitted_volatility(*model.simulate(5000, seed=1))
            >>> round(float(fitted.jumps.std()), 1)
            1.0
        """
        return fitted_volatility(self, durations, returns)

    def simulate(
        self, n: int, seed: int | None = None, *, df: float | None = None
    ) -> tuple[Floats, Floats]:
        """Draw from a model whose parameters are all given.

        With parameters given by hand this is the paper's process. A fitted model has `traits`,
        and draws returns with the training data's zeros, tails and bounce, at that data's pace.

        Args:
            n: How many durations to draw.
            seed: Makes the draws repeatable.
            df: Draw the jumps Z from Student's t with these degrees of freedom, not from the
                normal or the fitted law. Their variance is 1 / rate. The recursion offsets the
                normal's E|Z|, so with t jumps the log variance averages a little below `mu`;
                a fitted model keeps the mean that it has with its own jumps.

        Returns:
            The durations, and the log return over each.
        """
        checked_count(n, "n")
        if df is not None and not df > 2:
            raise InputError(f"df must be above 2, so that the jumps have a variance, not {df}")
        return simulation.draw(self, n, np.random.default_rng(seed), df)

    def with_settings(self, **changes: Any) -> Self:
        """Copy the model with some settings replaced.

        Args:
            **changes: New values for its fields. `params` is replaced whole, and other values
                there drop the `traits`, which belong to the fitted ones.

        Returns:
            A checked model of the same class.
        """
        changed = super().with_settings(**changes)
        if "traits" in changes or changed.params == self.params:
            return changed
        return changed.model_copy(update={"traits": None})

    def fit_spells(self, spells: Spells, request: Request) -> ECOGARCHResult[Self]:
        returns = spells.column(EVENT.log_return) / spells.column(EVENT.return_season)
        result = self.fit(spells.adjusted, returns)
        if self.horizon_risk is not None:
            return result
        return with_horizon_risk(result, spells.events, request)
