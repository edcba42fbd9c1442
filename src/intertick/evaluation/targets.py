"""Targets: each published mean or variance, with its outcome and the baseline's forecast."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from intertick.evaluation.outcomes import Outcomes
from intertick.numerics.jit import Floats

LOSSES = ("mse", "mae", "qlike")
MEANS = ("expected_duration", "expected_value")


@dataclass(frozen=True)
class Target:
    field: str
    forecast: Floats
    observed: Floats
    baseline: float
    weights: Floats | float = 1.0
    overlap: int = 1  # how many forecasts in a row share part of their outcome

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.forecast + self.observed)

    def losses(self, name: str) -> tuple[Floats, Floats]:
        """The forecaster's and the baseline's loss on each spell; NaN where there is none."""
        return self._loss(name, self.forecast), self._loss(name, self.baseline)

    def _loss(self, name: str, forecast: Floats | float) -> Floats:
        if name == "qlike":
            losses = np.log(forecast) + self.observed / forecast
        else:
            losses = np.abs(self.observed - forecast) ** (2 if name == "mse" else 1)
        return np.where(self.known, self.weights * losses, np.nan)


def mean_field(outcomes: Outcomes) -> str:
    return MEANS[outcomes.forecaster.on_bars]


def targets(outcomes: Outcomes) -> Iterator[Target]:
    published, baseline = outcomes.published, outcomes.fit.baseline
    request, value, field = outcomes.forecaster.request, outcomes.value, mean_field(outcomes)
    yield Target(field, published[field], value, baseline.mean)
    for steps in request.steps:
        field = f"expected_sum_{steps}" if request.bars else f"time_to_{steps}"
        total = outcomes.sums(steps)
        yield Target(field, published[field], total, steps * baseline.mean, overlap=steps)

    squares, rate = outcomes.returns**2, baseline_variance_rate(outcomes)
    taken = outcomes.recorded
    known = np.isfinite(published["volatility"] + squares + taken)
    if known.any():
        # Variance per second is E[r²] / E[duration]. The losses are lowest at that value only if
        # each spell is weighted by its length; unweighted, they would favour E[r² / duration].
        weights = taken / taken[known].mean()
        yield Target("volatility", published["volatility"] ** 2, squares / taken, rate, weights)
    if "return_variance" in published:
        constant = baseline.return_variance or np.nan
        yield Target("return_variance", published["return_variance"], squares, constant)


def baseline_variance_rate(outcomes: Outcomes) -> float:
    baseline = outcomes.fit.baseline
    return baseline.return_variance / baseline.mean if baseline.return_variance else np.nan
