"""The features at chosen origins, from the same kernels as the filter runs."""

from collections.abc import Callable

import numpy as np

from intertick.estimation.spells import EVENT
from intertick.models.risk import features
from intertick.models.risk.kernels import FEATURES, RING, observe
from intertick.numerics.jit import Floats, Ints, kernel


def tracer(
    observe: Callable[..., float], read: Callable[..., None], width: int
) -> Callable[[Floats, Floats, Floats, Floats, Ints, Floats], tuple[Floats, Floats]]:
    """For a filter that takes events and reads features with these kernels and this much work."""

    @kernel
    def trace(
        usual: Floats,
        day: Floats,
        state: Floats,
        spare: Floats,
        work: Floats,
        silence: Floats,
        events: Floats,
        lasts: Ints,
        waits: Floats,
        at_events: Floats,
        after_waits: Floats,
    ) -> None:
        taken = 0
        for i in range(len(lasts)):
            while taken <= lasts[i]:
                observe(usual, day, state, work, events[taken], 1.0)
                taken += 1
            read(usual, state, 0.0, at_events[i])
            for place in range(len(state)):
                spare[place] = state[place]
            # The next event tells what was tied to this one.
            for column in range(len(silence)):
                silence[column] = events[taken, column]
            silence[EVENT.elapsed], silence[EVENT.price] = waits[i], silence[EVENT.tied_price]
            observe(usual, day, spare, work, silence, 0.0)
            read(usual, spare, waits[i], after_waits[i])

    def features_from(
        usual: Floats, day: Floats, state: Floats, events: Floats, lasts: Ints, waits: Floats
    ) -> tuple[Floats, Floats]:
        at_events, after_waits = np.zeros((2, len(lasts), width))
        scratch = np.empty_like(state), np.empty(width), np.full(events.shape[1], np.nan)
        trace(usual, day, state, *scratch, events, lasts, waits, at_events, after_waits)
        return at_events, after_waits

    return features_from


@kernel
def _read(usual: Floats, state: Floats, wait: float, x: Floats) -> None:
    features.read(usual, state[FEATURES:RING], wait, x)


_features_from = tracer(observe, _read, features.WIDTH)


def features_at(
    usual: Floats, day: Floats, events: Floats, lasts: Ints, waits: Floats
) -> tuple[Floats, Floats]:
    """The features after each of the events `lasts`, which rise, and again after each wait."""
    state = np.zeros(RING)
    features.start(usual, state[FEATURES:RING])
    return _features_from(usual, day, state, events, lasts, waits)
