"""The ACD's keys and parameters, and how they become a filter."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from intertick.estimation.parameters import Parameter
from intertick.innovations import Innovation, LawCoordinates, law_parameters, pack_law
from intertick.models.acd.dynamics import Dynamics, Variant
from intertick.models.acd.kernels import STATE, pack_filter
from intertick.models.base import Model
from intertick.models.filter import Filter, Request
from intertick.numerics.jit import Floats

SMALLEST, LARGEST = 1e-100, 1e100
_MOST_LAGS = 20
Order = tuple[
    Annotated[int, Field(ge=1, le=_MOST_LAGS)], Annotated[int, Field(ge=0, le=_MOST_LAGS)]
]


class Settings(Model):
    """`ACD` documents the keys."""

    kind: Literal["acd"] = "acd"
    order: Order = (1, 1)
    variant: Variant = "linear"
    innovation: Innovation = "exponential"
    psi_start: float | None = Field(default=None, ge=SMALLEST, le=LARGEST)

    @model_validator(mode="after")
    def _check_law(self) -> Self:
        LawCoordinates(self.innovation, self.params)
        return self

    def parameters(self) -> Sequence[Parameter]:
        p, q = self.order
        if self.variant == "linear":
            recursion = [
                Parameter("omega", (), SMALLEST**2, LARGEST**2),
                Parameter("alpha", (p,), 0.0, 100.0),
                Parameter("beta", (q,), 0.0, 1.0),
            ]
        else:
            recursion = [
                Parameter("omega", (), -1e4, 1e4),
                Parameter("alpha", (p,), -100.0, 100.0),
                Parameter("beta", (q,), -q, q),
            ]
        return [*recursion, *law_parameters(self.innovation)]

    def build_filter(self, request: Request) -> Filter:
        return pack_filter(*self._recursion(), request)

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return {"psi": float(state[STATE.psi])}

    def _dynamics(self) -> Dynamics:
        values = self.parameter_values()
        law = pack_law(self.innovation, values)
        return Dynamics(self.variant, float(values["omega"]), values["alpha"], values["beta"], law)

    def _recursion(self) -> tuple[Dynamics, float]:
        """The dynamics and the first ψ."""
        dynamics = self._dynamics()
        return dynamics, self.psi_start or dynamics.typical_psi
