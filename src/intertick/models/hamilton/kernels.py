"""The Hamilton filter as the engine runs it."""

import math
from typing import Any

import numpy as np

from intertick.estimation.spells import EVENT
from intertick.models.filter import Filter, Kernels, Request
from intertick.models.hamilton import mixture
from intertick.models.hamilton.chains import dot, slow_probabilities, update
from intertick.models.hamilton.emissions import burr_densities, burr_powers, densities
from intertick.models.hamilton.mixture import MIXTURE
from intertick.models.hamilton.process import Process
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part, row_of

THETA = Layout(
    parts=[
        "mixture",
        "odds",  # that each filtered chain switches
        "log_means",  # of the durations in each combination of the chains
        "means",
        "powers",  # for the Burr shortcut; empty where that does not apply
        "steps",
        "later",  # a row of `Process.later_sums` for each of the steps
        "folded",  # the regime probabilities of the chains that are not filtered
    ]
)
# The state is this, then the belief: the predictive probability of each of the 2^k combinations
# of the filtered chains.
STATE = Layout("seasonal_factor")
_BELIEF = len(STATE)
# The places in `work` for one log duration and its peak.
_SERIES_AND_PEAK = 2


def pack_filter(whole: Process, kept: int, request: Request, kind: str) -> Filter:
    """The filter of the first `kept` chains, with the others at their mean."""
    process, k, states = whole.folded(kept), len(whole.spreads), 2**kept
    log_means = process.log_means
    theta = THETA.pack(
        mixture=mixture.pack(process),
        odds=process.odds,
        log_means=log_means,
        means=np.exp(log_means),
        powers=burr_powers(process.law, log_means),
        steps=request.steps,
        later=[process.later_sums(n) for n in request.steps],
        folded=np.full(k - kept, 0.5),
    )
    return Filter(
        KERNELS,
        theta,
        state_size=_BELIEF + states,
        state_label=f"{kind} filter {kept}",
        work_size=_SERIES_AND_PEAK + (3 * len(process.jumps) + 1) * states,
        fields=tuple(f"regime_{j}" for j in range(1, k + 1)),
    )


def describe(theta: Floats, state: Floats) -> dict[str, Any]:
    means, folded = part(theta, THETA.means), part(theta, THETA.folded)
    regimes = np.empty(len(means).bit_length() - 1 + len(folded))
    own_fields(theta, state, np.empty(len(means)), regimes)
    probabilities = state[_BELIEF:].copy()
    return {"probabilities": probabilities, "means": means.copy(), "regimes": regimes}


@kernel(inline="always")
def _belief(theta: Floats, state: Floats) -> Floats:
    return state[_BELIEF : _BELIEF + len(part(theta, THETA.means))]


@kernel
def start(theta: Floats, state: Floats, work: Floats) -> None:
    belief = _belief(theta, state)
    for s in range(len(belief)):
        belief[s] = 1.0 / len(belief)


@kernel
def step(theta: Floats, state: Floats, work: Floats, event: Floats) -> None:
    state[STATE.seasonal_factor] = event[EVENT.next_season]
    if math.isnan(event[EVENT.value]):
        return
    own = part(theta, THETA.mixture)
    law, log_jumps = part(own, MIXTURE.law), part(own, MIXTURE.log_jumps)
    chances = part(own, MIXTURE.chances)
    belief, powers = _belief(theta, state), part(theta, THETA.powers)
    density, rest = work[: len(belief)], work[len(belief) :]
    ln_x = math.log(event[EVENT.value] / event[EVENT.season])
    evidence = 0.0
    if len(powers) and burr_densities(law, powers, log_jumps, chances, ln_x, work):
        evidence = dot(belief, density)
    if not evidence > 1e-100:
        # `densities` takes a series of spells, so make one of this spell.
        series, peaks, tables = rest[:1], rest[1:_SERIES_AND_PEAK], rest[_SERIES_AND_PEAK:]
        series[0] = ln_x
        log_means = part(theta, THETA.log_means)
        densities(law, log_means, log_jumps, chances, series, peaks, density, tables)
        evidence = dot(belief, density)
    update(part(theta, THETA.odds), belief, density, evidence)


@kernel
def log_survivor(theta: Floats, state: Floats, work: Floats, x: float) -> float:
    belief = _belief(theta, state)
    return mixture.log_survivor(
        part(theta, THETA.mixture),
        part(theta, THETA.log_means),
        belief,
        work,
        x / state[STATE.seasonal_factor],
    )


@kernel
def time_to(theta: Floats, state: Floats, work: Floats, wait: float, n: int) -> float:
    belief, steps = _belief(theta, state), part(theta, THETA.steps)
    if wait > 0.0:
        time = mixture.time_left(
            part(theta, THETA.mixture),
            part(theta, THETA.log_means),
            belief,
            work,
            wait / state[STATE.seasonal_factor],
        )
        belief = work[: len(belief)]
    else:
        time = dot(belief, part(theta, THETA.means))
    for i in range(len(steps)):
        if steps[i] == n:
            time += dot(belief, row_of(part(theta, THETA.later), len(belief), i))
    return state[STATE.seasonal_factor] * time


@kernel
def own_fields(theta: Floats, state: Floats, work: Floats, out: Floats) -> None:
    kept, folded = len(part(theta, THETA.odds)), part(theta, THETA.folded)
    slow_probabilities(_belief(theta, state), work, out[:kept])
    for j in range(len(folded)):
        out[kept + j] = folded[j]


KERNELS = Kernels(start, step, log_survivor, time_to, own_fields=own_fields)
