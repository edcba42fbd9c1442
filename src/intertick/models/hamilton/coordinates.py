"""A model's free parameters as an optimiser sees them: logs and logits, all of order 1."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from intertick.estimation import complex_step
from intertick.estimation.parameters import Parameter, ParameterSpace
from intertick.innovations import Innovation, LawCoordinates, law_parameters
from intertick.models.hamilton.likelihood import Likelihood, dynamics
from intertick.models.hamilton.process import Process
from intertick.numerics.jit import Floats

# The process with these parameters, this packed law and k chains. It must accept complex
# parameters, since its derivatives are found by the complex step.
Builder = Callable[[Mapping[str, Any], Floats, Any], Process]


class Coordinates:
    """A point lists the free ones of `parameters`, then the law's own coordinates.

    A parameter's range is (n, n + 1) or (n, ∞) for a whole n, less a margin. Its coordinate is
    the logit of its excess over n in the first case, and the log of that in the second.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        fixed: Mapping[str, Any],
        innovation: Innovation,
        build: Builder,
    ) -> None:
        self._parameters, self._build = parameters, build
        self._fixed = {
            p.name: float(p.checked(fixed[p.name])) for p in parameters if p.name in fixed
        }
        self._free = [p for p in parameters if p.name not in fixed]
        self.names = [p.name for p in (*parameters, *law_parameters(innovation))]
        self.law = LawCoordinates(innovation, fixed)
        box = [Parameter(p.name, (), _inward(p, p.lower), _inward(p, p.upper)) for p in self._free]
        self.space = ParameterSpace([*box, *self.law.parameters])

    def with_law(self, innovation: Innovation) -> "Coordinates":
        return Coordinates(self._parameters, self._fixed, innovation, self._build)

    def point_of(self, nested: "Coordinates", point: Floats) -> Floats:
        """The point of the same process as one with a law that this law nests."""
        law_point = self.law.point_of(nested.law, nested.law_point(point))
        return np.concatenate([point[: len(self._free)], law_point])

    def law_point(self, point: Floats) -> Floats:
        return point[len(self._free) :]

    def point(self, values: Mapping[str, float], law_point: Floats) -> Floats:
        own = [_inward(p, min(max(values[p.name], p.lower), p.upper)) for p in self._free]
        return np.concatenate([own, law_point])

    def _values(self, point: np.ndarray) -> dict[str, Any]:
        free = {p.name: _outward(p, u) for p, u in zip(self._free, point, strict=False)}
        return {**self._fixed, **free}

    def published(self, point: Floats) -> dict[str, float]:
        values = {**self._values(point), **self.law.published(self.law_point(point))}
        for p in self._free:
            values[p.name] = min(max(values[p.name], p.lower), p.upper)
        return {name: float(values[name]) for name in self.names}

    def jacobian(self, point: Floats) -> Floats:
        """Derivatives of the published parameters (rows) in the coordinates."""
        jacobian = np.zeros((len(self.names), len(point)))
        rows = [self.names.index(p.name) for p in self._free]
        jacobian[rows, : len(rows)] = complex_step.jacobian(
            lambda own: list(map(_outward, self._free, own)), point[: len(rows)]
        )
        if self.law.parameters:
            block = self.law.jacobian(self.law_point(point))
            jacobian[-len(block) :, len(self._free) :] = block
        return jacobian

    def process(self, point: Floats, k: float) -> Process:
        return self._build(self._values(point), self.law.pack(self.law_point(point)), k)

    def scorer(self, point: Floats, k: int) -> Callable[[Floats], tuple[float, Floats]]:
        """From log durations to the log-likelihood at `point` and its gradient there."""
        process = self.process(point, k)
        likelihood = Likelihood(process)
        slopes = complex_step.jacobian(
            lambda own: dynamics(self._build(self._values(own), process.law, k)),
            point[: len(self._free)],
        ).T

        def score(ln_x: Floats) -> tuple[float, Floats]:
            loglik, by_dynamics, by_law = likelihood.score(ln_x)
            return loglik, np.append(slopes @ by_dynamics, by_law[: len(self.law.parameters)])

        return score

    def terms(self, point: Floats, k: int, ln_x: Floats) -> Floats:
        return Likelihood(self.process(point, k)).terms(ln_x)

    def spell_scores(self, point: Floats, k: int, ln_x: Floats) -> Floats:
        """Each spell's gradient (a column), by differences: the backward pass has only the sum."""
        scores = np.empty((len(point), len(ln_x)))
        for index, shift in enumerate(1e-5 * np.eye(len(point))):
            low = np.maximum(point - shift, self.space.lower)
            high = np.minimum(point + shift, self.space.upper)
            change = self.terms(high, k, ln_x) - self.terms(low, k, ln_x)
            scores[index] = change / max(high[index] - low[index], 1e-300)
        return scores


def _is_fraction(parameter: Parameter) -> bool:
    return parameter.upper < math.floor(parameter.lower) + 1


def _inward(parameter: Parameter, value: float) -> float:
    excess = value - math.floor(parameter.lower)
    return math.log(excess / (1 - excess) if _is_fraction(parameter) else excess)


def _outward(parameter: Parameter, u: complex) -> Any:
    excess = 1 / (1 + np.exp(-u)) if _is_fraction(parameter) else np.exp(u)
    return math.floor(parameter.lower) + excess
