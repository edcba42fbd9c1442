"""Durations and returns drawn from a model: the paper's process, or one like the training data."""

import math

import numpy as np

from intertick.models.ecogarch import volatility
from intertick.models.ecogarch.bounce import with_bounce
from intertick.models.ecogarch.jumps import JumpLaw
from intertick.models.ecogarch.settings import Settings
from intertick.models.ecogarch.volatility import VOL
from intertick.models.pace import NO_LIMITS, generate_within, psi_limits
from intertick.numerics.jit import Floats


def draw(
    model: Settings, n: int, random: np.random.Generator, df: float | None = None
) -> tuple[Floats, Floats]:
    v, traits = model._packed_volatility(), model.traits
    rate = float(v[VOL.rate])
    deltas = random.exponential(1 / rate, n)
    if traits is None:
        return model._generate(deltas, _student_jumps(n, random, df) / math.sqrt(rate))

    law = traits.jumps or JumpLaw.implied(v)
    if df is None:
        jumps, moving = law.draw(n, random), 1 - law.zero_share
    else:
        jumps, moving = _student_jumps(n, random, df), 1.0
        # `mu` was fitted to jumps of another mean size.
        gap = law.mean_size - _student_mean_size(df)
        v[VOL.mu_star] += v[VOL.gamma] * math.sqrt(rate) * gap / v[VOL.a1]
    returns = np.empty(n)
    volatility.generate(v, deltas, jumps / math.sqrt(rate), returns)
    recursion, mean = model._acd()._recursion(), traits.mean_duration
    limits = psi_limits(*recursion, mean, 1 / rate) if mean else NO_LIMITS
    durations = generate_within(*recursion, deltas, limits)
    return durations, with_bounce(returns, traits.variance_ratios, moving)


def _student_jumps(n: int, random: np.random.Generator, df: float | None) -> Floats:
    """Of variance 1; normal without `df`."""
    if df is None or df == math.inf:
        return random.standard_normal(n)
    return random.standard_t(df, n) * math.sqrt(1 - 2 / df)


def _student_mean_size(df: float) -> float:
    from scipy.special import poch

    if df == math.inf:
        return JumpLaw().mean_size
    return math.sqrt((df - 2) / math.pi) / float(poch((df - 1) / 2, 0.5))
