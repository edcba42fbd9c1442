"""A series as the ACD reads it: exact or censored spells, with their covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intertick.estimation.spells import EVENT, Spells
from intertick.models.acd.kernels import LARGEST_EFFECT
from intertick.numerics.jit import Floats

_FILLING_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Sample:
    """`z` has a row of centred covariates for each spell, and may go on for later spells."""

    lower: Floats
    upper: Floats | None  # None if no spell is censored
    z: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def head(self, count: int) -> "Sample":
        upper = None if self.upper is None else self.upper[:count]
        return Sample(self.lower[:count], upper, self.z[:count])

    @property
    def longest(self) -> Floats:
        return self.lower if self.upper is None else self.upper

    @cached_property
    def exact_count(self) -> int:
        return len(self) if self.upper is None else int(np.count_nonzero(self.lower == self.upper))

    @cached_property
    def filled(self) -> Floats:
        """The values, each censored one at its mean under the exponential law that fits best."""
        if self.upper is None:
            return self.lower
        censored = self.lower < self.upper
        low, width = self.lower[censored], (self.upper - self.lower)[censored]
        values = self.lower.copy()
        values[censored] += np.where(width < np.inf, width / 2, 0.0)
        for _ in range(_FILLING_ROUNDS if values.any() else 0):
            mean = values.mean()
            ratio = np.clip(width / mean, 1e-7, 500.0)
            values[censored] = low + np.minimum(mean * (1 - ratio / np.expm1(ratio)), width / 2)
        return values

    def effects(self, gamma: Floats) -> Floats:
        """γ'z for each row."""
        return np.clip(self.z @ gamma, -LARGEST_EFFECT, LARGEST_EFFECT)

    def events(self, gamma: Floats) -> Floats:
        """Events for the filter without covariates: their factor takes the season's place."""
        events, n = Spells.from_values(self.lower).events, len(self)
        events[1:, EVENT.upper] = self.longest
        if len(gamma):
            factors = np.exp(self.effects(gamma))
            events[1:, EVENT.season] = events[:-1, EVENT.next_season] = factors[:n]
        return events
