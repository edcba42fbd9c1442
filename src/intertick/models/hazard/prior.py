"""The normal prior on the weights, and the coordinates in which it is standard.

A feature's weights in neighbouring bins are correlated in the prior, so thin bins borrow from the
others. The prior's width follows from the marginal likelihood, so features are ignored where the
data show no sign that they matter.
"""

import math
from collections.abc import Mapping

import numpy as np

from intertick.models.hazard.likelihood import Sample
from intertick.numerics.jit import Floats

# The prior's standard deviations, at a strength of 1.
_WIDTHS = {
    "intercept": 0.3,
    "weights": 0.03,
    "bin_weights": 0.05,
    "hidden_bias": 0.5,
    "hidden_weights": 0.07,
    "output_weights": 0.16,
    # Only a shared fit has these.
    "wave_weights": 0.03,
    "wave_output_weights": 0.16,
}
# Roughly the curvature that one spell adds, in the prior's units. Only the speed depends on it.
_CURVATURES = {
    "intercept": 1e-2,
    "weights": 1e-4,
    "bin_weights": 2.5e-4,
    "hidden_bias": 2e-4,
    "hidden_weights": 5e-6,
    "output_weights": 7e-4,
    "wave_weights": 1e-4,
    "wave_output_weights": 7e-4,
}
# The prior correlation of two bins falls to 1/e across this share of the bins.
_REACH = 0.45
_STRENGTHS = np.geomspace(0.02, 5.0, 49)


def _bin_correlation(count: int) -> Floats:
    places = np.arange(count) / (_REACH * count)
    return np.exp(-np.abs(places[:, None] - places))


def prior_strength(sample: Sample) -> float:
    """The posterior mean of s, the factor on the prior's widths, on a log scale.

    Around the histogram, the linear part has the score g and information J in the prior's own
    coordinates, and ln P(data | s) = Σ_i (g_i² s² / (1 + s² J_i) - ln(1 + s² J_i)) / 2 along J's
    eigenvectors. The smoothest few patterns across the bins carry nearly all of the prior.
    """
    variances, patterns = np.linalg.eigh(_bin_correlation(sample.count))
    patterns = (patterns * np.sqrt(variances))[:, -4:] * _WIDTHS["weights"]
    score = np.zeros(patterns.shape[1] * sample.x.shape[1])
    information = np.zeros((len(score), len(score)))
    for k, (pattern, hazard) in enumerate(zip(patterns, sample.usual, strict=True)):
        rows = sample.reached[:, k] > 0
        if rows.any():
            x = sample.x[rows].astype(np.float64)
            x -= x.mean(axis=0)
            score += np.kron(pattern, sample.surprises(k)[rows] @ x)
            information += np.kron(np.outer(pattern, pattern), hazard * (1 - hazard) * (x.T @ x))
    curvatures, directions = np.linalg.eigh(information)
    squares = _STRENGTHS[:, None] ** 2
    spread = 1 + squares * curvatures.clip(min=0)
    evidence = ((score @ directions) ** 2 * squares / spread - np.log(spread)).sum(axis=1) / 2
    # Markets mostly have a strength near 1, which decides when the sample is too short to tell.
    evidence -= np.log(_STRENGTHS) ** 2 / 2
    belief = np.exp(evidence - evidence.max())
    # Above 1 the evidence mostly rewards slow drifts of the training days, which do not last.
    return round(min(math.exp(belief @ np.log(_STRENGTHS) / belief.sum()), 1.0), 4)


class Coordinates:
    """The vector that the climb moves. A block P of it gives the parameter centre + R P C.

    Under the prior R P is standard normal, so C holds the prior's widths and correlations. R evens
    out the curvature: the features are strongly correlated, which would slow the climb.
    """

    def __init__(self, sample: Sample, shapes: Mapping[str, tuple[int, ...]], strength: float):
        self._shapes = dict(shapes)
        self._usual_intercepts = sample.usual_intercepts()
        smooth = strength * np.linalg.cholesky(_bin_correlation(sample.count)).T
        squares, axes = np.linalg.eigh((sample.x.T @ sample.x).astype(np.float64))
        per_spell = sample.reached.mean(axis=0) @ (sample.usual * (1 - sample.usual))
        self._rows, self._columns = {}, {}
        for name, shape in shapes.items():
            own = np.eye(shape[-1])
            pattern = {"hidden": own, "wave": strength * own}.get(name.split("_")[0], smooth)
            # An intercept must offset the hidden units' mean and a strong signal's effect.
            self._columns[name] = _WIDTHS[name] * (own + smooth if name == "intercept" else pattern)
            curvature = _CURVATURES[name] * per_spell * (strength if len(shape) == 2 else 1) ** 2
            if name in ("weights", "hidden_weights", "wave_weights"):
                self._rows[name] = axes / np.sqrt(1 + curvature * squares.clip(min=0)) @ axes.T
            else:
                rows = np.eye(math.prod(shape[:-1]))
                self._rows[name] = rows / math.sqrt(1 + curvature * sample.size)

    def start(self) -> Floats:
        """Hidden units that start alike stay alike. RandomState is the same in every numpy."""
        noise = np.random.RandomState(0)
        return np.concatenate(
            [
                noise.normal(0, 0.7 * name.startswith("hidden"), math.prod(shape))
                for name, shape in self._shapes.items()
            ]
        )

    def values(self, point: Floats) -> dict[str, Floats]:
        values = {
            name: (block @ self._columns[name]).reshape(self._shapes[name])
            for name, block in self._standard(point).items()
        }
        if "intercept" in values:
            values["intercept"] += self._usual_intercepts
        return values

    def loss(
        self, point: Floats, score: float, slopes: Mapping[str, Floats]
    ) -> tuple[float, Floats]:
        """Minus the log posterior and its gradient, from `log_score` at this point's values."""
        loss, parts = -score, []
        for name, block in self._standard(point).items():
            loss += float(np.sum(block**2)) / 2
            parts.append(self._rows[name].T @ (block - slopes[name] @ self._columns[name].T))
        return loss, np.concatenate(parts, axis=None)

    def _standard(self, point: Floats) -> dict[str, Floats]:
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        return {
            name: self._rows[name] @ part.reshape(len(self._rows[name]), len(self._columns[name]))
            for name, part in zip(self._shapes, np.split(point, ends[:-1]), strict=True)
        }
