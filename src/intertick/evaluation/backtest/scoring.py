"""Running a backtest's fits over its ticks, symbol by symbol."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from intertick.evaluation.backtest.ageing import Ageing
from intertick.evaluation.backtest.days import TradingDays
from intertick.evaluation.backtest.incidents import Incidents
from intertick.evaluation.backtest.ledger import Ledger, as_table, chosen_loss
from intertick.evaluation.backtest.windows import Window, between, nanoseconds, schedule_of
from intertick.evaluation.evaluating import each_symbol
from intertick.evaluation.judging import Judge
from intertick.evaluation.replay import replay
from intertick.evaluation.schedule import DUSK, Schedule


@dataclass(frozen=True)
class Scores:
    judge: Judge
    ledger: Ledger
    ageing: Ageing
    incidents: Incidents
    skipped: Counter[str]


class Walk:
    """A backtest once it is fitted. Forecasts take far more memory than ticks, so none is kept."""

    def __init__(self, ticks: pl.DataFrame, days: TradingDays, windows: Sequence[Window]) -> None:
        self.days, self.windows = days, windows
        self._fitted = [each for each in windows if each.models]
        self.ticks = between(ticks, nanoseconds(self._fitted[0].train_start), int(days.ends[-1]))

    @cached_property
    def schedule(self) -> Schedule:
        return schedule_of(self.windows)

    def score(self, ageing_days: int, progress: Callable[[int, int], None]) -> Scores:
        judge, days, schedule = self._judge(), self.days, self.schedule
        firsts = np.array([days.dates.index(each.days[0]) for each in self._fitted])
        scores = Scores(
            judge,
            Ledger(days, judge.ranked_by),
            Ageing(schedule, days, firsts, ageing_days),
            Incidents(self.windows, schedule, days),
            Counter(),
        )
        for symbol, ticks in each_symbol(self.ticks, progress):
            with np.errstate(all="ignore"):
                replayed = replay(schedule, symbol, ticks, scores.ageing.kept_for)
                if paired := judge.pair(replayed):
                    judge.add(paired)
                    scores.ageing.add(judge, paired)
                    for sheet in judge.sheets(paired):
                        scores.ledger.add(sheet)
            scores.incidents.add(replayed)
            scores.skipped.update(replayed.skipped)
        return scores

    def losses(self, loss: str | None) -> Iterator[pl.DataFrame]:
        """Each event's, a few at a time: this loss where a ranking has it, and else its own."""
        judge = self._judge()
        for symbol, ticks in each_symbol(self.ticks):
            with np.errstate(all="ignore"):
                paired = judge.pair(replay(self.schedule, symbol, ticks))
                sheets = list(judge.sheets(paired)) if paired else []
            for sheet in sheets:
                if sheet.loss == chosen_loss(loss, judge.ranked_by[sheet.contest]):
                    yield as_table(sheet, self.days)

    def _judge(self) -> Judge:
        start = nanoseconds(self._fitted[0].start)
        return Judge(self.schedule, start, DUSK, int(self.days.watched[-1]))
