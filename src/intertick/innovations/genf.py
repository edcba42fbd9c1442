"""The generalised F law's kernels, in a form that keeps its digits at every limit.

With δ² = 1/m + eta, the standardised z is ln F / δ, for F with 2m and 2/eta degrees of freedom. Its
density falls like e^(z / left) on one side and e^(-z / right) on the other, where left = 1 / (m δ)
and right = eta / δ add up to δ:

    g(z) = -ln((left e^(-right z) + right e^(left z)) / δ) / (left right)

That is the generalised gamma's g at right = 0, and the lognormal's at left = 0 too. Swapping left
and right turns z into -z.
"""

import math
from collections.abc import Callable

import numpy as np

from intertick.numerics.jit import kernel
from intertick.numerics.special import (
    exp_remainder,
    exp_remainder_and_slope,
    log1mexp,
)
from intertick.numerics.vector_math import stand_alone

# Once either exponent in g passes this, g is a straight line to the last digit.
_STRAIGHT = 200.0
_MOST_TERMS = 2000
# Where δ and |z| are below these the continued fraction is slow, and z is nearly normal...
_NEARLY_NORMAL, _CENTRE = 0.07, 3.0
# ...so that Gauss-Legendre quadrature over the next 10 units gives its whole tail.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(26)
_NODES, _WEIGHTS = 5 * (_NODES + 1), 5 * _WEIGHTS


# These two stay out of the other laws' code. A kernel would inherit its caller's `forceinline`.
@kernel(forceinline=False)
def log_shape(left: float, right: float, z: float) -> tuple[float, float]:
    """g(z) and its derivative."""
    stand_alone()
    at = _STRAIGHT / left if left * z > _STRAIGHT else z
    at = -_STRAIGHT / right if -right * z > _STRAIGHT else at
    rising, falling = left * exp_remainder(left * at), right * exp_remainder(-right * at)
    excess = left * right * at * at * (rising + falling) / (left + right)
    by_z = -at * (1.0 + at * (left * rising - right * falling) / (left + right)) / (1.0 + excess)
    return by_z * (z - at) - math.log1p(excess) / (left * right), by_z


def shape_scores_with(
    remainder: Callable[[float], tuple[float, float]], log1p: Callable[[float], float]
) -> Callable[[float, float, float], tuple[float, float, float, float]]:
    """A kernel for g(z) and its derivatives in z, left and right.

    It is built from `exp_remainder_and_slope` and `log1p`, or from versions that vectorise.
    """

    @kernel(forceinline=True)
    def shape_scores(left: float, right: float, z: float) -> tuple[float, float, float, float]:
        at = _STRAIGHT / left if left * z > _STRAIGHT else z
        at = -_STRAIGHT / right if -right * z > _STRAIGHT else at
        (rising, by_rising), (falling, by_falling) = remainder(left * at), remainder(-right * at)
        inverse = 1.0 / (left + right)
        excess = left * right * inverse * at * at * (left * rising + right * falling)
        logarithm, damping = log1p(excess), 1.0 / (1.0 + excess)
        g = -logarithm * (1.0 / (left * right))
        by_z = 1.0 + at * inverse * (left * left * rising - right * right * falling)
        by_z *= -at * damping
        by_product = g * g * remainder(-logarithm)[0]
        gap, weight = (rising - falling) * inverse, at * at * inverse * damping
        by_left = right * by_product - weight * (right * gap + left * at * by_rising)
        by_right = left * by_product + weight * (left * gap + right * at * by_falling)
        beyond = by_z * (z - at)
        by_left -= beyond * by_z if z < at else 0.0
        by_right += beyond * by_z if z > at else 0.0
        return g + beyond, by_z, by_left, by_right

    return shape_scores


shape_scores = shape_scores_with(exp_remainder_and_slope, math.log1p)


@kernel(forceinline=False)
def log_tail(left: float, right: float, z: float, log_density: float, by_z: float) -> float:
    """ln P(Z > z), given the log of z's density there and its derivative.

    It is I_x(a, b), an incomplete beta function whose front factor is that density over δ.
    """
    stand_alone()
    delta = left + right
    a, b = 1.0 / (right * delta), 1.0 / (left * delta)
    # `pull` is a - (a + b) x, without its cancellation.
    odds, pull = right / left * math.exp(delta * z), -by_z / delta
    x = 1.0 / (1.0 + odds)
    mirrored = pull + 1.0 < 2.0 * x
    if mirrored:
        a, b, x, pull = b, a, odds * x, -pull
    if delta < _NEARLY_NORMAL and abs(z) < _CENTRE:
        outward, g, total = -1.0 if mirrored else 1.0, log_shape(left, right, z)[0], 0.0
        for i in range(len(_NODES)):
            total += _WEIGHTS[i] * math.exp(log_shape(left, right, z + outward * _NODES[i])[0] - g)
    else:
        # Lentz's method on the even part of DLMF 8.17.22, whose own terms cancel when a is huge.
        fraction = upper = a * (pull + 1.0) / (a + 1.0)
        lower = change = n = 0.0
        while abs(change - 1.0) > 5e-16 and n < _MOST_TERMS:
            factor = x / (a + (2.0 * n + 1.0))
            above = (a + n) * (a + b + n) * factor
            n += 1.0
            term = n * (b - n) * factor
            below = n + term + (a + n) * (pull + 1.0 + n * (2.0 - x)) / (a + 2.0 * n + 1.0)
            lower = 1.0 / (below + above * term * lower)
            upper = below + above * term / upper
            change = upper * lower
            fraction *= change
        total = 1.0 / (delta * fraction)
    value = log_density + math.log(total)
    return log1mexp(value) if mirrored else value


@kernel(forceinline=True)
def log_biased_tail(
    left: float, right: float, sigma: float, z: float, log_density: float, by_z: float
) -> float:
    """ln E[ε; Z > z], given ln of ε times z's density, and the derivative of g.

    The size-biased law is a generalised F with m + 1/a and 1/eta - 1/a, whose own z is `moved`.
    """
    delta, wider, narrower = left + right, 1.0 + sigma * left, 1.0 - sigma * right
    stretch = math.sqrt(delta / (left / wider + right / narrower))
    moved = stretch * (z + math.log1p(-sigma * delta / wider) / delta)
    left, right = stretch * left / wider, stretch * right / narrower
    return log_tail(left, right, moved, log_density - math.log(stretch), (by_z + sigma) / stretch)


@kernel
def upper_quantile(left: float, right: float, constant: float, chance: float) -> float:
    """The z with P(Z > z) = chance <= 1/2, where ln of z's density is `constant` + g(z).

    The log tail is concave, so Newton's steps from beyond the root fall to it without overshooting.
    """
    target = math.log(chance)
    # The tail is at most e^g, so this ends beyond the root. Its steps are short where g plunges.
    z = 1.0 / (1.0 + left)
    g, by_z = log_shape(left, right, z)
    while g > target:
        z += 1.0 / (left + 1.0 / z) if left * z < 50.0 else (target - 1.0 - g) / by_z
        g, by_z = log_shape(left, right, z)
    for _ in range(100):
        g, by_z = log_shape(left, right, z)
        tail = log_tail(left, right, z, constant + g, by_z)
        step = (tail - target) * math.exp(tail - constant - g)
        z += step
        if abs(step) < 1e-9:
            break
    return z
