"""A symbol's forecasts of spells, each with what then happened."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from intertick.engine.config import Forecaster
from intertick.engine.stored.fits import BaseFit
from intertick.evaluation.histogram import Histogram
from intertick.evaluation.law import Laws
from intertick.numerics.jit import Floats, Ints

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Outcomes:
    """One symbol's consecutive forecasts from one forecaster, each with the spell that followed.

    The spell's length lies between `lower` and `upper`. They are equal if it is known, `upper` is
    infinite if the close or the end of the data cut it short, and both are NaN if it is not scored.
    A bar's measure stands in place of a length.
    """

    symbol: str
    forecaster: Forecaster
    fit: BaseFit  # the last, if there were refits
    histogram: Histogram
    published: dict[str, Floats]  # the forecasts' fields
    laws: Laws
    time: Ints  # when the spell or bar began
    made_in: Ints  # the start of the period whose fit made the forecast; a bar may begin later
    day_fraction: Floats
    lower: Floats
    upper: Floats
    pit: Floats  # from the record that ended the spell
    returns: Floats  # the log return over the spell
    resolution: float  # the step that the lengths are multiples of; 0 for none
    room: Floats  # seconds until the close, or the end of the data, would cut the spell short
    blind: Ints  # rows of [from, to): overnight periods in which an event's time is censored
    closes_at: Ints  # when the close would cut the spell short, however long the data go on
    shown_at: Ints  # the time of the tick that showed its length; the end of time if none did

    @property
    def scored(self) -> Flags:
        return ~np.isnan(self.lower)

    @property
    def has_a_whole_spell(self) -> bool:
        return bool(np.isfinite(self.upper).any())

    @property
    def value(self) -> Floats:
        """The lengths that are known exactly, and NaN for the others."""
        return np.where(self.lower == self.upper, self.lower, np.nan)

    @property
    def recorded(self) -> Floats:
        """The time between the two recorded events, censored or not. `returns` span this time."""
        return np.where(np.isinf(self.upper), np.nan, self.upper)

    def ended_by(self, wait: Floats | float) -> Floats:
        """1 or 0: whether each spell ended within the wait. NaN where the data might not show it.

        That is where the wait reaches the close or the end of the data, or ends in a `blind`
        period. It depends on when the forecast was made, never on the outcome. Leaving out only the
        spells that turned out to be cut short would leave out long ones, and flatter short
        forecasts.
        """
        visible = self.scored & (wait < self.room)
        if len(self.blind):
            until = self.time + (np.where(visible, wait, 0.0) * 1e9).astype(np.int64)
            last = self.blind[np.maximum(np.searchsorted(self.blind[:, 0], until, "right") - 1, 0)]
            visible &= ~((self.time < last[:, 0]) & (last[:, 0] <= until) & (until < last[:, 1]))
        return np.where(visible, self.upper <= wait, np.nan)

    def sums(self, steps: int) -> Floats:
        """The total of the next `steps` values; NaN unless all are known."""
        totals = np.full(len(self.time), np.nan)
        if steps <= len(totals):
            totals[: len(totals) - steps + 1] = np.convolve(self.value, np.ones(steps), "valid")
        return totals
