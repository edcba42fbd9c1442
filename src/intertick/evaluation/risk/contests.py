"""Ranking the forecasters that give the risk of the same prices over the same horizons."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import polars as pl

from intertick.engine.config import Forecaster
from intertick.engine.fitting.risk_baseline import RiskHorizon, risk_horizons
from intertick.engine.live.packed_models import PackedModels
from intertick.estimation.diagnostics import zero_mean_test
from intertick.evaluation.contests import HISTOGRAM, clocks_agree
from intertick.evaluation.entrants import Entrants, harder
from intertick.evaluation.risk.outcomes import RiskOutcomes
from intertick.evaluation.risk.scores import as_target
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
    def __init__(self, label: str, members: Mapping[str, tuple[Forecaster, list[RiskHorizon]]]):
        self.members = members
        self.entrants = Entrants(label, [forecaster for forecaster, _ in members.values()])
        self._pools = {
            label: _Pool(by_origins=bool(self.entrants.shared)) for label in self.entrants.symbols
        }

    def add(
        self, symbol: str, entries: Mapping[str, RiskOutcomes], trades: int, standings: Standings
    ) -> list[Row]:
        """Take the forecasters' outcomes of one horizon, and give their Diebold-Mariano tests."""
        # A forecaster whose first record came later has fewer origins.
        last = slice(-min(len(each.time) for each in entries.values()), None)
        rivals = [entries[names[0]] for names in self.entrants.by_kind(entries)]
        losses = {name: each.qlike(each.variance)[last] for name, each in entries.items()}
        scored = np.isfinite(sum(losses.values()))
        losses[AVERAGE] = harder([each.qlike(each.average)[last] for each in rivals])
        losses[CONSTANT] = harder([each.qlike(each.constant)[last] for each in rivals])
        losses = {name: own[scored] for name, own in losses.items()}
        pool = self._pools[self.entrants.enter(symbol, entries)]
        pool.add(symbol, rivals[0].time[last][scored], losses, rivals[0].horizon)
        for name, each in entries.items():
            names = {"symbol": symbol, "forecaster": name, "loss": "qlike", "rival": AVERAGE}
            history = (
                each.published["history"][last][scored] if "history" in each.published else None
            )
            standings.add(names, trades, losses[name], losses[AVERAGE], history)
        return list(_comparisons(symbol, entries, rivals, last))

    def ranking(self) -> Iterator[Row]:
        for label, pool in self._pools.items():
            yield from ({"group": label, **row} for row in pool.ranking())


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


def _comparisons(
    symbol: str, entries: Mapping[str, RiskOutcomes], rivals: Sequence[RiskOutcomes], last: slice
) -> Iterator[Row]:
    targets = {name: as_target(each) for name, each in entries.items()}
    constants = [as_target(each) for each in rivals]
    first = constants[0]
    for loss in LOSSES:
        losses = {name: each.own_losses(loss)[last] for name, each in targets.items()}
        losses[HISTOGRAM] = harder([each.baseline_losses(loss)[last] for each in constants])
        for one, other in combinations(losses, 2):
            gains = losses[other] - losses[one]
            names = {"forecaster": one, "against": other, "field": first.field, "loss": loss}
            test = zero_mean_test(gains, first.overlap)._asdict()
            yield {"symbol": symbol, **names, "gain": mean(gains), **test}


def risk_contests_of(models: PackedModels) -> list[RiskContest]:
    groups: list[dict[str, tuple[Forecaster, list[RiskHorizon]]]] = []
    for packed in models.forecasters:
        entry = packed.settings, risk_horizons(packed.fields, packed.settings.request)
        if not entry[1]:
            continue
        alike = (group for group in groups if all(_alike(models, entry, o) for o in group.values()))
        if (group := next(alike, None)) is None:
            groups.append(group := {})
        group[packed.name] = entry
    firsts = [next(iter(group.values())) for group in groups]
    labels = ["risk over " + ", ".join(each.name for each in horizons) for _, horizons in firsts]
    return [
        RiskContest(label if labels.count(label) == 1 else f"{label} ({next(iter(group))})", group)
        for label, group in zip(labels, groups, strict=True)
    ]


def _alike(models: PackedModels, *pair: tuple[Forecaster, Sequence[RiskHorizon]]) -> bool:
    """Whether two have the same horizons, and both follow mid quotes or both trade prices."""
    (one, horizons), (other, others) = pair
    return [each.name for each in horizons] == [each.name for each in others] and clocks_agree(
        models, one.name, other.name, lambda clock: clock.use_mid
    )
