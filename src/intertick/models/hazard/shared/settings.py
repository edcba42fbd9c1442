"""A shared fit's fields, and how they become a filter."""

from typing import Any, Literal

from pydantic import Field

from intertick.errors import InputError
from intertick.estimation.parameters import Parameter
from intertick.models import binned
from intertick.models.filter import Request
from intertick.models.hazard.settings import as_parameters, weight_shapes
from intertick.models.hazard.shared import inputs, kernels
from intertick.models.hazard.shared.scales import MarketScales
from intertick.models.shared import SharedFilter, SharedModel
from intertick.numerics.jit import Floats


class SharedSettings(SharedModel):
    """The keys are those of `Hazard`. The level of `reversion` is unused: a symbol has its own."""

    kind: Literal["hazard"] = "hazard"
    bounds: binned.ListedBounds
    hidden: int = Field(ge=0, le=128)
    adapt: float = Field(ge=0, le=5)
    strength: float = Field(ge=1e-3, le=100)
    scales: MarketScales
    ends: binned.Ends = binned.Ends()
    reversion: binned.Reversion = binned.Reversion(level=1, weight=0, decay=0)

    def parameters(self) -> list[Parameter]:
        if len(self.scales.logits) != len(self.bounds):
            raise InputError("the scales are for other bounds; fit again")
        return as_parameters(
            weight_shapes(inputs.COUNT, inputs.BIN_COUNT, len(self.bounds), self.hidden)
            | {
                "wave_weights": (inputs.COUNT, kernels.WAVES),
                "wave_output_weights": (self.hidden, kernels.WAVES),
            }
        )

    def build_filter(self, request: Request) -> SharedFilter:
        return kernels.pack_filter(
            self.bounds,
            self.ends,
            self.scales,
            self.parameter_values(),
            self.reversion,
            request.quantiles,
            adapt=self.adapt,
        )

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return {"bounds": list(self.bounds), **kernels.describe(len(self.bounds), state)}
