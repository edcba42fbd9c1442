"""The ACD-ECOGARCH's keys and parameters, and how they become a filter."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from intertick.estimation.parameters import Parameter
from intertick.models.acd import kernels as acd
from intertick.models.acd.model import ACD
from intertick.models.acd.settings import LARGEST, SMALLEST, Order, OrderChoice
from intertick.models.base import Model
from intertick.models.ecogarch import horizons, kernels, volatility
from intertick.models.ecogarch.traits import Traits
from intertick.models.ecogarch.volatility import NAMES, PARAMETERS
from intertick.models.filter import Filter, Request
from intertick.numerics.jit import Floats

SMALLEST_SQUARE, LARGEST_SQUARE = 1e-40, 1e40
_ACD_NAMES = ("omega", "alpha", "beta")


class Settings(Model):
    """`ECOGARCH` documents the keys."""

    kind: Literal["ecogarch"] = "ecogarch"
    order: Order | OrderChoice = (1, 1)
    bootstrap: int = Field(default=0, ge=0, le=10_000, strict=True)
    psi_start: float | None = Field(default=None, ge=SMALLEST, le=LARGEST)
    mean_square: float | None = Field(default=None, ge=SMALLEST_SQUARE, le=LARGEST_SQUARE)
    horizon_risk: tuple[horizons.HorizonRisk, ...] | None = Field(default=None, max_length=64)
    traits: Traits | None = None
    positive: bool = True

    @field_validator("order", mode="wrap")
    @classmethod
    def _check_order(cls, order: Any, validate: Any) -> Any:
        return ACD._check_order(order, validate)

    def parameters(self) -> Sequence[Parameter]:
        return [*self._acd().parameters(), *PARAMETERS]

    def build_filter(self, request: Request) -> Filter:
        v, durations = self._packed_volatility(), self._acd().build_filter(request)
        by_horizon = horizons.pack(self.horizon_risk or (), request.horizons)
        return kernels.pack_filter(durations, v, by_horizon, request)

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return kernels.describe(state)

    def _generate(self, deltas: Floats, jumps: Floats) -> tuple[Floats, Floats]:
        """The durations and returns that these ACD residuals and jumps Z give."""
        recursion, returns = self._acd()._recursion(), np.empty(len(jumps))
        volatility.generate(self._packed_volatility(), deltas, jumps, returns)
        return acd.generate(*recursion, deltas), returns

    def _acd(self) -> ACD:
        params = {name: value for name, value in self.params.items() if name in _ACD_NAMES}
        return ACD(
            order=self.order, positive=self.positive, psi_start=self.psi_start, params=params
        )

    def _packed_volatility(self) -> Floats:
        values = self.parameter_values()
        return volatility.checked_pack(np.array([values[name] for name in NAMES]), self.mean_square)
