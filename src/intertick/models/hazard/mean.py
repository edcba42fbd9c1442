"""The mean of a binned law, computed for all bins at once so that LLVM vectorises it.

It equals `binned.mean_residual_life` with no wait, which would cost as much as the rest of a step.
"""

from intertick.models import binned
from intertick.numerics import vector_math
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import part, row_of

# So many terms give 13 digits up to this cumulative hazard.
_TERMS, _MOST_HAZARD = 32, 6.0
# `work` holds h, q and the areas, each with an entry for both ends of every bin.
WORK_ROWS = 3 * 2


@kernel
def mean(grid: Floats, hazards: Floats, work: Floats) -> float:
    """Where H ∝ x^(1/s), ∫_0^x S = x S(x) Σ_n H(x)^n / ((s + 1) ... (s + n)).

    Each bin takes this at its two ends. The sum is nested, so that it needs one division.
    """
    count = binned.bound_count(grid)
    near = 0
    for k in range(count):
        near += hazards[k] <= _MOST_HAZARD
    if near < 2:
        return binned.mean_residual_life(grid, hazards, 0.0)

    # Lane k is the upper end of bin k, and lane `near` + k its lower end.
    lanes = 2 * near
    h, q, areas = row_of(work, lanes, 0), row_of(work, lanes, 1), row_of(work, lanes, 2)
    log_bounds, head = part(grid, binned.GRID.log_bounds), grid[binned.GRID.head]
    for k in range(near):
        areas[k] = vector_math.log(hazards[k])
    h[0], h[near] = hazards[0], 0.0
    q[0] = q[near] = head / (1 + head)
    for k in range(1, near):
        rise = areas[k] - areas[k - 1]
        q[k] = q[near + k] = rise / (rise + max(log_bounds[k] - log_bounds[k - 1], 1e-15))
        h[k], h[near + k] = hazards[k], hazards[k - 1]
    for lane in range(lanes):
        areas[lane] = _nested_sum(h[lane], q[lane]) * vector_math.exp(-h[lane])

    last = binned.bound_at(grid, near - 1)
    total = vector_math.exp(-hazards[near - 1]) * binned.mean_residual_life(grid, hazards, last)
    for k in range(near):
        total += binned.bound_at(grid, k) * areas[k]
        if k > 0:
            total -= binned.bound_at(grid, k - 1) * areas[near + k]
    return total


@kernel(forceinline=True)
def _nested_sum(h: float, q: float) -> float:
    """With q = 1 / (s + 1), each factor h / (s + n) is h q / (1 + (n - 1) q): no overflow."""
    numerator = denominator = 1.0
    for n in range(_TERMS):
        denominator *= 1.0 + (_TERMS - 1 - n) * q
        numerator = denominator + h * q * numerator
    return numerator / denominator
