"""Fitting every forecaster of a config to every symbol of a tick table."""

import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl

from intertick.engine.config import Config, as_config
from intertick.engine.fits import Failure, SymbolFits
from intertick.engine.model_file import ModelFile, new_model_file
from intertick.engine.skips import cure_for_skips, describe_skips
from intertick.engine.training import Training
from intertick.errors import FitError, InputError, quoted
from intertick.estimation.spells import Spells
from intertick.events.batch import SKIP_REASONS
from intertick.numerics.jit import Ints
from intertick.ticks.frames import as_ticks
from intertick.ticks.time.reader import parse_time

log = logging.getLogger("intertick")

_FAILURES_LISTED = 10


def fit(
    ticks: Any,
    config: Config | dict[str, Any],
    *,
    start: Any = None,
    end: Any = None,
    jobs: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> ModelFile:
    """Fit on a polars, pandas or Arrow table, from `start` up to but not including `end`.

    A fit that fails is logged and listed in the result's `failures`; FitError is raised only when
    all do. `jobs` symbols are fitted at once, by default one for each core, and
    `progress(done, total)` is called after each.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    config, by_symbol = _split(ticks, as_config(config), start, end)
    fitted, failures, skips = {}, [], np.zeros(len(SKIP_REASONS), dtype=np.int64)
    pool = ThreadPoolExecutor(jobs or _cores())
    try:
        outcomes = pool.map(
            lambda symbol: _fit_symbol(symbol, by_symbol[symbol], config), by_symbol
        )
        for done, (symbol, outcome) in enumerate(zip(by_symbol, outcomes, strict=True), 1):
            if outcome[0] is not None:
                fitted[symbol] = outcome[0]
            failures += outcome[1]
            skips += outcome[2]
            if progress:
                progress(done, len(by_symbol))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

    lines = [f"{quoted(each.symbol)}, {each.forecaster}: {each.reason}" for each in failures]
    if len(lines) > _FAILURES_LISTED:
        lines[_FAILURES_LISTED:] = [f"and {len(lines) - _FAILURES_LISTED} more"]
    if not fitted:
        raise FitError(
            "nothing could be fitted." + ("\n  " if lines[1:] else " ") + "\n  ".join(lines)
        )
    if skips.any():
        counts = dict(zip(SKIP_REASONS, skips.tolist(), strict=True))
        total = sum(map(len, by_symbol.values()))
        level = logging.WARNING if cure_for_skips(counts, total) else logging.INFO
        log.log(level, describe_skips(counts, total))
    for line in lines:
        log.warning("Not fitted: %s", line)
    return new_model_file(config, fitted, failures)


def collect_spells(ticks: Any, config: Config, forecaster: str) -> dict[str, Spells]:
    """Each symbol's events, as a fit of that forecaster sees them."""
    config, by_symbol = _split(ticks, as_config(config), None, None)
    chosen = next(each for each in config.forecasters if each.name == forecaster)
    return {
        symbol: Training(symbol, own, config).prepare(chosen).spells
        for symbol, own in by_symbol.items()
    }


def _split(
    ticks: Any, config: Config, start: Any, end: Any
) -> tuple[Config, dict[str, pl.DataFrame]]:
    zone = config.session.zone
    table = as_ticks(ticks, zone)
    if table.is_empty():
        raise FitError("there are no ticks to fit")
    span = f"they run from {table['time'].min()!s} to {table['time'].max()!s}"
    time = pl.col("time").to_physical()
    if start is not None:
        table = table.filter(time >= parse_time(start, zone))
    if end is not None:
        table = table.filter(time < parse_time(end, zone))
    if table.is_empty():
        raise FitError(f"no tick lies between the start and the end; {span}")
    if not table["time"].is_sorted():
        table = table.sort("time", maintain_order=True)
    session = config.session.resolved(table["time"].to_physical()[0])
    parts = table.partition_by("symbol", as_dict=True)
    by_symbol = {str(key[0]): parts[key] for key in sorted(parts)}
    return config.model_copy(update={"session": session}), by_symbol


def _fit_symbol(
    symbol: str, ticks: pl.DataFrame, config: Config
) -> tuple[SymbolFits | None, list[Failure], Ints]:
    training, fits, failures = Training(symbol, ticks, config), {}, []
    for forecaster in config.forecasters:
        try:
            fits[forecaster.name] = training.fit(forecaster)
        except (FitError, InputError) as error:
            failures.append(Failure(symbol=symbol, forecaster=forecaster.name, reason=str(error)))
    fitted = SymbolFits(profile=training.profile(), fits=fits) if fits else None
    return fitted, failures, training.skips


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
