"""The ECOGARCH(1,1) recursion, written for h = ln σ² = mu + X.

Between events h decays towards μ* = mu - γ λ K / a1, with K = (π λ / 2)^(-1/2); at an event it
jumps. Time Δ is the ACD's residual, and λ is its rate.
"""

import math

from intertick.errors import InputError
from intertick.estimation.parameters import Parameter
from intertick.numerics.jit import Floats, kernel
from intertick.numerics.layout import Layout

# With a negative gamma a low variance makes |Z| large and so lowers itself for good.
PARAMETERS = (
    Parameter("a1", lower=1e-4, upper=100.0),
    Parameter("theta", lower=-10.0, upper=10.0),
    Parameter("gamma", lower=0.0, upper=10.0),
    Parameter("mu", lower=-1e6, upper=1e6),
    Parameter("rate", lower=1e-6, upper=1e6),
)
NAMES = tuple(parameter.name for parameter in PARAMETERS)

# The packed parameters, `v`. An array called `values` has only those in NAMES, which come first.
VOL = Layout(
    *NAMES,
    "mu_star",
    "start",  # the first h
    "floor",  # the limits of h
    "ceiling",
    "floor_gain",  # what the floor adds to the next variance, if the decay reaches it
)

# How far h may stray from its start, and how far one return may raise or lower it. Where
# |θ| > γ a return of one sign lowers h, but a crash must not be read as a calm.
REACH = 7.0
LARGEST_RISE, LARGEST_FALL = 5.0, 2.0
# Real returns reach 70 standard deviations. A tiny γ or θ would take thousands of events to undo
# a bad print far beyond that.
LARGEST_JUMP = 100.0
_LARGEST_START = 120.0


def resting_value(values: Floats) -> float:
    """μ*, given a1, theta, gamma, mu and rate."""
    a1, _, gamma, mu, rate = values
    return mu - gamma * math.sqrt(2 * rate / math.pi) / a1


def pack(values: Floats, mean_square: float | None) -> Floats | None:
    """The packed parameters, or None if they put the variance out of range.

    The variance starts at the returns' mean square; without one, X starts at 0.
    """
    a1, mu, rate, mu_star = values[VOL.a1], values[VOL.mu], values[VOL.rate], resting_value(values)
    start = mu if mean_square is None else math.log(mean_square * rate)
    if abs(start) > _LARGEST_START or mu_star > start + REACH:
        return None
    floor, gain = start - REACH, 0.0
    if mu_star < floor:
        gain = math.exp(floor) * (1 - _kummer(rate / a1, mu_star - floor))
    return VOL.pack(
        **dict(zip(NAMES, values, strict=True)),
        mu_star=mu_star,
        start=start,
        floor=floor,
        ceiling=start + REACH,
        floor_gain=gain,
    )


def checked_pack(values: Floats, mean_square: float | None) -> Floats:
    v = pack(values, mean_square)
    if v is None:
        raise InputError(
            f"mu = {values[VOL.mu]:g} is out of range; it should be near the logarithm of the "
            "returns' mean square"
        )
    return v


@kernel
def decayed(v: Floats, h: float, delta: float) -> float:
    """h⁻ = μ* + exp(-a1 Δ) (h - μ*), the log variance just before the next jump (eq. 3.2)."""
    return max(h + math.expm1(-v[VOL.a1] * delta) * (h - v[VOL.mu_star]), v[VOL.floor])


@kernel
def limited(move: float) -> tuple[float, float]:
    """The move and its slope. It bends within 1 of a limit, to keep the likelihood smooth."""
    straight = min(max(move, 1 - LARGEST_FALL), LARGEST_RISE - 1)
    shrink = 1 / (1 + abs(move - straight))
    return straight + (move - straight) * shrink, shrink**2


@kernel
def jumped(v: Floats, h: float, z: float) -> float:
    """h = h⁻ + θ Z + γ |Z| (eq. 3.4), within the limits."""
    z = min(max(z, -LARGEST_JUMP), LARGEST_JUMP)
    move = limited(v[VOL.theta] * z + v[VOL.gamma] * abs(z))[0]
    return min(max(h + move, v[VOL.floor]), v[VOL.ceiling])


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
    s = v[VOL.rate] / v[VOL.a1]
    mean = math.exp(h) * _kummer(s, v[VOL.mu_star] - h)
    if v[VOL.mu_star] < v[VOL.floor]:
        mean += v[VOL.floor_gain] * ((v[VOL.floor] - v[VOL.mu_star]) / (h - v[VOL.mu_star])) ** s
    return mean / v[VOL.rate]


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
def generate(v: Floats, deltas: Floats, jumps: Floats, returns: Floats) -> None:
    """Write the returns σ Z that the waits and jumps give."""
    h = v[VOL.start]
    for i in range(len(returns)):
        before = decayed(v, h, deltas[i])
        returns[i] = math.exp(0.5 * before) * jumps[i]
        h = jumped(v, before, jumps[i])
