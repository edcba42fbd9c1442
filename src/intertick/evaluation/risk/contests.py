"""Ranking the forecasters that give the risk of the same prices over the same horizons."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import polars as pl

from intertick.engine.config import Forecaster
from intertick.engine.fitting.risk_baseline import RiskHorizon, risk_horizons
from intertick.engine.live.packed_models import PackedModels
from intertick.estimation.diagnostics import zero_mean_test
from intertick.evaluation.contests import HISTOGRAM
from intertick.evaluation.risk.outcomes import RiskOutcomes
from intertick.evaluation.risk.scores import as_target
from intertick.evaluation.scores import Row, mean
from intertick.evaluation.targets import LOSSES
from intertick.numerics.jit import Floats
from intertick.schema import SECOND

CONSTANT, AVERAGE = "(constant)", "(moving average)"
# Losses are added up over blocks of this long, which keeps a whole market's in memory.
_BLOCK = 60 * SECOND


class RiskContest:
    """Every symbol and horizon counts alike, however often the symbol trades."""

    def __init__(self, label: str, members: Mapping[str, tuple[Forecaster, list[RiskHorizon]]]):
        self.label, self.members = label, members
        self._means: list[Row] = []
        self._blocks: list[pl.DataFrame] = []
        self._overlap = 1

    def add(self, symbol: str, entries: Mapping[str, RiskOutcomes]) -> list[Row]:
        """Take the forecasters' outcomes of one horizon, and give their Diebold-Mariano tests."""
        # A forecaster whose first record came later has fewer origins.
        last = slice(-min(len(each.time) for each in entries.values()), None)
        first = next(iter(entries.values()))
        losses = {name: each.qlike(each.variance)[last] for name, each in entries.items()}
        scored = np.isfinite(sum(losses.values()))
        losses[AVERAGE] = first.qlike(first.average)[last]
        losses[CONSTANT] = constant = first.qlike(first.constant)[last]
        blocks, places = np.unique(first.time[last][scored] // _BLOCK, return_inverse=True)
        gains = {name: (constant - own)[scored] for name, own in losses.items()}
        self._means += [
            {
                "symbol": symbol,
                "forecaster": name,
                "n": len(places),
                "qlike": mean(own[scored]),
                "gain": mean(gains[name]),
            }
            for name, own in losses.items()
        ]
        if first.baseline:
            totals = {name: np.bincount(places, own) / len(own) for name, own in gains.items()}
            self._blocks.append(pl.DataFrame({"(block)": blocks, **totals}))
        self._overlap = max(self._overlap, 1 + int(first.horizon.seconds * SECOND) // _BLOCK)
        return list(_comparisons(symbol, entries, last))

    def ranking(self) -> Iterator[Row]:
        if not self._means:
            return
        means = pl.DataFrame(self._means).fill_nan(None).drop_nulls("qlike")
        totals, best = (pl.col("n").sum(), pl.mean("qlike", "gain")), ["gain", -pl.col("qlike")]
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
            yield {"group": self.label, "rank": rank, "best_on": best_on, **row, **tests}

    def _p_value(self, one: str, other: str) -> float | None:
        """Added up by time, so that the test allows for symbols that move together."""
        leads = [
            each.select("(block)", lead=pl.col(one) - pl.col(other))
            for each in self._blocks
            if one in each.columns and other in each.columns
        ]
        if not leads:
            return None
        by_time = pl.concat(leads).group_by("(block)").sum().sort("(block)")
        return zero_mean_test(by_time["lead"].to_numpy(), self._overlap).p_value


def _comparisons(symbol: str, entries: Mapping[str, RiskOutcomes], last: slice) -> Iterator[Row]:
    targets = {name: as_target(each) for name, each in entries.items()}
    first = next(iter(targets.values()))
    for loss in LOSSES:
        losses: dict[str, Floats] = {n: each.losses(loss)[0][last] for n, each in targets.items()}
        losses[HISTOGRAM] = first.losses(loss)[1][last]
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
    return [each.name for each in horizons] == [each.name for each in others] and all(
        fitted.fits[one.name].clock.use_mid == fitted.fits[other.name].clock.use_mid
        for fitted in models.symbols.values()
        if one.name in fitted.fits and other.name in fitted.fits
    )
