"""The hazard model's keys and parameters, and how they become a filter."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from intertick.errors import InputError
from intertick.estimation.parameters import Parameter
from intertick.models import binned
from intertick.models.base import Model
from intertick.models.filter import Filter, Request
from intertick.models.hazard import features, kernels
from intertick.models.hazard.scales import Scales
from intertick.numerics.jit import Floats


def weight_shapes(width: int, own: int, count: int, hidden: int) -> dict[str, tuple[int, ...]]:
    """For `count` bins that share `width` features, and each have `own` more."""
    return {
        "intercept": (count,),
        "weights": (width, count),
        "bin_weights": (own, count),
        "hidden_bias": (hidden,),
        "hidden_weights": (width, hidden),
        "output_weights": (hidden, count),
    }


def as_parameters(shapes: dict[str, tuple[int, ...]]) -> list[Parameter]:
    return [Parameter(name, shape, -1e3, 1e3) for name, shape in shapes.items()]


class Settings(Model):
    """`Hazard` documents the keys."""

    kind: Literal["hazard"] = "hazard"
    bounds: binned.Bounds = 12
    hidden: int = Field(default=16, ge=0, le=128)
    adapt: float = Field(default=1.0, ge=0, le=5)
    strength: float | None = Field(default=None, ge=1e-3, le=100)
    scales: Scales | None = None
    ends: binned.Ends | None = None
    reversion: binned.Reversion | None = None

    _shrinks_weights: ClassVar[bool] = True

    def parameters(self) -> list[Parameter]:
        if isinstance(self.bounds, int) and (self.params or self.scales):
            raise InputError("params and scales belong to particular bins, so list the bounds")
        count = self.bounds if isinstance(self.bounds, int) else len(self.bounds)
        if self.scales and len(self.scales.hazards) != count:
            raise InputError("the scales are for other bounds; leave them out and fit again")
        return as_parameters(weight_shapes(features.COUNT, features.BIN_COUNT, count, self.hidden))

    def build_filter(self, request: Request) -> Filter:
        values = self.parameter_values()
        if self.scales is None or isinstance(self.bounds, int):
            raise InputError("the hazard model lacks scales; use the `model` of a fit's result")
        return self._packed(self.scales, values, request)

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return {"bounds": list(self._listed), **kernels.describe(len(self._listed), state)}

    def _packed(self, scales: Scales, values: dict[str, Floats], request: Request) -> Filter:
        return kernels.pack_filter(
            binned.pack_grid(self._listed, self.ends or binned.Ends()),
            scales,
            values,
            self.reversion or binned.Reversion(level=scales.duration, weight=0, decay=0),
            request.quantiles,
            adapt=self.adapt,
            strength=self.strength or 1.0,
        )

    @property
    def _listed(self) -> tuple[float, ...]:
        """The bounds in seconds, once a fit has placed them."""
        assert not isinstance(self.bounds, int)
        return self.bounds
