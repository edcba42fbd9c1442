"""The ECOGARCH(1,1) recursion, written for h = ln σ² = mu + X.

Between events h decays towards μ* = mu - γ λ K / a1, with K = (π λ / 2)^(-1/2); at an event it
jumps. Time Δ is the ACD's residual, and λ is its rate.
"""

import math

import numpy as np

from intertick.errors import InputError
from intertick.numerics.jit import Floats, kernel

# The packed parameters.
A1, THETA, GAMMA, MU, RATE, MU_STAR, START, FLOOR, CEILING, FLOOR_GAIN = range(10)
PACKED_SIZE = 10

# How far h may stray from its start, and how far one return may raise or lower it. Where
# |θ| > γ a return of one sign lowers h, but a crash must not be read as a calm.
REACH = 7.0
LARGEST_RISE, LARGEST_FALL = 5.0, 2.0
# Real returns reach 70 standard deviations. A tiny γ or θ would take thousands of events to undo
# a bad print far beyond that.
LARGEST_JUMP = 100.0
_LARGEST_START = 120.0


def resting_level(values: Floats) -> float:
    """μ*, given a1, theta, gamma, mu and rate."""
    a1, _, gamma, mu, rate = values
    return mu - gamma * math.sqrt(2 * rate / math.pi) / a1


def pack(values: Floats, mean_square: float | None) -> Floats | None:
    """The packed parameters, or None if they put the variance out of range.

    The variance starts at the returns' mean square; without one, X starts at 0.
    """
    a1, mu, rate, mu_star = values[A1], values[MU], values[RATE], resting_level(values)
    start = mu if mean_square is None else math.log(mean_square * rate)
    if abs(start) > _LARGEST_START or mu_star > start + REACH:
        return None
    v = np.array([*values, mu_star, start, start - REACH, start + REACH, 0.0])
    if mu_star < v[FLOOR]:
        v[FLOOR_GAIN] = math.exp(v[FLOOR]) * (1 - _kummer(rate / a1, mu_star - v[FLOOR]))
    return v


def checked_pack(values: Floats, mean_square: float | None) -> Floats:
    v = pack(values, mean_square)
    if v is None:
        raise InputError(
            f"mu = {values[MU]:g} is out of range; it should be near the logarithm of the "
            "returns' mean square"
        )
    return v


@kernel
def decayed(v: Floats, h: float, delta: float) -> float:
    """h⁻ = μ* + exp(-a1 Δ) (h - μ*), the log variance just before the next jump (eq. 3.2)."""
    return max(h + math.expm1(-v[A1] * delta) * (h - v[MU_STAR]), v[FLOOR])


@kernel
def _limited(move: float) -> tuple[float, float]:
    """The move and its slope. It bends within 1 of a limit, to keep the likelihood smooth."""
    straight = min(max(move, 1 - LARGEST_FALL), LARGEST_RISE - 1)
    shrink = 1 / (1 + abs(move - straight))
    return straight + (move - straight) * shrink, shrink**2


@kernel
def jumped(v: Floats, h: float, z: float) -> float:
    """h = h⁻ + θ Z + γ |Z| (eq. 3.4), within the limits."""
    z = min(max(z, -LARGEST_JUMP), LARGEST_JUMP)
    move = _limited(v[THETA] * z + v[GAMMA] * abs(z))[0]
    return min(max(h + move, v[FLOOR]), v[CEILING])


@kernel
def observe(v: Floats, h: float, delta: float, r: float) -> tuple[float, float, float]:
    """One event: returns h⁻, Z = r / σ and the new h."""
    before = decayed(v, h, delta)
    z = r * math.exp(-0.5 * before)
    return before, z, jumped(v, before, z)


@kernel
def next_variance(v: Floats, h: float) -> float:
    """E[exp(h⁻)] / λ over the wait Δ ~ Exp(λ) that has yet to happen.

    With s = λ / a1, exp(-a1 Δ) is Beta(s, 1), so the mean is exp(h) M(1, s + 1, μ* - h). The wait
    has no memory, so the floor adds a constant times the chance that the decay reaches it.
    """
    s = v[RATE] / v[A1]
    mean = math.exp(h) * _kummer(s, v[MU_STAR] - h)
    if v[MU_STAR] < v[FLOOR]:
        mean += v[FLOOR_GAIN] * ((v[FLOOR] - v[MU_STAR]) / (h - v[MU_STAR])) ** s
    return mean / v[RATE]


@kernel
def _kummer(s: float, z: float) -> float:
    """Kummer's M(1, s + 1, z): its series for z ≥ 0, where no terms cancel, else a fraction."""
    if z >= 0:
        total = term = 1.0
        for n in range(1, 1000):
            term *= z / (s + n)
            total += term
            if term < 1e-13 * total:
                break
        return total
    # Lentz's method on s / (s - z + z / (s + 1 - z + 2 z / (s + 2 - z + ...))).
    fraction = c = s - z
    d = 0.0
    for n in range(1, 200):
        a, b = n * z, s + n - z
        d = 1 / (b + a * d)
        c = b + a / c
        fraction *= c * d
        if abs(c * d - 1) < 1e-13:
            break
    return s / fraction


@kernel
def quasi_likelihood(
    v: Floats, deltas: Floats, returns: Floats, z: Floats, scores: Floats
) -> float:
    """Eq. 3.5 with its constant. Writes each Z, and each score in (a1, θ, γ, μ*)."""
    h, total = v[START], 0.0
    by_a1 = by_theta = by_gamma = by_mu = 0.0  # derivatives of h
    for i in range(len(returns)):
        before, z[i], after = observe(v, h, deltas[i], returns[i])
        total -= 0.5 * (before + v[RATE] * z[i] ** 2)

        kept = math.exp(-v[A1] * deltas[i])
        free = before > v[FLOOR]
        by_a1 = free * kept * (by_a1 - deltas[i] * (h - v[MU_STAR]))
        by_theta *= free * kept
        by_gamma *= free * kept
        by_mu = free * (kept * by_mu + 1 - kept)
        slope = 0.5 * (v[RATE] * z[i] ** 2 - 1)
        scores[i, 0], scores[i, 1] = slope * by_a1, slope * by_theta
        scores[i, 2], scores[i, 3] = slope * by_gamma, slope * by_mu

        jump = min(max(z[i], -LARGEST_JUMP), LARGEST_JUMP)
        move = v[THETA] * jump + v[GAMMA] * abs(jump)
        if not v[FLOOR] < after < v[CEILING]:
            by_a1 = by_theta = by_gamma = by_mu = 0.0
        else:
            bend = _limited(move)[1]
            carried = 1 - 0.5 * bend * move if jump == z[i] else 1.0
            by_a1 *= carried
            by_theta = carried * by_theta + bend * jump
            by_gamma = carried * by_gamma + bend * abs(jump)
            by_mu *= carried
        h = after
    return total + 0.5 * len(returns) * math.log(v[RATE] / (2 * math.pi))


@kernel
def generate(v: Floats, deltas: Floats, jumps: Floats, returns: Floats) -> None:
    """Write the returns σ Z that the waits and jumps give."""
    h = v[START]
    for i in range(len(returns)):
        before = decayed(v, h, deltas[i])
        returns[i] = math.exp(0.5 * before) * jumps[i]
        h = jumped(v, before, jumps[i])
