"""The next spell as a scale mixture of one law: its survivor, and what a wait says about it.

The filter and the linear forecast share it. Each supplies the components' log means and weights,
and `mixture`, which holds the law and the jumps. Times here are seasonally adjusted.
"""

import math

import numpy as np

from intertick.innovations import mean_residual
from intertick.models.hamilton.chains import dot, largest, total
from intertick.models.hamilton.emissions import log_tails
from intertick.models.hamilton.process import Process
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout, part
from intertick.numerics.vector_math import exp, stand_alone

MIXTURE = Layout(parts=["law", "log_jumps", "chances"])


def pack(process: Process) -> Floats:
    return MIXTURE.pack(law=process.law, log_jumps=np.log(process.jumps), chances=process.chances)


def work_size(process: Process, components: int) -> int:
    return (len(process.jumps) + 1) * components


@kernel
def _survival(mixture: Floats, weights: Floats, work: Floats) -> float:
    """ln S, from the log tails in `work`. Leaves there P(jump, component | survival)."""
    chances, count = part(mixture, MIXTURE.chances), len(weights)
    tails = work[: len(chances) * count]
    peak = largest(tails)
    for m in range(len(chances)):
        row, chance = tails[m * count :], chances[m]
        for s in range(count):
            # The floor keeps the sum above zero if the longest-lived component has no weight.
            row[s] = (chance * weights[s] + 1e-300) * exp(row[s] - peak)
    mass = total(tails)
    for i in range(len(tails)):
        tails[i] /= mass
    return peak + math.log(mass)


@kernel
def _fill_tails(mixture: Floats, log_means: Floats, work: Floats, x: float) -> None:
    log_jumps, ln_x = part(mixture, MIXTURE.log_jumps), math.log(min(x, 1e300))
    for m in range(len(log_jumps)):
        log_tails(
            part(mixture, MIXTURE.law), log_means, ln_x - log_jumps[m], work[m * len(log_means) :]
        )


@kernel
def _fill_ended(tails: Floats, ended: Floats) -> None:
    """1 - e^u for each log tail u."""
    stand_alone()
    for s in range(len(ended)):
        u = tails[s]
        series = -u * (1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120)))))
        ended[s] = series if u > -0.004 else 1.0 - exp(u)


@kernel
def log_survivor(
    mixture: Floats, log_means: Floats, weights: Floats, work: Floats, x: float
) -> float:
    """ln Σ_m Σ_s chances[m] weights[s] S(x / (jump_m mean_s)), accurate in both tails."""
    if x <= 0.0:
        return 0.0
    _fill_tails(mixture, log_means, work, x)
    chances, count = part(mixture, MIXTURE.chances), len(weights)
    ended = work[len(chances) * count : (len(chances) + 1) * count]
    probability = 0.0
    for m in range(len(chances)):
        _fill_ended(work[m * count :], ended)
        probability += chances[m] * dot(weights, ended)
    return math.log1p(-probability) if probability < 0.99 else _survival(mixture, weights, work)


@kernel
def time_left(
    mixture: Floats, log_means: Floats, weights: Floats, work: Floats, wait: float
) -> float:
    """E[spell - wait | spell > wait]. Leaves the weights given that wait at the head of `work`."""
    _fill_tails(mixture, log_means, work, wait)
    _survival(mixture, weights, work)
    law = part(mixture, MIXTURE.law)
    log_jumps = part(mixture, MIXTURE.log_jumps)
    count = len(weights)
    left = 0.0
    for m in range(len(log_jumps)):
        for s in range(count):
            weight = work[m * count + s]
            if weight > 1e-30:
                mean = math.exp(log_means[s] + log_jumps[m])
                left += weight * mean * mean_residual(law, wait / mean)
            if m:
                work[s] += weight
    return left
