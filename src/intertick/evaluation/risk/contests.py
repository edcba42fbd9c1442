"""Ranking the forecasters that give the risk of the same prices over the same horizons."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import polars as pl

from intertick.engine.config import Forecaster
from intertick.engine.fitting.risk_baseline import RiskHorizon, risk_horizons
from intertick.engine.live.packed_models import PackedModels
from intertick.estimation.diagnostics import zero_mean_test
from intertick.evaluation.contests import HISTOGRAM, clocks_agree
from intertick.evaluation.entrants import Entrants, Sheet
from intertick.evaluation.risk.outcomes import RiskOutcomes
from intertick.evaluation.schedule import Schedule
from intertick.evaluation.scores import Row, mean
from intertick.evaluation.standings import Standings
from intertick.evaluation.tables import mean_of
from intertick.evaluation.targets import LOSSES
from intertick.numerics.jit import Floats, Ints
from intertick.schema import SECOND

CONSTANT, AVERAGE = "(constant)", "(moving average)"
# Losses are added up over blocks of this long, which keeps a whole market's in memory.
_BLOCK = 60 * SECOND
_MOST_PARTS = 200


class RiskContest:
    def __init__(
        self,
        label: str,
        members: Mapping[str, tuple[Forecaster, list[RiskHorizon]]],
        schedule: Schedule,
    ) -> None:
        self.members, self._is_backtest = members, schedule.is_backtest
        forecasters = [forecaster for forecaster, _ in members.values()]
        self.entrants = Entrants(label, forecasters, schedule, _same_prices)
        self._pools = {
            label: _Pool(by_origins=bool(self.entrants.shared)) for label in self.entrants.symbols
        }

    def add(
        self, symbol: str, entries: Mapping[str, RiskOutcomes], trades: int, standings: Standings
    ) -> list[Row]:
        """Take the forecasters' outcomes of one horizon, and give their Diebold-Mariano tests."""
        # A forecaster whose first record came later has fewer origins.
        last = slice(-min(len(each.time) for each in entries.values()), None)
        losses, first = self._losses(entries, "qlike", last), next(iter(entries.values()))
        if self._is_backtest:
            scored = np.ones(len(first.time), dtype=bool)
            for sheet in self.sheets(symbol, entries, ["qlike"]):
                time, ranked = self.entrants.ranked(sheet)
                if len(time):
                    self._pools[sheet.contest].add(symbol, time, ranked, first.horizon)
        else:
            scored = np.isfinite(sum(losses[name] for name in entries))
            losses = {name: own[scored] for name, own in losses.items()}
            pool = self._pools[self.entrants.enter(symbol, entries)]
            pool.add(symbol, first.time[last][scored], losses, first.horizon)
        for name, each in entries.items():
            names = {"symbol": symbol, "forecaster": name, "loss": "qlike", "rival": AVERAGE}
            history = (
                each.published["history"][last][scored] if "history" in each.published else None
            )
            standings.add(names, trades, losses[name], losses[AVERAGE], history)
        return list(self._comparisons(symbol, entries, last))

    def sheets(
        self, symbol: str, entries: Mapping[str, RiskOutcomes], losses: Sequence[str] = LOSSES
    ) -> Iterator[Sheet]:
        """One symbol's losses over one horizon of a backtest, where all have the same origins."""
        first = next(iter(entries.values()))
        field, length = f"sd_{first.horizon.name}", round(first.horizon.seconds * SECOND)
        for loss in losses:
            table = self._losses(entries, loss, slice(None))
            for label, rows, own, paired in self.entrants.split(symbol, first.time, table):
                time, settled = first.time[rows], first.ends[rows]
                yield Sheet(label, field, loss, symbol, time, settled, own, paired, length)

    def ranking(self) -> Iterator[Row]:
        for label, pool in self._pools.items():
            yield from ({"group": label, **row} for row in pool.ranking())

    def _losses(
        self, entries: Mapping[str, RiskOutcomes], loss: str, last: slice
    ) -> dict[str, Floats]:
        """Of the forecasters and of both rivals."""
        kinds = self.entrants.by_kind(entries)
        # In a backtest, the first of a kind may lack a fit on days when another has one.
        rivals = [
            entries[name] for each in kinds for name in each[: None if self._is_backtest else 1]
        ]
        losses = {name: each.loss(loss, each.variance)[last] for name, each in entries.items()}
        pick = self.entrants.one_rival
        losses[AVERAGE] = pick([each.loss(loss, each.average)[last] for each in rivals])
        losses[CONSTANT] = pick([each.loss(loss, each.constant)[last] for each in rivals])
        return losses

    def _comparisons(
        self, symbol: str, entries: Mapping[str, RiskOutcomes], last: slice
    ) -> Iterator[Row]:
        first = next(iter(entries.values()))
        for loss in LOSSES:
            losses = self._losses(entries, loss, last)
            losses[HISTOGRAM] = losses.pop(CONSTANT)
            del losses[AVERAGE]
            for one, other in combinations(losses, 2):
                gains, field = losses[other] - losses[one], f"sd_{first.horizon.name}"
                names = {"forecaster": one, "against": other, "field": field, "loss": loss}
                test = zero_mean_test(gains, first.overlap)._asdict()
                yield {"symbol": symbol, **names, "gain": mean(gains), **test}


class _Pool:
    """Every symbol and horizon counts alike, however often the symbol trades.

    With `by_origins` it counts by the time for which it was scored, since a shared forecaster also
    has symbols that came minutes before the end.
    """

    def __init__(self, *, by_origins: bool) -> None:
        self._by_origins = by_origins
        self._means: list[Row] = []
        # Gains by block, apart for each set of forecasters that some symbol has.
        self._blocks: dict[tuple[str, ...], list[pl.DataFrame]] = defaultdict(list)
        self._overlap = 1

    def add(
        self, symbol: str, time: Ints, losses: Mapping[str, Floats], horizon: RiskHorizon
    ) -> None:
        gains = {name: losses[CONSTANT] - own for name, own in losses.items()}
        self._means += [
            {
                "symbol": symbol,
                "forecaster": name,
                "n": len(time),
                "qlike": mean(own),
                "gain": mean(gains[name]),
            }
            for name, own in losses.items()
        ]
        if not np.isnan(losses[CONSTANT]).all():
            blocks, places = np.unique(time // _BLOCK, return_inverse=True)
            count, parts = 1 if self._by_origins else len(time), self._blocks[tuple(gains)]
            totals = {name: np.bincount(places, own) / count for name, own in gains.items()}
            parts.append(pl.DataFrame({"(block)": blocks, **totals}))
            if len(parts) > _MOST_PARTS:
                parts[:] = [pl.concat(parts).group_by("(block)").sum()]
        self._overlap = max(self._overlap, 1 + int(horizon.seconds * SECOND) // _BLOCK)

    def ranking(self) -> Iterator[Row]:
        if not self._means:
            return
        means = pl.DataFrame(self._means).fill_nan(None).drop_nulls("qlike")
        totals = pl.col("n").sum(), *mean_of("qlike", "gain", by_n=self._by_origins)
        best = ["gain", -pl.col("qlike")]
        order = {"descending": True, "nulls_last": True, "maintain_order": True}
        by_symbol = means.group_by("symbol", "forecaster", maintain_order=True).agg(*totals)
        winners = by_symbol.sort(best, **order).unique("symbol", keep="first")["forecaster"]
        ranked = means.group_by("forecaster", maintain_order=True).agg(
            *totals, symbols=pl.n_unique("symbol")
        )
        rows = ranked.sort(best, **order).to_dicts()
        for rank, row in enumerate(rows, 1):
            rivals = {"p_constant": CONSTANT, "p_average": AVERAGE}
            rivals["p_next"] = rows[min(rank, len(rows) - 1)]["forecaster"]
            tests = {key: self._p_value(row["forecaster"], name) for key, name in rivals.items()}
            best_on = int((winners == row["forecaster"]).sum())
            yield {"rank": rank, "best_on": best_on, **row, **tests}

    def _p_value(self, one: str, other: str) -> float | None:
        """Added up by time, so that the test allows for symbols that move together."""
        leads = [
            each.select("(block)", lead=pl.col(one) - pl.col(other))
            for names, parts in self._blocks.items()
            if one in names and other in names
            for each in parts
        ]
        if not leads:
            return None
        by_time = pl.concat(leads).group_by("(block)").sum().sort("(block)")
        return zero_mean_test(by_time["lead"].to_numpy(), self._overlap).p_value


def risk_contests_of(schedule: Schedule) -> list[RiskContest]:
    models = schedule.first
    groups: list[dict[str, tuple[Forecaster, list[RiskHorizon]]]] = []
    for packed in schedule.forecasters:
        entry = packed.settings, risk_horizons(packed.fields, packed.settings.request)
        if not entry[1]:
            continue
        alike = (group for group in groups if all(_alike(models, entry, o) for o in group.values()))
        if (group := next(alike, None)) is None:
            groups.append(group := {})
        group[packed.name] = entry
    firsts = [next(iter(group.values())) for group in groups]
    labels = ["risk over " + ", ".join(each.name for each in horizons) for _, horizons in firsts]
    labels = [
        label if labels.count(label) == 1 else f"{label} ({next(iter(group))})"
        for label, group in zip(labels, groups, strict=True)
    ]
    return [RiskContest(*pair, schedule) for pair in zip(labels, groups, strict=True)]


def _alike(models: PackedModels, *pair: tuple[Forecaster, Sequence[RiskHorizon]]) -> bool:
    """Whether two have the same horizons, and both follow mid quotes or both trade prices."""
    (one, horizons), (other, others) = pair
    names = [each.name for each in horizons], [each.name for each in others]
    return names[0] == names[1] and _same_prices(models, one, other, models.symbols)


def _same_prices(
    models: PackedModels, one: Forecaster, other: Forecaster, symbols: Iterable[str]
) -> bool:
    return clocks_agree(models, one.name, other.name, lambda clock: clock.use_mid, symbols)
