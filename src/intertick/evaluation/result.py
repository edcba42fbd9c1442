"""What `evaluate` returns."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from intertick.evaluation.findings import Findings
from intertick.evaluation.risk.verdict import risk_verdicts
from intertick.evaluation.tables import TABLES, as_text, risk_overview
from intertick.evaluation.verdict import Verdict, verdicts, wrapped
from intertick.files import PathLike, write_atomically

_MOST_ROWS = 30


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """How well a model file forecast some ticks, as `evaluate` gives it.

    The tables are polars DataFrames, and docs/evaluation.md explains their columns. "The
    histogram" is the rival that always forecasts the training data's own frequencies.

    Attributes:
        ranking: Each clock's forecasters and the histogram, over all symbols.
        scores: The log score and the tests of the PIT, for each symbol and forecaster.
        horizons: The calibration and the Brier score of each `p_within` field.
        coverage: How often each quantile and value at risk held.
        losses: The MSE, MAE and QLIKE of each mean and variance.
        comparisons: Diebold-Mariano tests between the forecasters.
        warnings: Ways in which these scores could mislead.
        risk_ranking: The forecasters with `sd_` fields, a constant and a moving average, over all
            symbols and horizons.
        risk: The QLIKE of each horizon's variance, and its gain over those two.
        breaches: How often each value at risk was passed, its quantile loss, and the tests of the
            breaches and the shortfall.

    Examples:
        >>> evaluation = it.evaluate(ticks, models, start="2026-01-08")
        >>> evaluation.horizons["horizon"].to_list()
        ['100ms', '1s', '10s']
        >>> print(evaluation.summary())
        1 symbol scored from 2026-01-08 ...
    """

    ranking: pl.DataFrame
    scores: pl.DataFrame
    horizons: pl.DataFrame
    coverage: pl.DataFrame
    losses: pl.DataFrame
    comparisons: pl.DataFrame
    warnings: tuple[str, ...]
    risk_ranking: pl.DataFrame = field(default_factory=pl.DataFrame)
    risk: pl.DataFrame = field(default_factory=pl.DataFrame)
    breaches: pl.DataFrame = field(default_factory=pl.DataFrame)
    _findings: Findings = field(kw_only=True)

    @property
    def verdicts(self) -> tuple[str, ...]:
        """The rankings in plain words: of risk first, then clock by clock."""
        return tuple(map(str, [*self._risk_verdicts(), *self._verdicts()]))

    def summary(self) -> str:
        """Describe the result as `intertick evaluate` does.

        Returns:
            The verdicts, the ranking and the symbols' main scores, as text.
        """
        parts = [self._findings.scope]
        for verdict in self._risk_verdicts():
            ranking = verdict.ranking.select("forecaster", "n", "qlike", "gain", "^p_[ca].*$")
            parts += [wrapped(str(verdict)), as_text(ranking)]
        parts += _first_rows(risk_overview(self.risk, self.breaches))
        for verdict in self._verdicts():
            ranking, loss = verdict.ranking, verdict.ranking["loss"][0]
            columns = ("forecaster", "n", pl.col("score").alias(loss), "gain", "p_histogram")
            parts += [wrapped(str(verdict)), as_text(ranking.select(*columns))]
        scores = self.scores.select(
            *("symbol", "forecaster", "spells", "log_score"),
            "histogram_log_score",
            *("worst_gap", "chi_square_p", "ljung_box_p"),
        )
        return "\n\n".join(parts + _first_rows(scores))

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data, ready for `json.dumps`.

        Returns:
            The verdicts, the warnings, and each table as a list of rows.
        """
        tables = {name: getattr(self, name).to_dicts() for name in TABLES}
        return {"verdicts": list(self.verdicts), "warnings": list(self.warnings), **tables}

    def save_report(self, path: PathLike) -> None:
        """Write the report, with its plots, as one HTML file that needs no network.

        Args:
            path: The file to write or replace.
        """
        from intertick.evaluation.report.page import render

        tables = {name: getattr(self, name) for name in TABLES}
        page = render(
            tables, self._risk_verdicts(), self._verdicts(), self.warnings, self._findings
        )
        write_atomically(path, page.encode(errors="replace"))

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Evaluation: {self._findings.scope}>"

    def _verdicts(self) -> list[Verdict]:
        return verdicts(self.ranking, self.scores, self.horizons)

    def _risk_verdicts(self) -> list[Verdict]:
        return risk_verdicts(self.risk_ranking, self.breaches)


def _first_rows(table: pl.DataFrame) -> list[str]:
    more = f"\n... and {len(table) - _MOST_ROWS:,} more rows" if len(table) > _MOST_ROWS else ""
    return [as_text(table.head(_MOST_ROWS)) + more] if len(table) else []
