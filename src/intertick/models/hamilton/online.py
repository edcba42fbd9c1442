"""The Hamilton filter as the engine runs it.

The state is the open spell's seasonal factor, then the predictive probability of each of the
2^k combinations of the filtered chains.
"""

import math
from typing import Any

import numpy as np

from intertick.estimation.spells import NEXT_SEASON, SEASON, VALUE
from intertick.models.filter import Filter, Kernels, Request
from intertick.models.hamilton import mixture
from intertick.models.hamilton.chains import dot, slow_probabilities, update
from intertick.models.hamilton.emissions import burr_densities, burr_powers, densities
from intertick.models.hamilton.mixture import CHANCES, LAW, LOG_JUMPS, OWN_PARTS, part
from intertick.models.hamilton.process import Process
from intertick.numerics.jit import Floats, kernel

# POWERS is empty unless the Burr shortcut applies. LATER has a table for each of STEPS.
# FOLDED has the regime probabilities of the chains that are not filtered.
ODDS, LOG_MEANS, MEANS, POWERS, STEPS, LATER, FOLDED = range(OWN_PARTS, OWN_PARTS + 7)


def pack_filter(whole: Process, kept: int, request: Request, kind: str) -> Filter:
    """The filter of the first `kept` chains, with the others at their mean."""
    process, k, states = whole.folded(kept), len(whole.spreads), 2**kept
    log_means = process.log_means
    theta = mixture.pack(
        process,
        process.odds,
        log_means,
        np.exp(log_means),
        burr_powers(process.law, log_means),
        np.array(request.steps),
        np.ravel([process.later_sums(n) for n in request.steps]),
        np.full(k - kept, 0.5),
    )
    return Filter(
        KERNELS,
        theta,
        state_size=1 + states,
        shape=f"{kind} filter {kept}",
        work_size=2 + (3 * len(process.jumps) + 1) * states,
        fields=tuple(f"regime_{j}" for j in range(1, k + 1)),
    )


def describe(theta: Floats, state: Floats) -> dict[str, Any]:
    means, folded = (part.py_func(theta, index) for index in (MEANS, FOLDED))  # type: ignore[attr-defined]
    regimes = np.empty(len(means).bit_length() - 1 + len(folded))
    own_fields(theta, state, np.empty(len(means)), regimes)
    probabilities = state[1 : 1 + len(means)].copy()
    return {"probabilities": probabilities, "means": means.copy(), "regimes": regimes}


@kernel(inline="always")
def _belief(theta: Floats, state: Floats) -> Floats:
    return state[1 : 1 + len(part(theta, MEANS))]


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    belief = _belief(theta, state)
    for s in range(len(belief)):
        belief[s] = 1.0 / len(belief)


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    state[0] = event[NEXT_SEASON]
    if math.isnan(event[VALUE]):
        return
    law, log_jumps, chances = part(theta, LAW), part(theta, LOG_JUMPS), part(theta, CHANCES)
    belief, powers = _belief(theta, state), part(theta, POWERS)
    density, rest = work[: len(belief)], work[len(belief) :]
    ln_x = math.log(event[VALUE] / event[SEASON])
    evidence = 0.0
    if len(powers) and burr_densities(law, powers, log_jumps, chances, ln_x, work):
        evidence = dot(belief, density)
    if not evidence > 1e-100:
        rest[0] = ln_x
        log_means = part(theta, LOG_MEANS)
        densities(law, log_means, log_jumps, chances, rest[:1], rest[1:2], density, rest[2:])
        evidence = dot(belief, density)
    update(part(theta, ODDS), belief, density, evidence)


@kernel
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    belief = _belief(theta, state)
    return mixture.log_survivor(theta, part(theta, LOG_MEANS), belief, work, x / state[0])


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    belief, steps = _belief(theta, state), part(theta, STEPS)
    if wait > 0.0:
        time = mixture.time_left(theta, part(theta, LOG_MEANS), belief, work, wait / state[0])
        belief = work[: len(belief)]
    else:
        time = dot(belief, part(theta, MEANS))
    for i in range(len(steps)):
        if steps[i] == n:
            time += dot(belief, part(theta, LATER)[i * len(belief) :])
    return state[0] * time


@kernel
def own_fields(theta: Floats, state: Floats, work: Floats, out: Floats) -> None:
    kept, folded = len(part(theta, ODDS)), part(theta, FOLDED)
    slow_probabilities(_belief(theta, state), work, out[:kept])
    for j in range(len(folded)):
        out[kept + j] = folded[j]


KERNELS = Kernels(start, step, log_survivor, time_to, own_fields=own_fields)
