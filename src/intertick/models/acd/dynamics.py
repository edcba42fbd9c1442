"""What the coefficients imply: persistence, the long-run ψ, and a log variant's later means."""

import math
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from intertick.innovations import log_moment, mean_log
from intertick.innovations.moments import log_exponential_moments
from intertick.numerics.jit import Floats

Variant = Literal["linear", "log1", "log2"]
VARIANTS: tuple[str, ...] = get_args(Variant)


@dataclass(frozen=True)
class Dynamics:
    """An ACD's coefficients and its packed law. kernels.py defines the variants and driver d."""

    variant: Variant
    omega: float
    alpha: Floats
    beta: Floats
    law: Floats
    positive: bool = True
    gamma: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def persistence(self) -> float:
        """Below 1 when stationary: the largest root of E[h]'s recursion.

        Among coefficients that cannot be negative, their sum says the same and is the custom.
        """
        if self.variant == "linear" and self.positive:
            return self.total
        weights = np.zeros(max(len(self.alpha), len(self.beta)))
        weights[: len(self.beta)] = self.beta
        if self.variant == "linear":
            weights[: len(self.alpha)] += self.alpha
        return float(np.abs(np.roots([1.0, *-weights])).max(initial=0.0))

    @property
    def total(self) -> float:
        return float(self.alpha.sum() + self.beta.sum())

    @property
    def held(self) -> int:
        """For how many spells after the first ψ stays at its start, as it does in R's ACDm."""
        if self.positive or self.variant != "linear":
            return 0
        return max(len(self.alpha), len(self.beta)) - 1

    @property
    def mean_driver(self) -> float:
        """E[d] in a log variant."""
        return mean_log(self.law) if self.variant == "log1" else 1.0

    @property
    def typical_psi(self) -> float:
        """E[ψ], or exp E[ln ψ] for a log variant. If not stationary, ψ from ω alone."""
        stationary = self.persistence < 1
        if self.variant == "linear":
            return self.omega / (1 - self.total) if stationary and self.total < 1 else self.omega
        log_psi = self.omega
        if stationary:
            log_psi = (log_psi + self.alpha.sum() * self.mean_driver) / (1 - self.beta.sum())
        return math.exp(min(max(log_psi, -200.0), 200.0))

    def moment_factors(self, count: int) -> Floats:
        """Π_(j<=k) E[exp(θ_j (d - E[d]))] for k = 1 to `count`; θ_j is ln ψ's response at lag j.

        This is the factor by which k unknown drivers raise the expected ψ above the ψ that their
        means would give. Infinite once one of those moments is.
        """
        if self.variant == "linear" or count < 1:
            return np.empty(0)
        responses = np.zeros(count)
        responses[: len(self.alpha)] = self.alpha[:count]
        for k in range(1, count):
            earlier = responses[k - 1 :: -1][: len(self.beta)]
            responses[k] = np.clip(responses[k] + self.beta[: len(earlier)] @ earlier, -1e6, 1e6)
        if self.variant == "log1":
            logs = np.array([log_moment(self.law, float(response)) for response in responses])
        else:
            logs = log_exponential_moments(self.law, responses)
        with np.errstate(over="ignore"):
            return np.exp(np.cumsum(logs - responses * self.mean_driver))


def overreacts(alpha: Floats, beta: Floats) -> bool:
    """Whether a linear ψ more than doubles some lasting pattern in x, or opposes it as much.

    Its gain α(z) / (1 - β(z)) peaks at the frequencies of the βs' roots. Among stationary
    models whose coefficients are not negative, it is below 1.
    """
    roots = np.roots([1.0, *-beta])
    if (np.abs(roots) > 1 - 1e-7).any():
        return True
    z = np.exp(1j * np.append(np.angle(roots), 0.0))
    gains = np.polyval([*alpha[::-1], 0.0], z) / np.polyval([*-beta[::-1], 1.0], z)
    return bool(np.abs(gains).max() > 2 or gains[-1].real < -1)
