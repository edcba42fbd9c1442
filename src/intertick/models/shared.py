"""What a model provides so that one fit serves every symbol, also those that it has not seen."""

from abc import abstractmethod
from copy import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from intertick.errors import InputError
from intertick.estimation.market import Market
from intertick.estimation.result import FitResult
from intertick.estimation.spells import Spells
from intertick.models.base import Model
from intertick.models.filter import Filter, Request
from intertick.numerics.jit import Floats


@dataclass(frozen=True)
class SharedFilter(Filter):
    """A filter whose `theta` is the same for all symbols. Their scales are in their states.

    A *warm start* is the numbers at `warm_places` of the state that a symbol had after its training
    ticks, in single precision. They are written into the zeroed state before the `start` kernel
    runs, which keeps them. For an unseen symbol, `start` finds zeros there.
    """

    warm_places: tuple[int, ...] = ()
    warm_start: Floats = field(default_factory=lambda: np.empty(0))  # one symbol's, or empty

    def starting_from(self, warm_start: Floats) -> Self:
        # `dataclasses.replace` would check the filter again for each of thousands of symbols.
        warmed = copy(self)
        object.__setattr__(warmed, "warm_start", warm_start)
        return warmed

    def _warm(self, state: Floats) -> None:
        if len(self.warm_start):
            state[list(self.warm_places)] = self.warm_start


class SharedModel(Model):
    """The result of a fit with `shared = true`. It has the `kind` of the config's model."""

    _shrinks_weights: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def fit_market(cls, settings: Any, market: Market, request: Request) -> FitResult[Self]:
        """Fit the config's model, `settings`, to a balanced sample of the market."""

    @abstractmethod
    def build_filter(self, request: Request) -> SharedFilter: ...

    def fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        raise InputError("a shared fit cannot be fitted again; name its kind in a config")
