"""What a shared fit of risk stores, and how that becomes a filter."""

from typing import Annotated, Any

from pydantic import Field

from intertick.errors import InputError
from intertick.estimation.parameters import Parameter
from intertick.models.filter import Request
from intertick.models.risk.settings import Horizon, Keys
from intertick.models.risk.shared import kernels
from intertick.models.risk.shared.running_scales import TYPICAL
from intertick.models.risk.time_of_day import TimeOfDay
from intertick.models.shared import SharedFilter, SharedModel
from intertick.numerics.jit import Floats
from intertick.schema import Validated


class Typical(Validated):
    """The median symbol's mean price change, and its seconds from one change to the next."""

    move: Annotated[float, Field(ge=1e-15, le=10)]
    move_wait: Annotated[float, Field(ge=1e-9, le=1e9)]

    def pack(self) -> Floats:
        return TYPICAL.pack(**self.model_dump())


class SharedSettings(Keys, SharedModel):
    """The last horizon is that of `volatility`. `variance` is a multiple of the symbol's usual."""

    typical: Typical
    time_of_day: TimeOfDay
    horizons: tuple[Horizon, ...] = Field(min_length=2, max_length=65)

    def parameters(self) -> list[Parameter]:
        return self._parameters_for(len(self.horizons), kernels.WEIGHT_COUNT)

    def build_filter(self, request: Request) -> SharedFilter:
        if tuple(each.seconds for each in self.horizons[:-1]) != request.horizons:
            raise InputError("the shared fit is for other horizons; fit it again")
        theta = self._pack(
            self.horizons,
            bounce_free=1.0,  # not used: each symbol learns its own
            usual=self.typical.pack(),
            day=self.time_of_day.pack(),
            **kernels.state_shape(2 * len(self.levels)),
        )
        return kernels.pack_filter(theta, request.horizon_names, self.levels)

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return kernels.describe(theta, state)
