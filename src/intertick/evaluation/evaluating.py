"""Replaying ticks through the engine, and scoring what it publishes."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl

from intertick.engine.engine import Engine
from intertick.engine.live.packed_models import PackedModels
from intertick.engine.model_file import ModelFile, unwrap
from intertick.engine.skips import describe_skips
from intertick.errors import InputError, quoted
from intertick.evaluation import scores
from intertick.evaluation.contests import contests_of
from intertick.evaluation.curves import Curves, summarise
from intertick.evaluation.findings import Findings, local_time
from intertick.evaluation.outcomes import Observer, Outcomes
from intertick.evaluation.pit import randomised_pit
from intertick.evaluation.result import Evaluation
from intertick.evaluation.risk.judging import RiskJudge
from intertick.evaluation.tables import TABLES, make_table
from intertick.evaluation.targets import Target, targets
from intertick.evaluation.verdict import IN_DOUBT
from intertick.events.calendar import EARLIEST, LATEST
from intertick.schema import SECOND
from intertick.ticks.frames import as_ticks
from intertick.ticks.time.reader import parse_time

log = logging.getLogger("intertick")


def evaluate(
    ticks: Any,
    models: ModelFile,
    *,
    start: Any = None,
    end: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Evaluation:
    """Score the forecasts against what happened, and rank the forecasters.

    Args:
        ticks: A polars, pandas or Arrow table, such as `read_ticks` gives.
        models: The result of `fit` or `load_models`.
        start: Score the spells from this time on. Earlier ticks only warm the filters. For a
            fair test, give the `end` of the fit.
        end: The time to stop at, exclusive.
        progress: Called as `progress(done, total)` after each symbol.

    Returns:
        The tables of scores and the verdicts. Its warnings are also logged.

    Raises:
        InputError: If there is nothing to score.

    Examples:
        >>> fitted = it.fit(ticks, it.load_config("config.toml"), end="2026-01-08")
        >>> evaluation = it.evaluate(ticks, fitted, start="2026-01-08")
        >>> evaluation.scores.select("symbol", "forecaster").rows()
        [('IBM', 'next_trade')]
        >>> evaluation.save_report("report.html")
    """
    engine, zone = Engine(models), models.config.session.timezone
    first = EARLIEST if start is None else parse_time(start, zone)
    last = LATEST if end is None else parse_time(end, zone)
    if first >= last:
        raise InputError("the start must be before the end")
    table = as_ticks(ticks, zone)
    time, late = pl.col("time").to_physical(), 0
    if not table["time"].is_sorted():
        late = table.select((time < time.cum_max().over("symbol")).sum()).item()
        table = table.sort("time", maintain_order=True)
    positions = table.select("symbol").with_row_index().group_by("symbol").agg("index")

    data_end = table.select(time.filter(time < LATEST).max()).item() or EARLIEST
    judge = _Judge(unwrap(models), first, last, data_end)
    for done, (symbol, rows) in enumerate(zip(*positions.sort("symbol"), strict=True), 1):
        own = table[rows]
        # One tick past the end closes the last bar.
        own = own.head(own["time"].to_physical().search_sorted(last) + 1)
        # NaN marks what is unknown all through the scoring, and becomes null in the tables.
        with np.errstate(all="ignore"):
            judge.add(symbol, own, engine.process(own))
        if progress:
            progress(done, len(positions))
    if engine.skipped:
        log.info(describe_skips(engine.skipped, len(table)))
    if not judge.rows["scores"] and not judge.rows["risk"]:
        raise InputError(f"nothing to score: {_why_nothing(table, models)}")
    evaluation = judge.result(late)
    for warning in evaluation.warnings:
        log.warning("Warning: %s", warning)
    return evaluation


class _Judge:
    """Gathers the scores symbol by symbol, so that only one symbol's records are held at once."""

    def __init__(self, models: PackedModels, start: int, end: int, data_end: int) -> None:
        self.rows: dict[str, list[scores.Row]] = {name: [] for name in TABLES}
        self._models, self._window, self._data_end = models, (start, end), data_end
        self._contests, self._risk = contests_of(models), RiskJudge(models, start, end)
        self._curves: dict[str, dict[str, Curves]] = {}
        self._times: list[int] = []
        self._unscored: list[str] = []

    def add(self, symbol: str, ticks: pl.DataFrame, records: dict[str, pl.DataFrame]) -> None:
        fitted = self._models.symbols.get(symbol)
        if fitted is None:
            self._unscored.append(f"{quoted(symbol)} (no model)")
            return
        observer = Observer(symbol, ticks, self._models.config, self._data_end)
        for contest in self._contests:
            entries = []
            for forecaster in contest.forecasters:
                name, fit = forecaster.name, fitted.fits.get(forecaster.name)
                if fit and (
                    outcomes := observer.pair(forecaster, fit, records[name], *self._window)
                ):
                    entries.append((outcomes, self._score(outcomes)))
                else:
                    reason = "no complete spell" if fit else "not fitted"
                    self._unscored.append(f"{name} for {quoted(symbol)} ({reason})")
            if entries:
                self.rows["comparisons"] += contest.add(entries)
        for table, row in self._risk.add(symbol, observer, records):
            self.rows[table].append(row)

    def result(self, late: int) -> Evaluation:
        self.rows["ranking"] = [row for contest in self._contests for row in contest.ranking()]
        risk = self._risk
        self.rows["risk_ranking"] = [row for each in risk.contests for row in each.ranking()]
        tables = {name: make_table(name, rows) for name, rows in self.rows.items()}
        clocks = {
            contest.clock: scored
            for contest in self._contests
            if (scored := [each for each in contest.forecasters if each.name in self._curves])
        }
        times = self._times + risk.times
        findings = Findings(self._models, clocks, self._curves, min(times), max(times), risk.curves)
        warnings = tuple(self._warnings(tables, late))
        return Evaluation(**tables, warnings=warnings, _findings=findings)

    def _score(self, outcomes: Outcomes) -> list[Target]:
        symbol, name = outcomes.symbol, outcomes.forecaster.name
        spell_pits, horizons = randomised_pit(outcomes), list(scores.horizon_rows(outcomes))
        pit = spell_pits[~np.isnan(spell_pits)]
        own_targets = list(targets(outcomes))
        profile = self._models.symbols[symbol].profile
        new_rows = {
            "scores": [scores.score_row(outcomes, pit, horizons, profile)],
            "horizons": horizons,
            "coverage": list(scores.coverage_rows(outcomes, spell_pits)),
            "losses": [scores.loss_row(target) for target in own_targets],
        }
        for table, rows in new_rows.items():
            self.rows[table] += [{"symbol": symbol, "forecaster": name, **row} for row in rows]
        self._curves.setdefault(name, {})[symbol] = summarise(outcomes, pit)
        self._times += [int(outcomes.time[0]), int(outcomes.time[-1])]
        return own_targets

    def _warnings(self, tables: dict[str, pl.DataFrame], late: int) -> Iterator[str]:
        counts, what = tables["scores"].select("symbol", "fitted_on", "spells").rows(), "spells"
        if not counts:
            counts, what = [(key, *pair) for key, pair in self._risk.fitted_on.items()], "returns"
        if symbols := [symbol for symbol, fitted_on, _ in counts if fitted_on]:
            fitted, zone = self._models.symbols, self._models.config.session.timezone
            until = max(fitted[symbol].profile.last_time for symbol in symbols) + SECOND
            share = sum(row[1] for row in counts) / sum(row[2] for row in counts)
            part = "Under 1%" if share < 0.01 else f"{share:.0%}"
            yield (
                f"{part} of the scored {what} were fitted on, which flatters the models. For a "
                f"fair test, start at {local_time(until, zone).isoformat()} or later."
            )
        if late:
            yield (
                f"Late ticks were sorted into place: {late:,}. The engine skips a tick that is "
                "older than its symbol's last, so on this order it would publish other forecasts."
            )
        for contest in self._contests:
            yield from contest.warnings()
        yield from self._risk.warnings()
        doubts = tables["horizons"].group_by("forecaster", maintain_order=True).agg(IN_DOUBT.any())
        if names := [name for name, in_doubt in doubts.rows() if not in_doubt]:
            yield (
                f"The duration forecasts of {', '.join(names)} get no verdict: at each horizon the "
                "next event nearly always, or nearly never, comes in time."
            )
        if unscored := self._unscored + self._risk.unscored:
            more = f" and {len(unscored) - 5:,} more" if len(unscored) > 5 else ""
            yield f"Not scored: {', '.join(unscored[:5])}{more}."


def _why_nothing(ticks: pl.DataFrame, models: ModelFile) -> str:
    if ticks.is_empty():
        return "there are no ticks."
    if not ticks["symbol"].is_in(models.symbols).any():
        found, wanted = quoted(ticks["symbol"].unique().sort().to_list()), quoted(models.symbols)
        return f"the ticks are of {found}, but the models are for {wanted}."
    times, zone = ticks["time"].to_physical(), models.config.session.timezone
    first, last = (f"{local_time(times[at], zone):%Y-%m-%d %H:%M:%S}" for at in (0, -1))
    return (
        "no spell or horizon lies inside the session between the start and the end. The ticks run "
        f"from {first} to {last} ({zone})."
    )
