"""A model as the engine runs it: a few compiled functions over plain float64 arrays.

Every function starts with the same three arrays. `theta` holds one symbol's packed parameters and
is never written. `state` is that symbol's whole memory: snapshots store it, so its layout is part
of the snapshot format, and only `start` and `step` write it. `work` is scratch that is shared by
all symbols and means nothing between calls. Times are wall-clock seconds with the seasonal factor
put back, so a model keeps the event's NEXT_SEASON in its state.
"""

from collections.abc import Callable
from dataclasses import dataclass

from intertick.numerics.jit import Floats


@dataclass(frozen=True)
class Request:
    """What a forecaster publishes, so that a model can prepare for it."""

    horizons: tuple[float, ...] = ()  # seconds, rising
    horizon_names: tuple[str, ...] = ()  # as written in the config: "100ms"
    quantiles: tuple[float, ...] = ()  # rising
    steps: tuple[int, ...] = ()  # rising
    bars: bool = False  # the values are bars' measures, which may be zero


@dataclass(frozen=True)
class Kernels:
    """The compiled functions of one kind of model."""

    # (theta, state, work): fill a zeroed state. A `step` always follows before any forecast.
    start: Callable[[Floats, Floats, Floats], None]
    # (theta, state, work, event): learn from the spell that ended, if the event's VALUE is not
    # NaN, then predict the spell that starts. The event's columns are in estimation/spells.py.
    step: Callable[[Floats, Floats, Floats, Floats], None]
    # (theta, state, work, x): ln P(next spell > x) for x >= 0. Never NaN, and never rising.
    log_survivor: Callable[[Floats, Floats, Floats, float], float]
    # (theta, state, work, wait, n): expected time from now until the n-th next event, when the
    # open spell has lasted `wait` so far. n is 1 or one of the request's steps. NaN if infinite.
    time_to: Callable[[Floats, Floats, Floats, float, int], float]
    # (theta, state, work, j): the request's j-th quantile of the next spell, before any wait.
    # Without it, and after a wait, the engine inverts `log_survivor`.
    quantile: Callable[[Floats, Floats, Floats, int], float] | None = None
    # (theta, state, work, out): write the model's own fields, in order. NaN is published as null.
    own_fields: Callable[[Floats, Floats, Floats, Floats], None] | None = None


@dataclass(frozen=True)
class Filter:
    """One symbol's fitted model, packed for its kernels."""

    kernels: Kernels
    theta: Floats
    state_size: int
    # Names what the state means, as in "acd linear 1 1". After a refit the state is carried over
    # when this and its size are unchanged. Snapshots store it.
    shape: str
    work_size: int = 0
    fields: tuple[str, ...] = ()
