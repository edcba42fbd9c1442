"""Keeping a contest fair when its forecasters do not all have the same symbols or days."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from intertick.engine.config import Forecaster
from intertick.engine.live.packed_models import PackedModels
from intertick.evaluation.schedule import Schedule
from intertick.evaluation.scores import mean
from intertick.numerics.jit import Floats, Ints

Flags = NDArray[np.bool_]
# Whether a model file gives two forecasters the same events, for these symbols.
Agreement = Callable[[PackedModels, Forecaster, Forecaster, Iterable[str]], bool]


@dataclass(frozen=True)
class Sheet:
    """One symbol's losses in one of a backtest's rankings. Each array has a value an event."""

    contest: str
    field: str
    loss: str
    symbol: str
    time: Ints
    settled: Ints  # when the outcome became known
    losses: dict[str, Floats]  # by forecaster and rival; NaN where there was no forecast
    paired: Flags  # whether every forecaster that its model file had a fit for has a loss
    overlap: int = 0  # nanoseconds within which events share part of their outcome


class Entrants:
    """Symbols that only the shared forecasters cover get a ranking of their own.

    They are mostly thin, so a mean that took them in could not be set against one that did not.
    """

    def __init__(
        self, label: str, forecasters: Sequence[Forecaster], schedule: Schedule, agree: Agreement
    ) -> None:
        self.shared = {each.name for each in forecasters if each.shared}
        self._has_own = len(self.shared) < len(forecasters)
        # By the label of their ranking.
        self.symbols: dict[str, set[str]] = {label: set(), f"{label}, no own fit": set()}
        self._forecasters, self._schedule, self._agree = forecasters, schedule, agree
        self._has_fit = {each.name: schedule.has_any_fit(each.name) for each in forecasters}
        self._counts = Counter[bool]()  # a backtest's events, by whether they are ranked

    def enter(self, symbol: str, names: Iterable[str]) -> str:
        """The label of the ranking in which these forecasts of the symbol count."""
        label = list(self.symbols)[self._has_own and self.shared.issuperset(names)]
        self.symbols[label].add(symbol)
        return label

    def by_kind(self, names: Collection[str]) -> list[list[str]]:
        """Those with their own fits, whose rivals are stored; and the shared, whose rivals run."""
        kinds = ([name for name in names if (name in self.shared) == kind] for kind in (0, 1))
        return [each for each in kinds if each]

    def has_running_rival(self, names: Iterable[str]) -> bool:
        """Whether a ranking of these may rest on one. Beside an own fit, a backtest's does not."""
        entered = set(names) & set(self._has_fit)
        return entered <= self.shared if self._schedule.is_backtest else bool(entered & self.shared)

    def one_rival(self, rivals: Sequence[Floats]) -> Floats:
        """Of the losses of a stored rival and a running one, or of just one, those that count.

        Choosing the harder takes hindsight, so a backtest has the stored one wherever it exists.
        """
        if self._schedule.is_backtest:
            return reduce(lambda one, other: np.where(np.isnan(one), other, one), rivals)
        return rivals[0] if len(rivals) == 1 or mean(rivals[0] - rivals[1]) <= 0 else rivals[1]

    def split(
        self, symbol: str, time: Ints, losses: Mapping[str, Floats]
    ) -> Iterator[tuple[str, Ints, dict[str, Floats], Flags]]:
        """For each ranking of a backtest: its label, events and losses, and which are paired.

        A symbol may have an own fit in some periods and none in others.
        """
        period, absent = self._schedule.period_at(time), np.full(len(time), np.nan)
        files = [each.models for each in self._schedule.periods]
        has_own, agrees = np.array([self._standing(each, symbol) for each in files])[period].T
        rivals = [name for name in losses if name not in self._has_fit]
        is_forecast = np.zeros(len(time), dtype=bool)
        for name in self._has_fit:
            is_forecast |= np.isfinite(losses.get(name, absent))
        is_apart = ~has_own & (self._has_own and bool(self.shared))
        for label, apart in zip(self.symbols, (False, True), strict=True):
            if not len(rows := np.flatnonzero(is_forecast & (is_apart == apart))):
                continue
            names = [name for name in self._has_fit if name in self.shared or not apart]
            own = {name: losses.get(name, absent)[rows] for name in (*names, *rivals)}
            paired = agrees[rows]
            for name, values in own.items():
                is_excused = name in names and ~self._has_fit[name][period[rows]]
                paired &= np.isfinite(values) | is_excused
            yield label, rows, own, paired

    def ranked(self, sheet: Sheet) -> tuple[Ints, dict[str, Floats]]:
        """The times and the losses of the events that every forecaster with any fit has."""
        unfitted = {name for name, periods in self._has_fit.items() if not periods.any()}
        losses = {name: own for name, own in sheet.losses.items() if name not in unfitted}
        kept = sheet.paired & np.isfinite(sum(losses.values()))
        self._counts.update({True: int(kept.sum()), False: int((~kept).sum())})
        if kept.any():
            self.symbols[sheet.contest].add(sheet.symbol)
        return sheet.time[kept], {name: own[kept] for name, own in losses.items()}

    def warnings(self) -> Iterator[str]:
        if lost := self._counts[False]:
            yield (
                f"The ranking of the {next(iter(self.symbols))} leaves out {lost:,} of "
                f"{self._counts.total():,} forecasts, which not all of its forecasters and rivals "
                "made. Each symbol's own scores include them."
            )

    def _standing(self, models: PackedModels, symbol: str) -> tuple[bool, bool]:
        """Whether the symbol has an own fit, and whether its forecasters see the same events."""
        fitted = [each for each in self._forecasters if models.find_fit(symbol, each.name)]
        agrees = all(self._agree(models, fitted[0], other, [symbol]) for other in fitted[1:])
        return not all(each.shared for each in fitted), agrees
