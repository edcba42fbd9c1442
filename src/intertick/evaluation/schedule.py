"""Which model file is in force when: one for an evaluation, one for each refit of a backtest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from intertick.engine.live.packed_forecaster import PackedForecaster
from intertick.engine.live.packed_models import PackedModels
from intertick.numerics.jit import Ints

DAWN, DUSK = -(2**63), 2**63 - 1


@dataclass(frozen=True)
class Period:
    """A model file, which takes the ticks in [start, end)."""

    models: PackedModels
    start: int = DAWN
    end: int = DUSK
    trained_from: int = DAWN  # running rivals rest on the ticks from here on


class Schedule:
    """Periods that follow each other and cover all time. Their files have one config.

    With `is_backtest`, no loss may depend on later days, and contests are held on the events that
    every forecaster has.
    """

    def __init__(self, periods: Sequence[Period], *, is_backtest: bool) -> None:
        self.periods, self.is_backtest = periods, is_backtest
        self.first = periods[0].models
        self.config = self.first.config
        self.changes = np.array([each.start for each in periods[1:]], dtype=np.int64)

    @classmethod
    def of(cls, models: PackedModels) -> Self:
        return cls([Period(models)], is_backtest=False)

    @property
    def forecasters(self) -> list[PackedForecaster]:
        """Each as it was first fitted, since one without any fit lacks its model's own fields."""
        versions = zip(*(each.models.forecasters for each in self.periods), strict=True)
        return [next((one for one in each if one.groups), each[0]) for each in versions]

    def period_at(self, times: Ints) -> Ints:
        return np.searchsorted(self.changes, times, "right")

    def has_any_fit(self, forecaster: str) -> NDArray[np.bool_]:
        """For each period, whether the forecaster has a fit for some symbol."""
        place = [each.name for each in self.config.forecasters].index(forecaster)
        return np.array([bool(each.models.forecasters[place].groups) for each in self.periods])
