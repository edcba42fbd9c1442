"""What a fit keeps of its training data so that simulations resemble it. No forecast uses it."""

from collections.abc import Collection

import numpy as np
from pydantic import Field

from intertick.models.acd.settings import LARGEST, SMALLEST
from intertick.models.ecogarch.bounce import VarianceRatio, variance_ratios
from intertick.models.ecogarch.jumps import JumpLaw
from intertick.numerics.jit import Floats
from intertick.schema import Validated


class Traits(Validated):
    """Without `jumps` their law is inferred from the parameters and the returns' mean square."""

    jumps: JumpLaw | None = None
    variance_ratios: tuple[VarianceRatio, ...] = Field(default=(), max_length=32)
    mean_duration: float | None = Field(default=None, ge=SMALLEST, le=LARGEST)


def measure_traits(
    durations: Floats, returns: Floats, jumps: Floats, fixed: Collection[str]
) -> Traits | None:
    """`jumps` are √λ Z of the known returns. What the user fixed is left as the paper has it."""
    mean_duration = float(durations.mean()) if fits_pace(fixed) else None
    if not _fits_volatility(fixed):
        return _pace_alone(mean_duration)
    known = ~np.isnan(returns)
    return Traits(
        jumps=JumpLaw.of(jumps),
        variance_ratios=variance_ratios(durations[known], returns[known]),
        mean_duration=mean_duration,
    )


def inferred_traits(
    mean: float, events: float, ratio: float, fixed: Collection[str]
) -> Traits | None:
    """From no more than the mean duration, and one variance ratio over this many events."""
    mean_duration = mean if fits_pace(fixed) and SMALLEST < mean < LARGEST else None
    if not _fits_volatility(fixed):
        return _pace_alone(mean_duration)
    is_usable = 2 <= events < 1e9 and 0 < ratio < 1e6
    ratios = (VarianceRatio(events=events, ratio=ratio),) if is_usable else ()
    return Traits(variance_ratios=ratios, mean_duration=mean_duration)


def _pace_alone(mean_duration: float | None) -> Traits | None:
    return Traits(jumps=JumpLaw(), mean_duration=mean_duration) if mean_duration else None


def fits_pace(fixed: Collection[str]) -> bool:
    return "omega" not in fixed


def _fits_volatility(fixed: Collection[str]) -> bool:
    return any(name not in fixed for name in ("a1", "theta", "gamma", "mu"))
