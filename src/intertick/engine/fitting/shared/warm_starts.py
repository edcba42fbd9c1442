"""What a shared filter learns of a symbol from its training events."""

from collections.abc import Callable
from functools import cache

import numpy as np

from intertick.engine.stored.fits import WarmStart
from intertick.estimation.spells import Spells
from intertick.events.clocks import FittedClock
from intertick.models.filter import Kernels
from intertick.models.series import new_state
from intertick.models.shared import SharedFilter
from intertick.numerics.jit import Floats, kernel


def warm_start(packed: SharedFilter, events: Floats, clock: FittedClock | None) -> WarmStart | None:
    """None if the events left a NaN in the state, so that the symbol is better off cold."""
    state, work = new_state(packed)
    _stepper(packed.kernels)(packed.theta, state, work, events)
    values = state[list(packed.warm_places)]
    if np.isnan(values).any():
        return None
    return WarmStart.of(int(Spells(events).closed.sum()), values, clock)


@cache
def _stepper(kernels: Kernels) -> Callable[..., None]:
    step = kernels.step

    @kernel
    def run(theta: Floats, state: Floats, work: Floats, events: Floats) -> None:
        for i in range(len(events)):
            step(theta, state, work, events[i])

    return run
