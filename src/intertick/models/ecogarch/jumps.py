"""The law of the jumps Z in a simulation from a fit.

The fit offsets the normal's E|Z|, and `mu` absorbs the error. Real jumps are often zero, so their
E|Z| is much smaller, and normal draws would lift the log variance by γ λ / a1 times the gap.
"""

import math
from typing import Self

import numpy as np
from pydantic import Field

from intertick.models.ecogarch.volatility import VOL
from intertick.numerics.jit import Floats
from intertick.schema import Validated

_NORMAL_SIZE = math.sqrt(2 / math.pi)
_MOST_ZEROS = 0.995
# With normal jumps, chance alone can put the long-run log variance this far above the sample's.
_CHANCE_EXCESS = 0.1
_LOG_SHAPES = (-12.0, 12.0)


class JumpLaw(Validated):
    """A symmetric law of √λ Z: zero, or else with a gamma square. The defaults give the normal."""

    zero_share: float = Field(0.0, ge=0, lt=1)
    mean_size: float = Field(_NORMAL_SIZE, gt=0, le=1e30)
    mean_square: float = Field(1.0, gt=0, le=1e60)

    @classmethod
    def of(cls, jumps: Floats) -> Self:
        return cls(
            zero_share=float(np.mean(jumps == 0)),
            mean_size=float(np.abs(jumps).mean()),
            mean_square=float(np.mean(jumps**2)),
        )

    @classmethod
    def implied(cls, v: Floats) -> Self:
        """For a fit that kept no law: a normal with the zeros that explain its mean square."""
        shares = np.linspace(0.0, _MOST_ZEROS, 400)
        excess = _log_mean_variance(v, shares) - v[VOL.start]
        if excess[0] < _CHANCE_EXCESS:
            return cls()
        # Too many zeros raise the variance again, by the size of the jumps that are left.
        last = int(np.argmin(excess))
        share = float(np.interp(0.0, excess[last::-1], shares[last::-1]))
        return cls(zero_share=share, mean_size=_NORMAL_SIZE * math.sqrt(1 - share))

    def draw(self, n: int, random: np.random.Generator) -> Floats:
        shape, moving = self._shape(), 1 - self.zero_share
        sizes = np.sqrt(random.gamma(shape, self.mean_square / moving / shape, n))
        chances = [moving / 2, self.zero_share, moving / 2]
        return sizes * random.choice([-1.0, 0.0, 1.0], n, p=chances)

    def _shape(self) -> float:
        """Of the gamma law that gives `mean_size`. The normal's is a half."""
        from scipy.special import poch

        shapes = np.exp(np.linspace(*_LOG_SHAPES, 4801))
        wanted = self.mean_size / math.sqrt(self.mean_square * (1 - self.zero_share))
        return float(np.interp(wanted, poch(shapes, 0.5) / np.sqrt(shapes), shapes))


def _log_mean_variance(v: Floats, zero_shares: Floats) -> Floats:
    """ln E[σ²] in the long run, for jumps that are zero or else normal.

    h is shot noise, so by Campbell's theorem this is μ* + (λ / a1) ∫ (M(u) - 1) / u du over (0, 1),
    where M is the moment generating function of θ Z + γ |Z|.
    """
    from scipy.special import ndtr

    nodes, weights = np.polynomial.legendre.leggauss(24)
    u, moving = (nodes + 1) / 2, 1 - zero_shares
    scaled = np.outer(1 / np.sqrt(v[VOL.rate] * moving), u)
    slopes = [scaled * (v[VOL.gamma] + sign * v[VOL.theta]) for sign in (1, -1)]
    moments = sum(np.exp(np.minimum(a**2 / 2, 500.0)) * ndtr(a) for a in slopes)
    return v[VOL.mu_star] + v[VOL.rate] / v[VOL.a1] * moving * (((moments - 1) / u) @ weights) / 2
