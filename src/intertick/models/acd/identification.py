"""Whether the durations depend on their past at all. If they do not, β is not identified.

With every α at 0, any β gives a constant mean, so the usual z of α has no normal law. The score
test of α = 0 is therefore taken at its largest over β, and judged by Davies's bound.
"""

import math

import numpy as np

from intertick.models.acd.dynamics import Dynamics
from intertick.models.acd.likelihood import law_scores
from intertick.models.acd.sample import Sample
from intertick.numerics.jit import Floats, kernel

LEVEL = 0.05
# The grid is even in atanh β, in which the statistics' correlation is sech of the distance.
_SPACING = 0.35
# A long series is spared the whole test if this many of its spells leave no doubt.
_HEAD, _NO_DOUBT = 10_000, 1e-6


def constant_mean_p_value(dynamics: Dynamics, sample: Sample, exponential: bool) -> float:
    """The chance of so much apparent dependence in independent durations."""
    if len(sample) > 2 * _HEAD:
        early = constant_mean_p_value(dynamics, sample.head(_HEAD), exponential)
        if early < _NO_DOUBT:
            return early
    surprises, drivers = _under_a_constant_mean(dynamics, sample, exponential)
    p, n = len(dynamics.alpha), len(sample)
    never_negative = dynamics.variant == "linear" and dynamics.positive
    # A memory of more than a tenth of the series cannot be told from a trend.
    last = math.atanh(min(1 - 10 / n, 0.999))
    first = 0.0 if never_negative else -last
    betas = np.tanh(np.linspace(first, last, math.ceil((last - first) / _SPACING) + 1))
    sums, products = np.zeros((len(betas), p)), np.zeros((len(betas), p, p))
    _add_scores(surprises, drivers, betas, np.zeros(p), sums, products)
    products += 1e-9 * products * np.eye(p) + 1e-300 * np.eye(p)
    statistics = (sums * np.linalg.solve(products, sums[..., None])[..., 0]).sum(axis=1)
    if never_negative:
        statistics[(sums <= 0).all(axis=1)] = 0.0
    largest = float(statistics.max())
    if not largest > 0:
        return 1.0
    bound = _davies_bound(largest, p, last - first)
    return min(bound / 2 if never_negative and p == 1 else bound, 1.0)


def _davies_bound(level: float, degrees: int, length: float) -> float:
    """P(χ² > level) at one β, plus the expected number of upward crossings along the others."""
    half = level / 2
    tail = math.erfc(math.sqrt(half)) if degrees % 2 else 0.0
    for k in range(degrees, 1, -2):
        tail += math.exp((k / 2 - 1) * math.log(half) - half - math.lgamma(k / 2))
    crossings = math.exp((degrees - 1) / 2 * math.log(half) - half - math.lgamma(degrees / 2))
    return tail + length * crossings / math.sqrt(math.pi)


def _under_a_constant_mean(
    dynamics: Dynamics, sample: Sample, exponential: bool
) -> tuple[Floats, Floats]:
    """Each spell's score in ln ψ, and its driver, both centred."""
    scales = np.exp(sample.effects(dynamics.gamma)) if len(dynamics.gamma) else 1.0
    scales = scales * (np.mean(sample.filled / scales) or 1.0)
    errors, of_log = sample.lower / scales, dynamics.variant == "log1"
    if exponential and sample.upper is None:
        surprises, drivers = errors, np.log(errors) if of_log else errors
    else:
        high = None if sample.upper is None else sample.upper / scales
        surprises, drivers = law_scores(dynamics.law, errors, high, of_log)
    return surprises - surprises.mean(), drivers - drivers.mean()


@kernel
def _add_scores(
    surprises: Floats,
    drivers: Floats,
    betas: Floats,
    memory: Floats,
    sums: Floats,
    products: Floats,
) -> None:
    """For each β, the sum of the αs' scores at α = 0, and of their outer products."""
    p = len(memory)
    for k in range(len(betas)):
        for a in range(p):
            memory[a] = 0.0
        for i in range(len(surprises)):
            for a in range(p):
                score = surprises[i] * memory[a]
                sums[k, a] += score
                for b in range(p):
                    products[k, a, b] += score * surprises[i] * memory[b]
            for a in range(p - 1, 0, -1):
                memory[a] = memory[a - 1]
            memory[0] = betas[k] * memory[0] + drivers[i]
