"""Replaying ticks through the engine, and scoring what it publishes."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl

from intertick.engine.model_file import ModelFile, unwrap
from intertick.engine.skips import describe_skips
from intertick.errors import InputError, quoted
from intertick.evaluation.findings import local_time
from intertick.evaluation.judging import Judge
from intertick.evaluation.replay import replay
from intertick.evaluation.result import Evaluation
from intertick.evaluation.risk.rivals import FEWEST_MOVES
from intertick.evaluation.schedule import Schedule
from intertick.events.calendar import EARLIEST, LATEST
from intertick.events.cleaning import CURE_FOR_BAD_PRICES
from intertick.ticks.frames import as_ticks
from intertick.ticks.time.single import parse_time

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

    With a shared forecaster, symbols that are not in the model file are scored too. Every event is
    scored, whatever `every` and the limits on symbols say.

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
    schedule, zone = Schedule.of(unwrap(models)), models.config.session.timezone
    first = EARLIEST if start is None else parse_time(start, zone)
    last = LATEST if end is None else parse_time(end, zone)
    if first >= last:
        raise InputError("the start must be before the end")
    table, late = in_order(as_ticks(ticks, zone))
    time = pl.col("time").to_physical()
    data_end = table.select(time.filter(time < LATEST).max()).item() or EARLIEST
    judge, skipped = Judge(schedule, first, last, data_end), Counter[str]()
    for symbol, own in each_symbol(table, progress):
        # One tick past the end closes the last bar.
        own = own.head(own["time"].to_physical().search_sorted(last) + 1)
        # NaN marks what is unknown all through the scoring, and becomes null in the tables.
        with np.errstate(all="ignore"):
            replayed = replay(schedule, symbol, own)
            if paired := judge.pair(replayed):
                judge.add(paired)
        skipped += replayed.skipped
    if skipped:
        log.info(describe_skips(skipped, len(table)))
    if not judge.has_scores:
        raise InputError(f"nothing to score: {why_nothing(table, models)}")
    evaluation = judge.result(late)
    for warning in evaluation.warnings:
        log.warning("Warning: %s", warning)
    return evaluation


def in_order(ticks: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """Sorted by time, and how many of them a running engine would have skipped as late."""
    if ticks["time"].is_sorted():
        return ticks, 0
    time = pl.col("time").to_physical()
    late = ticks.select((time < time.cum_max().over("symbol")).sum()).item()
    return ticks.sort("time", maintain_order=True), late


def each_symbol(
    ticks: pl.DataFrame, progress: Callable[[int, int], None] | None = None
) -> Iterator[tuple[str, pl.DataFrame]]:
    positions = ticks.select("symbol").with_row_index().group_by("symbol").agg("index")
    for done, (symbol, rows) in enumerate(zip(*positions.sort("symbol"), strict=True), 1):
        yield symbol, ticks[rows]
        if progress:
            progress(done, len(positions))


def why_nothing(ticks: pl.DataFrame, models: ModelFile) -> str:
    if ticks.is_empty():
        return "there are no ticks."
    is_shared = bool(unwrap(models).shared)
    if not is_shared and not ticks["symbol"].is_in(models.symbols).any():
        found, wanted = quoted(ticks["symbol"].unique().sort().to_list()), quoted(models.symbols)
        return f"the ticks are of {found}, but the models are for {wanted}."
    if (ticks["price"] <= 0).all():
        cleaning = models.config.cleaning
        if not (cleaning and cleaning.allow_negative_prices):
            return f"every price is skipped; {CURE_FOR_BAD_PRICES}."
        if all(each.of_prices for each in models.config.forecasters):
            return "every price is at or below zero, so no log return is known."
    times, zone = ticks["time"].to_physical(), models.config.session.timezone
    first, last = (f"{local_time(times[at], zone):%Y-%m-%d %H:%M:%S}" for at in (0, -1))
    return (
        "no spell or horizon lies inside the session between the start and the end. The ticks run "
        f"from {first} to {last} ({zone})."
    ) + is_shared * (
        " A shared forecaster is scored from a symbol's second spell, and its risk once the price "
        f"has moved {FEWEST_MOVES} times."
    )
