"""The kernels for the engine: the ACD's, with the volatility's part after theirs.

After the ACD's theta come the packed volatility parameters, three numbers for each horizon, and
last of all the index at which these begin.
"""

import math
from dataclasses import replace

import numpy as np

from intertick.estimation.spells import NEXT_RETURN_SEASON, RETURN, RETURN_SEASON, SEASON, VALUE
from intertick.models.acd import forecast as acd
from intertick.models.acd.recursion import MEAN, PSI
from intertick.models.driver import new_state
from intertick.models.ecogarch import volatility
from intertick.models.filter import Filter, Request
from intertick.numerics.jit import Floats, kernel

# The end of the state: h, the next return's seasonal factor, and the last return if it is known.
LOG_VARIANCE, NEXT_SCALE, LAST_RETURN, HAS_RETURN = range(-4, 0)
FIELDS = ("log_return", "return_variance", "volatility")


def pack_filter(durations: Filter, packed: Floats, risk: Floats, request: Request) -> Filter:
    """Extend the ACD's filter."""
    names = [f"{stem}_{name}" for name in request.horizon_names for stem in ("sd", "var99")]
    return Filter(
        KERNELS,
        np.concatenate([durations.theta, packed, risk, [len(durations.theta)]]),
        durations.state_size - LOG_VARIANCE,
        f"ecogarch {durations.shape}",
        durations.work_size,
        (*FIELDS, *names),
    )


def trace_fields(packed: Filter, events: Floats) -> dict[str, Floats]:
    """The model's own fields after each event."""
    table = np.empty((len(events), len(packed.fields)))
    _trace(packed.theta, *new_state(packed), events, table)
    return dict(zip(packed.fields, table.T, strict=True))


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    acd.start(theta, state, work)
    state[LOG_VARIANCE] = theta[int(theta[-1]) + volatility.START]


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    v = theta[int(theta[-1]) :]
    # A refit may have moved the limits since the last event.
    h = min(max(state[LOG_VARIANCE], v[volatility.FLOOR]), v[volatility.CEILING])
    known = not math.isnan(event[VALUE]) and math.isfinite(event[RETURN])
    if known:
        delta = event[VALUE] / event[SEASON] / state[PSI]
        h = volatility.observe(v, h, delta, event[RETURN] / event[RETURN_SEASON])[2]
    state[LOG_VARIANCE], state[NEXT_SCALE] = h, event[NEXT_RETURN_SEASON]
    state[LAST_RETURN], state[HAS_RETURN] = event[RETURN] if known else 0.0, known
    acd.step(theta, state, work, event)


@kernel
def own_fields(theta: Floats, state: Floats, work: Floats, out: Floats) -> None:
    v = theta[int(theta[-1]) :]
    h = min(max(state[LOG_VARIANCE], v[volatility.FLOOR]), v[volatility.CEILING])
    variance = volatility.next_variance(v, h) * state[NEXT_SCALE] ** 2
    per_second = variance / state[MEAN]
    out[0] = state[LAST_RETURN] if state[HAS_RETURN] else math.nan
    out[1], out[2] = variance, math.sqrt(per_second)

    season = state[NEXT_SCALE] ** 2 * state[PSI] / state[MEAN]
    sd = loss = 0.0
    for j in range((len(out) - 3) // 2):
        at = volatility.PACKED_SIZE + 3 * j
        # Horizons are fitted one by one, but risk never falls as they lengthen.
        own_sd = math.sqrt(v[at] * per_second + v[at + 1] * season)
        sd, loss = max(sd, own_sd), max(loss, v[at + 2] * own_sd)
        out[3 + 2 * j], out[4 + 2 * j] = sd, loss


@kernel
def _trace(theta: Floats, state: Floats, work: Floats, events: Floats, table: Floats) -> None:
    for i in range(len(events)):
        step(theta, state, work, events[i])
        own_fields(theta, state, work, table[i])


KERNELS = replace(acd.KERNELS, start=start, step=step, own_fields=own_fields)
