"""Each forecaster's lead over its rival: symbol by symbol, and for groups of symbols."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import polars as pl

from intertick.engine.live.packed_models import PackedModels
from intertick.evaluation.scores import Row
from intertick.evaluation.tables import make_table
from intertick.numerics.jit import Floats

# What a forecaster had of a symbol before its first tick.
OWN_FIT, WARM, UNSEEN = STARTS = ("own fit", "warm", "unseen")
# A symbol's lead over fewer events is mostly noise. It counts in the totals, but not in the spread.
FEWEST_EVENTS = 50
HAS_ENOUGH = pl.col("events") >= FEWEST_EVENTS

_HISTORY_EDGES = (10, 100, 1000, 10_000)
HISTORY_GROUPS = (
    *(f"history {low:,}-{high - 1:,}" for low, high in pairwise((0, *_HISTORY_EDGES))),
    f"history {_HISTORY_EDGES[-1]:,}+",
)
_KEYS = ("forecaster", "loss", "rival")
_MEANS = [pl.col("n").sum(), *(pl.col(name).dot("n") / pl.sum("n") for name in ("score", "lead"))]


def start_of(models: PackedModels, symbol: str, forecaster: str) -> str:
    if forecaster not in models.shared:
        return OWN_FIT
    fitted = models.symbols.get(symbol)
    return WARM if fitted and forecaster in fitted.starts else UNSEEN


class Standings:
    def __init__(self, models: PackedModels) -> None:
        self._models = models
        self._parts: list[Row] = []  # for each symbol, forecaster, horizon and amount of history
        self._leads: dict[str, tuple[float, int]] = {}  # each symbol's total, and their count

    def add(
        self,
        names: Mapping[str, str],
        events: int,
        losses: Floats,
        rival: Floats,
        history: Floats | None,
    ) -> None:
        """`names` has the symbol and the keys. `history` is that of a shared fit's records."""
        leads = rival - losses
        known = np.isfinite(leads)
        if not known.any():
            return
        symbol, leads = names["symbol"], leads[known]
        scores = losses[known] * (-1 if names["loss"] == "log_score" else 1)
        start = start_of(self._models, symbol, names["forecaster"])
        common: Row = {**names, "start": start, "events": events, "history": None}
        groups = np.zeros(len(leads), dtype=np.int64)
        if start != OWN_FIT and history is not None:
            common["history"] = int(history[known][0])
            groups = np.searchsorted(_HISTORY_EDGES, history[known], "right")
        for index, group in enumerate(HISTORY_GROUPS):
            if count := int((own := groups == index).sum()):
                means = {"score": scores[own].mean(), "lead": leads[own].mean()}
                self._parts.append({**common, "group": group, "n": count, **means})
        total, count = self._leads.get(symbol, (0.0, 0))
        self._leads[symbol] = total + float(leads.mean()), count + 1

    def mean_lead(self, symbol: str) -> float:
        """Over all its forecasters; infinite if it has none."""
        total, count = self._leads.get(symbol, (np.inf, 1))
        return total / count

    def tables(self) -> dict[str, pl.DataFrame]:
        if not self._parts:
            return {name: make_table(name, []) for name in ("by_symbol", "by_group")}
        parts = pl.DataFrame(self._parts, schema_overrides={"history": pl.Int64})
        by_symbol = parts.group_by("symbol", *_KEYS, "start", maintain_order=True).agg(
            pl.min("history"), pl.max("events"), *_MEANS
        )
        by_history = (
            parts.filter(pl.col("start") != OWN_FIT)
            .group_by("symbol", *_KEYS, "group", maintain_order=True)
            .agg(*_MEANS, events=0)
        )
        lead = pl.col("lead").filter(HAS_ENOUGH)
        order = [each.name for each in self._models.config.forecasters]
        by_group = (
            pl.concat([by_symbol.rename({"start": "group"}), by_history], how="diagonal_relaxed")
            .group_by(*_KEYS, "group")
            .agg(
                *_MEANS,
                symbols=pl.len(),
                ahead=(lead > 0).mean(),
                lead_q10=lead.quantile(0.1, "linear"),
                lead_q50=lead.median(),
                lead_q90=lead.quantile(0.9, "linear"),
            )
            .sort(
                pl.col("forecaster").cast(pl.Enum(order)),
                "rival",
                pl.col("group").cast(pl.Enum([*STARTS, *HISTORY_GROUPS])),
            )
        )
        tables = {"by_symbol": by_symbol, "by_group": by_group}
        return {name: make_table(name, table.to_dicts()) for name, table in tables.items()}


def extremes(by_symbol: pl.DataFrame, count: int) -> list[tuple[pl.DataFrame, pl.DataFrame]]:
    """For each forecaster, its worst symbols and its best, of those with enough events."""
    pairs = []
    for own in by_symbol.filter(HAS_ENOUGH).partition_by(_KEYS, maintain_order=True):
        ranked, each = own.sort("lead", maintain_order=True), min(count, len(own) // 2)
        if each:
            pairs.append((ranked.head(each), ranked.tail(each).reverse()))
    return pairs
