"""The result's tables: their columns, and how their numbers are formatted."""

import datetime as dt
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import polars as pl

from intertick.evaluation.scores import Row

# Each table's String, Int64 and Float64 columns.
_COLUMNS = {
    "ranking": (
        "clock field loss forecaster",
        "rank symbols best_on n",
        "score gain p_histogram p_next",
    ),
    "scores": (
        "symbol forecaster",
        "spells censored cut_short fitted_on",
        "resolution log_score histogram_log_score worst_gap histogram_worst_gap "
        "chi_square chi_square_p ljung_box ljung_box_p",
    ),
    "horizons": (
        "symbol forecaster horizon",
        "n",
        "observed forecast histogram_forecast brier histogram_brier p_value",
    ),
    "coverage": ("symbol forecaster field", "n", "level coverage histogram_coverage p_value"),
    "losses": (
        "symbol forecaster field",
        "n",
        "observed forecast mse histogram_mse mae histogram_mae qlike histogram_qlike",
    ),
    "comparisons": ("symbol forecaster against field loss", "", "gain statistic p_value"),
    "risk_ranking": (
        "group forecaster",
        "rank symbols best_on n",
        "qlike gain p_constant p_average p_next",
    ),
    "risk": (
        "symbol forecaster horizon",
        "n",
        "variance_ratio qlike constant_qlike average_qlike gain average_gain constant_p average_p",
    ),
    "breaches": (
        "symbol forecaster field horizon side",
        "n breaches",
        "level rate constant_rate average_rate rate_p clustering_p quantile_loss "
        "constant_quantile_loss average_quantile_loss shortfall_ratio shortfall_p",
    ),
    "by_symbol": ("symbol forecaster loss rival start", "history events n", "score lead"),
    "by_group": (
        "forecaster loss rival group",
        "symbols n",
        "score lead ahead lead_q10 lead_q50 lead_q90",
    ),
}
TABLES = tuple(_COLUMNS)
# Those that only a backtest has. Two of them also have a column of another type.
_COLUMNS |= {
    "by_day": ("contest loss forecaster", "n", "score gain"),
    "confidence_set": ("contest loss forecaster", "days n", "level score p_value"),
    "ageing": ("contest loss forecaster", "older_by days n", "gain cost low high p_value"),
}
LOSS_NAMES = {"log_score": "log score", "qlike": "QLIKE", "mse": "MSE", "mae": "MAE"}
_MOST_LOOSE_ROWS = 2000


def make_table(name: str, rows: Sequence[Row]) -> pl.DataFrame:
    """Build the named table. NaN and infinity become null."""
    kinds = zip(_COLUMNS[name], (pl.String, pl.Int64, pl.Float64), strict=True)
    schema: dict[str, Any] = {"day": pl.Date} if name == "by_day" else {}
    schema |= {column: kind for columns, kind in kinds for column in columns.split()}
    schema |= {"included": pl.Boolean} if name == "confidence_set" else {}
    table = pl.DataFrame({column: [row[column] for row in rows] for column in schema}, schema)
    numbers = pl.col(pl.Float64)
    return table.with_columns(pl.when(numbers.is_finite()).then(numbers))


class Rows:
    """Gathers a table's rows, and packs them as they come: a dict takes ten times the memory."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._packed: list[pl.DataFrame] = []
        self._loose: list[Row] = []

    def extend(self, rows: Iterable[Row]) -> None:
        self._loose += rows
        if len(self._loose) > _MOST_LOOSE_ROWS:
            self._packed.append(make_table(self._name, self._loose))
            self._loose = []

    def table(self) -> pl.DataFrame:
        return pl.concat([*self._packed, make_table(self._name, self._loose)], rechunk=True)


def shown(column: str, value: Any) -> str:
    """A cell as text, with control characters spelt out."""
    if value is None:
        return "-"
    if isinstance(value, str):
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, int):
        return f"{value:,}"
    if column.startswith("p_") or column.endswith("_p"):
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if column == "ahead":
        return f"{value:.0%}"
    if column in ("cost", "low", "high") and abs(value) < 1e4:
        return f"{value:.5f}"
    if column.startswith("lead") and abs(value) < 1e4:
        return f"{value:.4f}"
    if column.endswith("rate"):
        return f"{value:.2%}"
    if column.endswith("quantile_loss"):
        return f"{value:.2e}"
    if column.endswith("ratio") and value < 1000:
        return f"{value:.2f}"
    if column.endswith(("score", "qlike", "brier", "gap", "coverage", "gain")) and abs(value) < 1e4:
        return f"{value:.4f}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def as_text(table: pl.DataFrame, right: Collection[str] = ()) -> str:
    """Text is aligned to the left, unless its column is in `right`."""
    columns = []
    for column in table:
        cells = [column.name, *(shown(column.name, value) for value in column)]
        is_left = column.dtype in (pl.String, pl.Date) and column.name not in right
        pad, width = str.ljust if is_left else str.rjust, max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def mean_of(*columns: str, by_n: bool) -> list[pl.Expr]:
    """Each column's mean over the rows that have a value: all alike, or weighted by `n`."""
    if not by_n:
        return [pl.mean(name) for name in columns]
    weights = (pl.col("n").filter(pl.col(name).is_not_null()).sum() for name in columns)
    pairs = zip(columns, weights, strict=True)
    return [(pl.col(name).dot("n") / weight).fill_nan(None) for name, weight in pairs]


def pooled(table: pl.DataFrame, key: str) -> pl.DataFrame:
    """Average over the symbols, weighted by their spells: one row for each forecaster and key."""
    numbers = [name for name, kind in table.schema.items() if kind == pl.Float64]
    means = mean_of(*(name for name in numbers if name != "p_value"), by_n=True)
    return table.group_by("forecaster", key, maintain_order=True).agg(pl.col("n").sum(), *means)


def risk_overview(risk: pl.DataFrame, breaches: pl.DataFrame) -> pl.DataFrame:
    """Each row of `risk` with the breach rates of the level that is nearest to 99%."""
    keys, distance = ["symbol", "forecaster", "horizon"], (pl.col("level") - 0.99).abs()
    rates = (
        breaches.filter(distance == distance.min().over(keys))
        .group_by(keys)
        .agg(
            pl.first("level"),
            **{
                f"{side}_rate": pl.col("rate").filter(pl.col("side") == side).first()
                for side in ("fall", "rise")
            },
        )
    )
    scores = risk.select(*keys, "gain", "average_gain", "variance_ratio")
    return scores.join(rates, keys, how="left", maintain_order="left")
