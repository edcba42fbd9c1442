"""A law as an optimiser sees it: a point in a box, inside which every law is valid."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from intertick.errors import InputError
from intertick.estimation import complex_step
from intertick.estimation.parameters import Parameter
from intertick.innovations import genf_coordinates
from intertick.innovations.laws import (
    LARGEST_RATIO,
    Q_RANGE,
    SIGMA_RANGE,
    Innovation,
    check_law,
    constants,
    law_parameters,
)
from intertick.innovations.layout import BY_COORDINATES, CONSTANT, LAW_SIZE, LOCATION
from intertick.numerics.jit import Floats

# Burr's eta / a. The mean is infinite at 1, and the law is Weibull at 0.
_BURR_RATIO_RANGE = (1e-6, LARGEST_RATIO)
# -ln(1 - eta / a), along which the log of the law's scale moves evenly as the mean diverges.
_BURR_TAIL_RANGE = (-math.log1p(-_BURR_RATIO_RANGE[0]), -math.log1p(-_BURR_RATIO_RANGE[1]))
_LOG_GUMBEL_SD = math.pi / math.sqrt(6)


class LawCoordinates:
    """The coordinates of a law's parameters that `fixed` leaves free. It may hold other names too.

    A generalised gamma moves in Prentice's (σ, Q), a Burr law in (a, -ln(1 - eta / a)), a
    generalised F as genf_coordinates.py says, and the others in the log of their one parameter. A
    `point` has a number for each of `parameters`.

    A fit that also starts from the best fit of the `nested` laws cannot end below any of them.
    """

    def __init__(self, name: Innovation, fixed: Mapping[str, Any]) -> None:
        check_law(name, fixed)
        self.name = name
        self._published = law_parameters(name)
        self._fixed = {
            p.name: float(p.checked(fixed[p.name])) for p in self._published if p.name in fixed
        }
        self.parameters = [
            Parameter(f"law_{label}", (), *bounds) for label, bounds in self._box().items()
        ]
        if any(p.lower > p.upper for p in self.parameters) or not self._has_usable_corners():
            raise InputError(f"no {name} law with a usable mean has {self._fixed}")
        self.nested = genf_coordinates.NESTED if name == "genf" and not self._fixed else ()

    def _has_usable_corners(self) -> bool:
        """Extreme fixed values can leave a generalised F's scale out of range."""
        if self.name != "genf":
            return True
        try:
            for corner in itertools.product(*[(p.lower, p.upper) for p in self.parameters]):
                check_law(self.name, self.published(np.array(corner)))
        except InputError:
            return False
        return True

    def _box(self) -> dict[str, tuple[float, float]]:
        free = [p for p in self._published if p.name not in self._fixed]
        if len(self._published) < 2 or not free:
            return {f"log_{p.name}": (math.log(p.lower), math.log(p.upper)) for p in free}
        if self.name == "genf":
            return genf_coordinates.box(self._fixed)
        a = self._published[0]
        if self.name == "burr":
            if "eta" in self._fixed:
                return {"a": (max(a.lower, self._fixed["eta"] / _BURR_RATIO_RANGE[1]), a.upper)}
            return {
                **({} if self._fixed else {"a": (a.lower, a.upper)}),
                "tail": _BURR_TAIL_RANGE,
            }
        if "a" in self._fixed:
            lowest, highest = (self._fixed["a"] * sigma for sigma in SIGMA_RANGE)
            return {"q": (max(lowest, Q_RANGE[0]), min(highest, Q_RANGE[1]))}
        return {"sigma": SIGMA_RANGE, **({} if self._fixed else {"q": Q_RANGE})}

    def _values(self, point: Sequence[complex]) -> list[complex]:
        """The published parameters, in order."""
        fixed = self._fixed
        if len(fixed) == len(self._published):
            return list(fixed.values())
        if self.name == "genf":
            return genf_coordinates.values(fixed, point)
        if self.name == "burr":
            a = fixed.get("a", point[0])
            return [a, fixed.get("eta", -a * complex(np.expm1(-point[-1])))]
        if self.name == "gengamma":
            q = fixed["m"] ** -0.5 if "m" in fixed else point[-1]
            return [fixed.get("a", q / point[0]), fixed.get("m", 1 / (q * q))]
        return [complex(np.exp(point[0]))]

    def start(self, residuals: Floats) -> Floats:
        """A first point, from the spread of the logs of positive residuals."""
        if not self.parameters:
            return np.empty(0)
        spread = max(float(np.log(residuals).std()), 1e-3)
        shape = 1 / spread**2 + 0.5 / max(spread, 1.0)
        guesses = {
            "law_log_shape": math.log(shape if self.name == "gamma" else _LOG_GUMBEL_SD / spread),
            "law_log_sigma": math.log(spread),
            "law_log_variance": 2 * math.log(spread),
            "law_sigma": 0.9 * spread,
            "law_q": 0.9 * spread * self._fixed["a"] if "a" in self._fixed else 0.5,
            "law_a": 1.1 * _LOG_GUMBEL_SD / spread,
            "law_tail": 0.2,
        }
        return self._clipped([guesses[p.name] for p in self.parameters])

    def point_of(self, nested: "LawCoordinates", point: Floats) -> Floats:
        """The point at which this law is one of its `nested` laws."""
        return self._clipped(genf_coordinates.point_of(nested.name, nested.published(point)))

    def _clipped(self, point: Sequence[float]) -> Floats:
        pairs = zip(self.parameters, point, strict=True)
        return np.array([min(max(x, p.lower), p.upper) for p, x in pairs])

    def pack(self, point: Floats) -> Floats:
        """The packed law, with which `log_density_scores` differentiates in these coordinates."""

        def constants_at(at: np.ndarray) -> tuple[complex, ...]:
            return constants(self.name, *self._values(at.tolist()))

        law = np.zeros(LAW_SIZE)
        law[: CONSTANT + 1] = [value.real for value in constants_at(point)]
        slopes = complex_step.jacobian(constants_at, point).T if len(point) else ()
        for offset, by_coordinate in zip(BY_COORDINATES, slopes, strict=False):
            law[offset + LOCATION : offset + CONSTANT + 1] = by_coordinate[LOCATION:]
        return law

    def published(self, point: Floats) -> dict[str, float]:
        """All of the law's parameters by name, the fixed ones included."""
        values = zip(self._published, self._values(point.tolist()), strict=True)
        return {p.name: min(max(value.real, p.lower), p.upper) for p, value in values}

    def jacobian(self, point: Floats) -> Floats:
        """Derivatives of the published parameters (rows) in the coordinates (columns).

        The rows are zero for those that a limit leaves unidentified, as the lognormal does a and m.
        """
        slopes = complex_step.jacobian(lambda at: self._values(at.tolist()), point)
        if self.name == "genf":
            lost = genf_coordinates.unidentified(self._fixed, self.published(point))
            slopes[[p.name in lost for p in self._published]] = 0.0
        return 0 * slopes if self._is_lognormal(point) else slopes

    def _is_lognormal(self, point: Floats) -> bool:
        return self.name == "gengamma" and not self._fixed and point[1] < 10 * Q_RANGE[0]

    def notes(self, point: Floats) -> list[str]:
        """What a user should know when the fit stopped at an edge of the box."""
        if self._is_lognormal(point):
            return [
                f"the generalised gamma reached its lognormal limit (sigma = {point[0]:.4g}), "
                'where a and m are not identified; innovation = "lognormal" is the same law'
            ]
        values = self.published(point)
        if self.name == "genf" and (note := genf_coordinates.limit_note(self._fixed, values)):
            return [note]
        if self.name == "burr" and self.parameters:
            ratio = values["eta"] / values["a"]
            if ratio > _BURR_RATIO_RANGE[1] - 1e-6:
                return [
                    f"eta stopped at {_BURR_RATIO_RANGE[1]} a: the data favour a Burr tail too "
                    "heavy to have a mean, so use the probabilities and quantiles, not the means"
                ]
            if ratio < 10 * _BURR_RATIO_RANGE[0]:
                return [
                    'the Burr law reached its limit at eta = 0, which is innovation = "weibull"'
                ]
        if any(
            not p.lower + 1e-9 < x < p.upper - 1e-9
            for p, x in zip(self.parameters, point, strict=True)
        ):
            shown = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
            return [f"the {self.name} law stopped at the edge of its range ({shown}); try another"]
        return []
