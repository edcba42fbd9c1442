"""The process that FHMD and MSMD both are: d = scale × Π (1 ± δ_j) × jump × ε."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from intertick import innovations
from intertick.numerics.jit import Floats, kernel


@dataclass(frozen=True)
class Process:
    """Every factor but `scale` has mean 1, and all are independent."""

    law: Floats  # of ε, packed
    scale: float
    spreads: Floats  # δ_j: chain j multiplies by 1 + δ_j in its slow state, else by 1 - δ_j
    switches: Floats  # the chance that chain j changes state between two spells
    jumps: Floats = field(default_factory=lambda: np.ones(1))
    chances: Floats = field(default_factory=lambda: np.ones(1))  # of each jump

    def folded(self, kept: int) -> "Process":
        """With all but the first `kept` chains replaced by their mean."""
        return replace(self, spreads=self.spreads[:kept], switches=self.switches[:kept])

    @property
    def odds(self) -> Floats:
        return self.switches / (1 - self.switches)

    @property
    def signs(self) -> Floats:
        """For each state (row) and chain: 1 if the chain is slow there, else -1."""
        chains = np.arange(len(self.spreads))
        return 2.0 * (np.arange(2 ** len(chains))[:, None] >> chains & 1) - 1

    @property
    def log_means(self) -> Floats:
        """The log of each state's mean duration."""
        return np.log(self.scale) + np.log1p(self.signs * self.spreads).sum(axis=1)

    def variance(self) -> float:
        """FHMD's eq. 11, where ϑ_j = δ_j²."""
        noise = (1 + innovations.variance(self.law)) * (self.chances @ self.jumps**2)
        return float(self.scale**2 * (noise * np.prod(1 + self.spreads**2) - 1))

    def autocovariance(self, lags: np.ndarray) -> Floats:
        """FHMD's eq. 14, with a λ_j for each chain."""
        terms = self.spreads**2 * (1 - 2 * self.switches) ** lags[..., None]
        shared = self.scale**2 * np.expm1(np.log1p(terms).sum(axis=-1))
        return np.where(lags == 0, self.variance(), shared)

    def later_sums(self, n: int) -> Floats:
        """For each state of one spell, the expected total of the n - 1 spells after it.

        E[ψ_(i+h) | signs σ] = scale Π (1 + σ_j δ_j λ_j^h). Multiplied out, each subset of the
        chains is one geometric series in h, and a Walsh transform adds the subsets up.
        """
        members = self.signs > 0
        ratios = np.where(members, 1 - 2 * self.switches, 1.0).prod(axis=1)
        sums = np.where(members, self.spreads, 1.0).prod(axis=1)
        series = np.full(len(ratios), n - 1.0)
        np.divide(ratios - ratios ** float(n), 1 - ratios, out=series, where=ratios < 1)
        sums *= self.scale * series
        for chain in range(len(self.spreads)):
            without, with_chain = sums.reshape(-1, 2, 2**chain).swapaxes(0, 1)
            sums = np.stack([without - with_chain, without + with_chain], axis=1).ravel()
        return sums

    def log_path(self, for_jumps: Floats, for_chains: Iterable[np.ndarray]) -> Floats:
        """ln ψ along the path that uniform draws pick: one series of them for each factor.

        A small change in a parameter changes only a small part of the path.
        """
        picked = np.searchsorted(np.cumsum(self.chances[:-1]), for_jumps)
        path = np.log(self.scale * self.jumps)[picked]
        for spread, switch, draws in zip(self.spreads, self.switches, for_chains, strict=False):
            _add_chain(np.log1p(-spread), np.log1p(spread), switch, draws, path)
        return path

    def simulate(self, n: int, rng: np.random.Generator) -> Floats:
        path = self.log_path(rng.random(n), (rng.random(n) for _ in self.spreads))
        return np.exp(path) * innovations.sample(self.law, n, rng)


@kernel
def _add_chain(fast: float, slow: float, switch: float, draws: Floats, path: Floats) -> None:
    chance_of_slow = 0.5
    for i in range(len(path)):
        if draws[i] < chance_of_slow:
            path[i] += slow
            chance_of_slow = 1.0 - switch
        else:
            path[i] += fast
            chance_of_slow = switch
