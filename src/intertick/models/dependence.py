"""Whether the durations depend on their past at all. If they do not, β is not identified.

With every α at 0, any β gives a constant mean, so the usual z of α has no normal law. The score
test of α = 0 is therefore taken at its largest over β, and judged by Davies's bound.
"""

import math

import numpy as np

from intertick.numerics.jit import Floats, kernel

LEVEL = 0.05
# The grid is even in atanh β, in which the statistics' correlation is sech of the distance.
_SPACING = 0.35
# A long series is spared the whole test if this many of its spells leave no doubt.
HEAD, NO_DOUBT = 10_000, 1e-6


def doubts_on_memory(values: Floats, parameter: str) -> list[str]:
    """A note if the values seem independent, for a model with no exact test of its own."""
    for part in (values[:HEAD], values) if len(values) > 2 * HEAD else (values,):
        tamed = np.log1p(part / (part.mean() or 1.0))
        tamed -= tamed.mean()
        p_value = dependence_p_value(tamed, tamed, 1, never_negative=False)
        if p_value < NO_DOUBT:
            break
    note = (
        f"the values show no clear dependence on their past (p = {p_value:.2f}), and without any "
        f"{parameter} is not identified: its size and its z may mean nothing"
    )
    return [note] if p_value >= LEVEL else []


def dependence_p_value(
    surprises: Floats, drivers: Floats, p: int, *, never_negative: bool
) -> float:
    """From each spell's centred score, and the centred driver of `p` lags of the recursion."""
    n = len(surprises)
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
