"""The ACD-ECOGARCH's settings and public methods."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from intertick.errors import InputError
from intertick.estimation import spells as columns
from intertick.estimation.parameters import Parameter
from intertick.estimation.result import FitResult
from intertick.estimation.spells import Spells, checked_values
from intertick.models.acd import recursion
from intertick.models.acd.model import ACD
from intertick.models.base import Model
from intertick.models.ecogarch import forecast, risk, volatility
from intertick.models.ecogarch.fitting import (
    LARGEST_SQUARE,
    SMALLEST_SQUARE,
    TwoSteps,
    checked_returns,
)
from intertick.models.ecogarch.qmle import NAMES, PARAMETERS
from intertick.models.filter import Filter, Request
from intertick.numerics.jit import Floats
from intertick.schema import checked_count


class ECOGARCH(Model):
    """An exponential ACD for durations, and an ECOGARCH(1,1) for the log returns that end them.

    The log variance decays at the rate `a1` over each ACD residual, around the mean `mu`, and each
    standardised return Z adds `theta` Z + `gamma` |Z| to it. `rate` is 1 over the mean residual.

    `order` and `psi_start` are the ACD's. `bootstrap` is a number of replications, for the
    standard errors in a result's `statistics["bootstrap_std_errors"]`. A fit fills in
    `mean_square`, the variance at which the filter starts, and a forecaster's fit `horizon_risk`.
    """

    kind: Literal["ecogarch"] = "ecogarch"
    order: tuple[Annotated[int, Field(ge=1, le=20)], Annotated[int, Field(ge=0, le=20)]] = (1, 1)
    bootstrap: int = Field(default=0, ge=0, le=10_000, strict=True)
    psi_start: float | None = Field(default=None, ge=1e-100, le=1e100)
    mean_square: float | None = Field(default=None, ge=SMALLEST_SQUARE, le=LARGEST_SQUARE)
    horizon_risk: tuple[risk.HorizonRisk, ...] | None = Field(default=None, max_length=64)

    _models_returns: ClassVar[bool] = True
    _examples: ClassVar[tuple[dict[str, Any], ...]] = ({}, {"order": (2, 1)})

    def fit(
        self, durations: ArrayLike, returns: ArrayLike, *, seed: int | None = 0
    ) -> FitResult[Self]:
        """Estimate, in two steps, the parameters that `params` leaves free.

        `returns[i]` is the change of the log price over `durations[i]`, or NaN if that is not
        known. `seed` is the bootstrap's.
        """
        series = checked_values(durations, estimate=False)
        steps = TwoSteps(self, series, checked_returns(returns, len(series)))
        return cast(FitResult[Self], steps.result(seed))

    def predict_variance(self, durations: ArrayLike, returns: ArrayLike) -> Floats:
        """The variance of each return, given only the durations and returns before it."""
        series = checked_values(durations, estimate=False)
        events = Spells.from_values(series).events
        events[1:, columns.RETURN] = checked_returns(returns, len(series))
        return forecast.trace_fields(self._filter(Request()), events)["return_variance"][:-1]

    def simulate(
        self, n: int, seed: int | None = None, *, df: float | None = None
    ) -> tuple[Floats, Floats]:
        """Draw `n` durations and their log returns from a model whose parameters are all given.

        The jumps are normal, or Student's t with `df` degrees of freedom; their variance is
        1 / rate either way. The recursion is the filter's, which offsets the normal's E|Z|, so with
        t jumps the log variance averages a little below `mu`.
        """
        checked_count(n, "n")
        if df is not None and not df > 2:
            raise InputError(f"df must be above 2, so that the jumps have a variance, not {df}")
        random, rate = np.random.default_rng(seed), float(self._values()["rate"])
        deltas = random.exponential(1 / rate, n)
        if df is None or df == math.inf:
            jumps = random.standard_normal(n)
        else:
            jumps = random.standard_t(df, n) * math.sqrt(1 - 2 / df)
        return self._generate(deltas, jumps / math.sqrt(rate))

    def _generate(self, deltas: Floats, jumps: Floats) -> tuple[Floats, Floats]:
        theta, state = self._acd()._filter(Request()).theta, recursion.state_size(self.order)
        returns = np.empty(len(jumps))
        volatility.generate(self._packed_volatility(), deltas, jumps, returns)
        return recursion.generate(theta, np.zeros(state), deltas), returns

    def _acd(self) -> ACD:
        params = {name: value for name, value in self.params.items() if name not in NAMES}
        return ACD(order=self.order, psi_start=self.psi_start, params=params)

    def _packed_volatility(self) -> Floats:
        values = self._values()
        return volatility.checked_pack(np.array([values[name] for name in NAMES]), self.mean_square)

    def _parameters(self) -> Sequence[Parameter]:
        return [*ACD(order=self.order)._parameters(), *PARAMETERS]

    def _fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        returns = spells.column(columns.RETURN) / spells.column(columns.RETURN_SEASON)
        result = self.fit(spells.adjusted, returns)
        if self.horizon_risk is not None:
            return result
        if not result.n_estimated:
            note = "every parameter is fixed, so the risk is scaled by the square root of time"
            return replace(result, notes=(*result.notes, note))

        events = spells.events
        rates = forecast.trace_fields(result.model._filter(Request()), events)["volatility"] ** 2
        seasons = events[:, columns.NEXT_RETURN_SEASON] ** 2 / events[:, columns.NEXT_SEASON]
        fitted = [risk.calibrate(events, rates, seasons, seconds) for seconds in request.horizons]
        notes = result.notes
        if scaled := [n for n, each in zip(request.horizon_names, fitted, strict=True) if not each]:
            notes += (
                f"too few training data to fit the risk over {', '.join(scaled)}; "
                "it is scaled by the square root of time",
            )
        model = result.model._with(horizon_risk=tuple(filter(None, fitted)))
        return replace(result, model=model, notes=notes)

    def _filter(self, request: Request) -> Filter:
        packed, durations = self._packed_volatility(), self._acd()._filter(request)
        by_horizon = risk.pack(self.horizon_risk or (), request.horizons)
        return forecast.pack_filter(durations, packed, by_horizon, request)

    def _describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return {
            "psi": float(state[recursion.PSI]),
            "log_variance": float(state[forecast.LOG_VARIANCE]),
        }
