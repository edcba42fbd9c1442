"""A model as the engine runs it: a few compiled functions over plain float64 arrays."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from intertick.errors import InputError, quoted
from intertick.numerics.jit import Floats, is_kernel, kernel
from intertick.schema import checked_count

MOST_STEPS = 1000
# The fields that the engine writes. A model may write `volatility`, in place of a price clock's.
_ENGINE_FIELD = re.compile(
    r"symbol|time|forecaster|model_id|seq|duration|value|censored|pit|hazard|waited|p_silence"
    r"|heartbeat|expected_(duration|value|sum_\d+)|p_within_.*|q\d+|time_to_\d+"
)


@dataclass(frozen=True)
class Request:
    """What a forecaster publishes, so that a model can prepare for it. Each list rises.

    Attributes:
        horizons: Those of the `p_within` fields, in seconds.
        horizon_names: The same as the config writes them, such as "100ms".
        quantiles: The levels of the quantiles.
        steps: Each n of the `time_to_<n>` fields.
        bars: Whether the values are bars' measures, which may be zero, and not durations.
        censored: Whether the clock censors spells. It is false under `kind = "auto"`, which
            goes by the training spells instead.
    """

    horizons: tuple[float, ...] = ()
    horizon_names: tuple[str, ...] = ()
    quantiles: tuple[float, ...] = ()
    steps: tuple[int, ...] = ()
    bars: bool = False
    censored: bool = False


# What compiled callers use in place of a kernel that a model does without.


@kernel
def no_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    return math.nan


@kernel
def no_time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    return math.nan


@kernel
def no_quantile(theta: Floats, state: Floats, work: Floats, j: int) -> float:
    return math.nan


@kernel
def no_fields(theta: Floats, state: Floats, work: Floats, out: Floats) -> None:
    return


@dataclass(frozen=True)
class Kernels:
    """The compiled functions of one kind of model, each decorated with `kernel`.

    All start with the same three arrays. `theta` holds one symbol's packed parameters and is never
    written. `state` is that symbol's whole memory, and only `start` and `step` write it. Snapshots
    store it, so its order must not change. `work` is scratch that all symbols share, and means
    nothing between calls. Times are wall-clock seconds with the seasonal factor put back, so a
    model keeps the event's `next_season` in its state.

    A model of prices alone leaves out `log_survivor` and `time_to`. Its duration fields are null.

    Args:
        start: `(theta, state, work)` fills in a zeroed state. A `step` follows before any forecast.
        step: `(theta, state, work, event)` learns from the spell that ended, unless the event's
            `value` is NaN, and then predicts the spell that starts. `EVENT` names the columns.
        log_survivor: `(theta, state, work, x)` is ln P(next spell > x) for x >= 0. It is never
            NaN, and never rises with x.
        time_to: `(theta, state, work, wait, n)` is the expected time from now until the n-th next
            event, when the open spell has lasted `wait`; NaN if that is infinite. n is 1 or one of
            the request's steps.
        quantile: `(theta, state, work, j)` is the request's j-th quantile of the next spell.
            Without it, and after a wait, the engine inverts `log_survivor`.
        own_fields: `(theta, state, work, out)` writes the filter's `fields` to `out`, in order.
            NaN is published as null.
        idle: `(theta, state, work, event)` brings a copy of the state up to now, for a model of
            prices to forecast during a silence. `event` is what a trade at the last price would be.
    """

    start: Callable[[Floats, Floats, Floats], None]
    step: Callable[[Floats, Floats, Floats, Floats], None]
    log_survivor: Callable[[Floats, Floats, Floats, float], float] = field(
        default_factory=lambda: no_survivor
    )
    time_to: Callable[[Floats, Floats, Floats, float, int], float] = field(
        default_factory=lambda: no_time_to
    )
    quantile: Callable[[Floats, Floats, Floats, int], float] | None = None
    own_fields: Callable[[Floats, Floats, Floats, Floats], None] | None = None
    idle: Callable[[Floats, Floats, Floats, Floats], None] | None = None

    @property
    def forecasts_spells(self) -> bool:
        """Whether it forecasts durations or bars, and not prices alone."""
        return self.log_survivor is not no_survivor

    def __post_init__(self) -> None:
        if self.forecasts_spells != (self.time_to is not no_time_to):
            raise InputError("give both log_survivor and time_to, or neither")
        for name, function in vars(self).items():
            if function is not None and not is_kernel(function):
                raise InputError(
                    f"{name} is not compiled; decorate it with intertick.models.kernel"
                )


class BreachCount(NamedTuple):
    """Where a filter's state counts how often one value-at-risk field was passed."""

    field: str
    rate: float  # how often it should be
    checks: int  # the place of the count of horizons that have ended
    breaches: int  # and of the count of those in which it was passed


@dataclass(frozen=True)
class Filter:
    """One symbol's fitted model, packed for its kernels.

    Args:
        kernels: The compiled functions.
        theta: Their parameters, as one array; see `Layout`. It is never stored, so its order is
            free to change.
        state_size: How many floats of state a symbol needs. Compiled code does not check it.
        state_label: Names what the state means, as in "acd linear 1 1". After a refit the state is
            carried over if this and its size are unchanged. Snapshots store it.
        work_size: How many floats of scratch the kernels need.
        fields: The names of the fields that `own_fields` adds to each record.
        breach_counts: Which counts in the state the service turns into metrics of breach rates.
    """

    kernels: Kernels
    theta: Floats
    state_size: int
    state_label: str
    work_size: int = 0
    fields: tuple[str, ...] = ()
    breach_counts: tuple[BreachCount, ...] = ()

    def __post_init__(self) -> None:
        theta = self.theta
        is_array = isinstance(theta, np.ndarray) and theta.dtype == np.float64
        if not (is_array and theta.ndim == 1 and theta.flags.c_contiguous):
            raise InputError(f"theta must be a flat array of float64, not {quoted(theta)}")
        checked_count(self.state_size, "state_size")
        checked_count(self.work_size, "work_size")
        if not isinstance(self.state_label, str):
            raise InputError(f"state_label must be text, not {quoted(self.state_label)}")
        if isinstance(self.fields, str) or len(set(self.fields)) < len(self.fields):
            raise InputError(f"fields must be a tuple of distinct names, not {quoted(self.fields)}")
        for name in self.fields:
            if not isinstance(name, str) or _ENGINE_FIELD.fullmatch(name):
                raise InputError(f"a model's own field cannot be named {quoted(name)}")
        if self.fields and self.kernels.own_fields is None:
            raise InputError("a filter with fields needs an own_fields kernel to write them")

    def _warm(self, state: Floats) -> None:
        """Prepare a zeroed state for `start`. Only a shared fit's filter has anything to write."""
