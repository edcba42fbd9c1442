"""The few symbols that the report plots over time, which costs time and bytes for each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from intertick.evaluation.curves import Timeline
from intertick.evaluation.risk.curves import Bands
from intertick.evaluation.standings import FEWEST_EVENTS

_BUSIEST = _WEAKEST = 3


@dataclass(frozen=True)
class OverTime:
    """One symbol's curves, by forecaster."""

    timelines: dict[str, Timeline]
    bands: dict[str, Bands]


class _Traits(NamedTuple):
    events: int
    lead: float


class Shortlist:
    """Of the symbols offered so far, it holds the curves of only those that may yet be chosen."""

    def __init__(self) -> None:
        self._traits: dict[str, _Traits] = {}
        self._curves: dict[str, OverTime] = {}

    def offer(self, symbol: str, events: int, lead: float, curves: Callable[[], OverTime]) -> None:
        self._traits[symbol] = _Traits(events, lead)
        kept = {*self._busiest(), *self._weakest()[: _BUSIEST + _WEAKEST]}
        if symbol in kept:
            self._curves[symbol] = curves()
        self._traits = {name: each for name, each in self._traits.items() if name in kept}
        self._curves = {name: self._curves[name] for name in self._traits}

    def chosen(self) -> dict[str, OverTime]:
        """The busiest symbols, then those of the rest that lead their rivals least."""
        busiest = self._busiest()
        weakest = [symbol for symbol in self._weakest() if symbol not in busiest]
        return {symbol: self._curves[symbol] for symbol in (*busiest, *weakest[:_WEAKEST])}

    def _busiest(self) -> list[str]:
        return sorted(self._traits, key=lambda symbol: -self._traits[symbol].events)[:_BUSIEST]

    def _weakest(self) -> list[str]:
        def weakness(symbol: str) -> tuple[bool, float]:
            events, lead = self._traits[symbol]
            return events < FEWEST_EVENTS, lead

        return sorted(self._traits, key=weakness)
