"""The risk model's keys and parameters, and how they become a filter."""

import zlib
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from intertick.errors import InputError
from intertick.estimation.parameters import Parameter
from intertick.models.base import Model
from intertick.models.filter import Filter, Request
from intertick.models.risk import features, kernels
from intertick.models.risk.features import GAP_COUNT, ROW_COUNT, USUAL
from intertick.models.risk.learning import HORIZON, TAIL
from intertick.models.risk.time_of_day import TimeOfDay
from intertick.numerics.jit import Floats
from intertick.schema import NotBoolean, Validated

Positive = Annotated[float, Field(ge=1e-40, le=1e40)]
Share = Annotated[float, Field(ge=1e-9, le=1)]
Level = Annotated[float, Field(ge=0.8, le=0.9999), NotBoolean]


class Usual(Validated):
    """The training days' typical values; `features.USUAL` explains them."""

    move: Positive
    wait: Positive
    size: Positive
    longest_unmoved: Positive
    spread: Annotated[float, Field(ge=0, le=2)]
    inputs: tuple[Positive, ...] = Field(min_length=ROW_COUNT, max_length=ROW_COUNT)
    gaps: tuple[Positive, ...] = Field(min_length=GAP_COUNT, max_length=GAP_COUNT)

    def pack(self) -> Floats:
        head = USUAL.pack(
            **self.model_dump(exclude={"inputs", "gaps"}),
            largest_move=features.LARGEST_MOVE,
            moves_remembered=features.MOVES_REMEMBERED,
        )
        return np.concatenate([head, self.inputs, self.gaps])


class Horizon(Validated):
    """What the training days showed of one horizon; `learning.HORIZON` explains it."""

    seconds: Annotated[float, Field(ge=1e-9, le=1e9)]
    moving: Share
    capped_mean: Annotated[float, Field(ge=0.01, le=100)]
    mean_size: Annotated[float, Field(ge=1e-6, le=100)]


class Scales(Validated):
    """All that a fit learns besides the parameters. The last horizon is that of `volatility`."""

    usual: Usual
    time_of_day: TimeOfDay
    horizons: tuple[Horizon, ...] = Field(min_length=2, max_length=65)
    bounce_free: Share


class Keys(Model):
    """What a symbol's own fit and a shared one have in common. `Risk` documents the keys."""

    kind: Literal["risk"] = "risk"
    levels: tuple[Level, ...] = Field(default=(0.99,), min_length=1, max_length=8)
    adapt: Annotated[float, Field(ge=0, le=5), NotBoolean] = 1.0

    @field_validator("levels")
    @classmethod
    def _rising(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if len(set(levels)) < len(levels):
            raise ValueError("the same level is given twice")
        return tuple(sorted(levels))

    @property
    def title(self) -> str:
        """The model's name in a summary."""
        return f"Risk at {', '.join(f'{100 * level:g}%' for level in self.levels)}"

    def _parameters_for(self, rows: int, weights: int = features.COUNT) -> list[Parameter]:
        tails = 2 * len(self.levels)
        return [
            Parameter("variance", (rows,), 1e-60, 1e6),
            Parameter("reversal", (rows,), 0, 100),
            Parameter("weights", (rows, weights), -100, 100),
            Parameter("limits", (rows, tails), 1e-3, 1e6),
            Parameter("excesses", (rows, tails), 1e-3, 1e6),
        ]

    def _pack(self, fitted: Sequence[Horizon], **rest: Any) -> Floats:
        """`rest` are the other entries of `kernels.THETA`."""
        values = self.parameter_values()
        rates = np.repeat([1 - level for level in self.levels], 2)
        horizons = []
        for row, horizon in enumerate(fitted):
            own = {name: values[name][row] for name in ("variance", "reversal")}
            horizons.append(HORIZON.pack(**own, **horizon.model_dump()))
            tails = zip(rates, values["limits"][row], values["excesses"][row], strict=True)
            horizons += [TAIL.pack(rate=a, limit=b, excess=c) for a, b, c in tails]
        packed = np.concatenate(horizons)
        return kernels.THETA.pack(
            fit_mark=1 + zlib.crc32(packed.astype("<f8").tobytes()),
            adapt=self.adapt,
            rows=len(fitted),
            tails=len(rates),
            weights=values["weights"],
            horizons=packed,
            **rest,
        )


class Settings(Keys):
    scales: Scales | None = None

    def parameters(self) -> list[Parameter]:
        if self.params and self.scales is None:
            raise InputError("the risk model's params belong to the scales of a fit; give both")
        return self._parameters_for(len(self.scales.horizons) if self.scales else 1)

    def build_filter(self, request: Request) -> Filter:
        self.parameter_values()  # raises unless there are parameters, and so scales
        scales = self._scales_for(request)
        theta = self._pack(
            scales.horizons,
            bounce_free=scales.bounce_free,
            usual=scales.usual.pack(),
            day=scales.time_of_day.pack(),
            **kernels.state_shape(2 * len(self.levels)),
        )
        return kernels.pack_filter(theta, request.horizon_names, self.levels)

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return kernels.describe(theta, state)

    def _scales_for(self, request: Request) -> Scales:
        assert self.scales  # there are no parameters without them
        if tuple(each.seconds for each in self.scales.horizons[:-1]) != request.horizons:
            raise InputError("the scales are for other horizons; leave out them and the params")
        return self.scales
