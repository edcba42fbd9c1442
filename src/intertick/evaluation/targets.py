"""Targets: each published mean or variance, with its outcome and the baseline's forecast."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from intertick.evaluation.histogram import Forecasts
from intertick.evaluation.outcomes import Outcomes
from intertick.numerics.jit import Floats

LOSSES = ("mse", "mae", "qlike")
MEANS = ("expected_duration", "expected_value")


@dataclass(frozen=True)
class Target:
    field: str
    forecast: Floats
    observed: Floats
    baseline: Forecasts
    weights: Floats | float = 1.0
    overlap: int = 1  # how many forecasts in a row share part of their outcome

    @cached_property
    def known(self) -> np.ndarray:
        return np.isfinite(self.forecast + self.observed)

    def weighted_over(self, rows: np.ndarray) -> Self:
        """With weights whose mean is 1 over these spells, as those of its opponents will be."""
        if not isinstance(self.weights, np.ndarray) or not (rows := rows & self.known).any():
            return self
        return replace(self, weights=self.weights / self.weights[rows].mean())

    def losses(self, name: str) -> tuple[Floats, Floats]:
        """The forecaster's and the baseline's loss on each spell; NaN where there is none."""
        return self.own_losses(name), self.baseline_losses(name)

    def own_losses(self, name: str) -> Floats:
        return self._loss(name, self.forecast)

    def baseline_losses(self, name: str) -> Floats:
        return self._loss(name, self.baseline)

    def _loss(self, name: str, forecast: Floats | float) -> Floats:
        if name == "qlike":
            losses = np.log(forecast) + self.observed / forecast
        else:
            losses = np.abs(self.observed - forecast) ** (2 if name == "mse" else 1)
        return np.where(self.known, self.weights * losses, np.nan)


def mean_field(outcomes: Outcomes) -> str:
    return MEANS[outcomes.forecaster.on_bars]


def targets(outcomes: Outcomes) -> Iterator[Target]:
    published, histogram = outcomes.published, outcomes.histogram

    def where_contested(observed: Floats, baseline: Forecasts) -> Floats:
        """A running histogram needs some spells first, and the forecasts are scored from then."""
        return observed + 0 * baseline if outcomes.forecaster.shared else observed

    request, field, usual = outcomes.forecaster.request, mean_field(outcomes), histogram.mean
    yield Target(field, published[field], where_contested(outcomes.value, usual), usual)
    for steps in request.steps:
        field = f"expected_sum_{steps}" if request.bars else f"time_to_{steps}"
        total = where_contested(outcomes.sums(steps), usual)
        yield Target(field, published[field], total, steps * usual, overlap=steps)

    constant, rate = histogram.return_variance, histogram.variance_rate
    squares, taken = where_contested(outcomes.returns**2, constant), outcomes.recorded
    known = np.isfinite(published["volatility"] + squares + taken)
    if known.any():
        # Variance per second is E[r²] / E[duration]. The losses are lowest at that value only if
        # each spell is weighted by its length; unweighted, they would favour E[r² / duration].
        weights = taken / taken[known].mean()
        yield Target("volatility", published["volatility"] ** 2, squares / taken, rate, weights)
    if "return_variance" in published:
        yield Target("return_variance", published["return_variance"], squares, constant)
