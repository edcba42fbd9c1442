"""A backtest's losses, added up over the symbols minute by minute.

That is all that the scores by day and the confidence set need, so no event is kept.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from intertick.evaluation.backtest.days import TradingDays
from intertick.evaluation.contests import HISTOGRAM
from intertick.evaluation.entrants import Sheet
from intertick.evaluation.risk.contests import CONSTANT
from intertick.evaluation.scores import Row
from intertick.numerics.jit import Floats, Ints
from intertick.schema import SECOND

MINUTE = 60 * SECOND
# A key is a minute's number times this, plus the day on which its outcomes became known.
_MOST_DAYS = 2**20


@dataclass
class Totals:
    """One ranking's paired losses of one kind. Each array has a row for each key, in order."""

    names: list[str]  # of the columns of `sums`: the forecasters, then the rivals
    keys: Ints
    counts: Ints
    sums: Floats  # NaN while a forecaster has no fit for any symbol
    overlap: int  # nanoseconds within which events share part of their outcome

    @property
    def minutes(self) -> Ints:
        return self.keys // _MOST_DAYS

    @property
    def days(self) -> Ints:
        return self.keys % _MOST_DAYS

    def add(self, keys: Ints, losses: Floats) -> None:
        self.keys, places = np.unique(np.concatenate([self.keys, keys]), return_inverse=True)
        self.counts = np.bincount(places, np.append(self.counts, np.ones(len(keys)))).astype(int)
        columns = np.vstack([self.sums, losses]).T
        self.sums = np.column_stack([np.bincount(places, column) for column in columns])


class Ledger:
    """`ranked_by` has the loss of each ranking, by its label."""

    def __init__(self, days: TradingDays, ranked_by: Mapping[str, str]) -> None:
        self._days, self._ranked_by = days, ranked_by
        self._totals: dict[tuple[str, str], Totals] = {}

    def add(self, sheet: Sheet) -> None:
        day = self._days.day_of(sheet.settled)
        if not (kept := sheet.paired & (day < len(self._days))).any():
            return
        names, nothing = list(sheet.losses), np.empty((0, len(sheet.losses)))
        blank = Totals(names, np.zeros(0, int), np.zeros(0, int), nothing, 0)
        totals = self._totals.setdefault((sheet.contest, sheet.loss), blank)
        totals.overlap = max(totals.overlap, sheet.overlap)
        losses = np.column_stack([sheet.losses[name][kept] for name in totals.names])
        totals.add(sheet.time[kept] // MINUTE * _MOST_DAYS + day[kept], losses)

    def chosen(self, loss: str | None) -> Iterator[tuple[str, str, Totals]]:
        """Each ranking's label, its loss for this choice, and the totals."""
        for label, own in self._ranked_by.items():
            if totals := self._totals.get((label, chosen_loss(loss, own))):
                yield label, chosen_loss(loss, own), totals

    def by_day(self) -> Iterator[Row]:
        for label, loss, totals in self.chosen(None):
            rival = totals.names.index(HISTOGRAM if HISTOGRAM in totals.names else CONSTANT)
            days = totals.days
            for day in np.unique(days):
                sums, counts = totals.sums[days == day], totals.counts[days == day]
                # A few of the day's outcomes may be of forecasts from before its refit.
                entered = np.flatnonzero(np.isfinite(sums[-1]))
                kept = np.isfinite(sums[:, entered]).all(axis=1)
                count = int(counts[kept].sum())
                means = {each: sums[kept, each].sum() / count for each in entered.tolist()}
                for each, mean in means.items():
                    yield {
                        "day": self._days.dates[day],
                        "contest": label,
                        "loss": loss,
                        "forecaster": totals.names[each],
                        "n": count,
                        "score": -mean if loss == "log_score" else mean,
                        "gain": means[rival] - mean,
                    }


def chosen_loss(wanted: str | None, own: str) -> str:
    """Every ranking has the losses of a mean or a variance, but not every one has a log score."""
    return own if wanted is None or wanted == "log_score" else wanted


def as_table(sheet: Sheet, days: TradingDays) -> pl.DataFrame:
    """A row for each forecast whose outcome is known."""
    day = days.day_of(sheet.settled)
    known = day < len(days)
    events = pl.DataFrame(
        {
            "time": pl.Series(sheet.time[known]).cast(LOSS_SCHEMA["time"]),
            "day": pl.Series(days.dates, dtype=pl.Date).gather(day[known]),
            "paired": sheet.paired[known],
        }
    ).with_columns(
        **{name: pl.lit(getattr(sheet, name)) for name in ("contest", "field", "loss", "symbol")}
    )
    tables = (
        events.with_columns(forecaster=pl.lit(name), value=losses[known])
        for name, losses in sheet.losses.items()
    )
    return pl.concat(tables).filter(pl.col("value").is_not_nan()).select(LOSS_SCHEMA.names())


LOSS_SCHEMA = pl.Schema(
    {
        "contest": pl.String(),
        "field": pl.String(),
        "loss": pl.String(),
        "symbol": pl.String(),
        "time": pl.Datetime("ns", "UTC"),
        "day": pl.Date(),
        "forecaster": pl.String(),
        "value": pl.Float64(),
        "paired": pl.Boolean(),
    }
)
