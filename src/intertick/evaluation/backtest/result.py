"""What `backtest` returns."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from intertick.errors import InputError
from intertick.evaluation.backtest import confidence, verdicts
from intertick.evaluation.backtest.ledger import LOSS_SCHEMA, Ledger
from intertick.evaluation.backtest.scoring import Walk
from intertick.evaluation.backtest.windows import Window, published
from intertick.evaluation.findings import Refits
from intertick.evaluation.result import Evaluation
from intertick.evaluation.tables import make_table
from intertick.evaluation.verdict import wrapped
from intertick.schema import checked_count


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Backtest(Evaluation):
    """An `Evaluation` of forecasters that were refitted as the days went by.

    docs/backtesting.md explains the columns of its further tables.

    Attributes:
        windows: Each refit's bounds and its fit.
        by_day: Each day's score and gain, for every forecaster and rival.
        ageing: How much worse a fit is than the freshest, by its extra age in trading days.
        confidence_set: Which forecasters may be the best. Empty without the `arch` package.

    Examples:
        >>> result = it.backtest(ticks, it.load_config("config.toml"), train="3d")
        >>> [str(window.start) for window in result.windows]
        ['2026-01-08 00:00:00-05:00', '2026-01-09 00:00:00-05:00']
        >>> result.by_day.filter(forecaster="next_trade").columns
        ['day', 'contest', 'loss', 'forecaster', 'n', 'score', 'gain']
        >>> result.records()["next_trade"]["model_id"].n_unique()
        2
        >>> result.event_losses("mse")["forecaster"].unique(maintain_order=True).to_list()
        ['next_trade', '(histogram)']
        >>> result.confidence_set_at(0.75, "qlike")["level"].to_list()
        [0.75, 0.75]
    """

    windows: tuple[Window, ...]
    by_day: pl.DataFrame
    ageing: pl.DataFrame
    confidence_set: pl.DataFrame
    _walk: Walk = field()
    _ledger: Ledger = field()
    _scheme: str = field()

    @property
    def verdicts(self) -> tuple[str, ...]:
        """The rankings in plain words, then the confidence sets, then the ageing."""
        refits = self._refits()
        return (*super().verdicts, *map(str, [*refits.confidence, *refits.ageing]))

    def records(self) -> dict[str, pl.DataFrame]:
        """Run the engines again, and give what they published on the scored days.

        Returns:
            For each forecaster's name, a table as `Engine.process` gives it.
        """
        parts = list(published(self._walk.ticks, self.windows))
        return {
            name: pl.concat([each[name] for each in parts], how="diagonal_relaxed")
            for name in parts[0]
        }

    def event_losses(self, loss: str | None = None) -> pl.DataFrame:
        """Run the forecasters again, and give each forecast's loss. Lower is always better.

        Args:
            loss: "log_score", "qlike", "mse" or "mae"; by default the one that each contest is
                ranked by. A contest without probabilities has its QLIKE for "log_score".

        Returns:
            A row for each event and each forecaster or rival.
        """
        confidence.check_loss(loss)
        return pl.concat([pl.DataFrame(schema=LOSS_SCHEMA), *self._walk.losses(loss)])

    def confidence_set_at(
        self, level: float = 0.9, loss: str | None = None, *, seed: int = 0
    ) -> pl.DataFrame:
        """Find the model confidence set for another level or loss, without running anything again.

        Args:
            level: The confidence with which the set holds the best forecaster.
            loss: As for `event_losses`.
            seed: Of the bootstrap.

        Returns:
            A table like `confidence_set`.

        Raises:
            InputError: If the `arch` package is not installed.
        """
        confidence.check_level(level)
        confidence.check_loss(loss)
        if not confidence.has_arch():
            raise InputError(confidence.NEEDS_ARCH)
        rows = confidence.confidence_rows(self._ledger, level, loss, checked_count(seed, "seed"))
        return make_table("confidence_set", list(rows))

    def summary(self, *, all_symbols: bool = False) -> str:
        """Describe the result as `intertick backtest` does.

        Args:
            all_symbols: List every symbol's scores, however many there are.

        Returns:
            An evaluation's summary, the gains by day, the confidence sets and the ageing.
        """
        usual = super().summary(all_symbols=all_symbols)
        return "\n\n".join([wrapped(self._scheme), usual, *verdicts.summary_parts(self._own())])

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data, ready for `json.dumps`.

        Returns:
            The verdicts, the warnings, the windows, and each table as a list of rows.
        """
        tables = {
            name: table.cast({pl.Date: pl.String}).to_dicts() for name, table in self._own().items()
        }
        return {**super().to_dict(), "windows": list(map(_as_dict, self.windows)), **tables}

    def __repr__(self) -> str:
        return f"<Backtest: {len(self.windows):,} windows; {self._findings.scope}>"

    def _own(self) -> dict[str, pl.DataFrame]:
        return {name: getattr(self, name) for name in ("by_day", "confidence_set", "ageing")}

    def _refits(self) -> Refits:
        return Refits(
            scheme=self._scheme,
            by_day=self.by_day,
            confidence=verdicts.confidence_verdicts(self.confidence_set),
            ageing=verdicts.ageing_verdicts(self.ageing),
            windows=list(map(_as_dict, self.windows)),
        )


def _as_dict(window: Window) -> dict[str, Any]:
    models = window.models
    return {
        **{name: getattr(window, name).isoformat() for name in ("train_start", "start", "end")},
        "days": list(map(str, window.days)),
        "models": models.id if models else None,
        "error": window.error,
        "failures": [each.model_dump() for each in models.failures] if models else [],
    }
