"""What `evaluate` returns."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from intertick.evaluation.findings import Findings, Refits
from intertick.evaluation.risk.verdict import risk_verdicts
from intertick.evaluation.summary import summary_parts
from intertick.evaluation.tables import TABLES
from intertick.evaluation.verdict import Verdict, verdicts
from intertick.files import PathLike, write_atomically


@dataclass(frozen=True, repr=False, eq=False)
class Evaluation:
    """How well a model file forecast some ticks, as `evaluate` gives it.

    The tables are polars DataFrames, and docs/evaluation.md explains their columns. "The
    histogram" is the rival that forecasts a symbol's own frequencies: those of its training data,
    or against a shared forecaster those of its spells so far.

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
        by_symbol: Each forecaster's lead over its rival, and whether the symbol had its own fit,
            started warm or was unseen.
        by_group: The same for those three groups and by the amount of history, with the spread
            over the symbols.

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
    by_symbol: pl.DataFrame = field(default_factory=pl.DataFrame)
    by_group: pl.DataFrame = field(default_factory=pl.DataFrame)
    _findings: Findings = field(kw_only=True)

    @property
    def verdicts(self) -> tuple[str, ...]:
        """The rankings in plain words: of risk first, then clock by clock."""
        return tuple(map(str, [*self._risk_verdicts(), *self._verdicts()]))

    def summary(self, *, all_symbols: bool = False) -> str:
        """Describe the result as `intertick evaluate` does.

        Args:
            all_symbols: List every symbol's scores. Otherwise, with many symbols, only their spread
                and the worst and best are given.

        Returns:
            The verdicts, the ranking and the symbols' main scores, as text.
        """
        judged = self._risk_verdicts(), self._verdicts()
        return "\n\n".join(summary_parts(self._tables(), *judged, self._findings, all_symbols))

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data, ready for `json.dumps`.

        Returns:
            The verdicts, the warnings, and each table as a list of rows.
        """
        tables = {name: table.to_dicts() for name, table in self._tables().items()}
        return {"verdicts": list(self.verdicts), "warnings": list(self.warnings), **tables}

    def save_report(self, path: PathLike) -> None:
        """Write the report, with its plots, as one HTML file that needs no network.

        Args:
            path: The file to write or replace.
        """
        from intertick.evaluation.report.page import render

        judged = self._risk_verdicts(), self._verdicts()
        page = render(self._tables(), *judged, self.warnings, self._findings, self._refits())
        write_atomically(path, page.encode(errors="replace"))

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Evaluation: {self._findings.scope}>"

    def _tables(self) -> dict[str, pl.DataFrame]:
        return {name: getattr(self, name) for name in TABLES}

    def _refits(self) -> Refits | None:
        return None

    def _verdicts(self) -> list[Verdict]:
        return verdicts(self.ranking, self.scores, self.horizons, self._findings.entrants)

    def _risk_verdicts(self) -> list[Verdict]:
        return risk_verdicts(self.risk_ranking, self.breaches, self._findings.entrants)
