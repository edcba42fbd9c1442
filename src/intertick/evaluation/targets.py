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
    for seconds, name in zip(request.horizons, request.horizon_names, strict=True):
        if (field := f"sd_{name}") in published:
            moves, overlap = horizon_returns(outcomes, seconds)
            yield Target(field, published[field] ** 2, moves**2, rate * seconds, overlap=overlap)


def baseline_variance_rate(outcomes: Outcomes) -> float:
    baseline = outcomes.fit.baseline
    return baseline.return_variance / baseline.mean if baseline.return_variance else np.nan


def horizon_returns(outcomes: Outcomes, seconds: float) -> tuple[Floats, int]:
    """The log return from each event to the last event within the horizon.

    Also returns the overlap: about how many consecutive returns share part of their period.
    """
    time, returns = outcomes.time, outcomes.returns
    last = np.searchsorted(time, time + round(seconds * 1e9), "right") - 1
    path = np.cumsum(np.append(0.0, np.nan_to_num(returns)))
    holes = np.cumsum(np.append(0, np.isnan(returns)))
    known = (seconds < outcomes.room) & (holes[last] == holes[:-1])
    spanned = (last - np.arange(len(time)))[known]
    overlap = 1 + int(spanned.mean()) if len(spanned) else 1
    return np.where(known, path[last] - path[:-1], np.nan), overlap
