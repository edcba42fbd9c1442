"""Fitting every forecaster of a config to every symbol of a tick table."""

import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import polars as pl

from intertick.engine.config import Config, as_config
from intertick.engine.fitting.one_symbol import TrainingTicks
from intertick.engine.model_file import ModelFile, parse_models
from intertick.engine.skips import cure_for_skips, describe_skips
from intertick.engine.stored.document import encode_fits
from intertick.engine.stored.fits import Failure, SymbolFits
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
    """Fit every forecaster of a config to every symbol of a tick table.

    A fit that fails is logged, and listed in the result's `failures`.

    Args:
        ticks: A polars, pandas or Arrow table, such as `read_ticks` gives.
        config: The result of `load_config`, a `Config`, or a dict with the same keys.
        start: The first time to use: text such as "2026-01-08 09:30", a datetime or a date. One
            without a zone is in the session's.
        end: The time to stop at, exclusive.
        jobs: How many symbols to fit at once; by default one for each core.
        progress: Called as `progress(done, total)` after each symbol.

    Returns:
        The fitted forecasters, ready for `Engine`, `evaluate` and `save`.

    Raises:
        InputError: If the ticks or the config cannot be used.
        FitError: If nothing at all could be fitted.

    Examples:
        >>> forecaster = {"name": "f", "clock": {"kind": "trade"}, "model": {"kind": "acd"}}
        >>> session = {"timezone": "America/New_York", "open": "09:30", "close": "16:00"}
        >>> fitted = it.fit(ticks, {"session": session, "forecaster": [forecaster]})
        >>> fitted.symbols, fitted.failures, fitted.result("IBM", "f").converged
        (['IBM'], (), True)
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
            fits, own_failures, own_skips = outcome
            if fits is not None:
                fitted[symbol] = fits
            failures += own_failures
            skips += own_skips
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
    # By way of JSON, so that a fresh fit and a loaded one are the same to the bit.
    return parse_models(encode_fits(config, {}, fitted, failures), "the new fit")


def collect_spells(ticks: Any, config: Config, forecaster: str) -> dict[str, Spells]:
    """Each symbol's events, as a fit of that forecaster sees them."""
    config, by_symbol = _split(ticks, as_config(config), None, None)
    chosen = next(each for each in config.forecasters if each.name == forecaster)
    return {
        symbol: TrainingTicks(symbol, own, config).prepare(chosen).spells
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
    training, fits, failures = TrainingTicks(symbol, ticks, config), {}, []
    for forecaster in config.forecasters:
        try:
            fits[forecaster.name] = training.fit(forecaster)
        except (FitError, InputError) as error:
            failures.append(Failure(symbol=symbol, forecaster=forecaster.name, reason=str(error)))
    fitted = SymbolFits(profile=training.profile(), fits=fits) if fits else None
    return fitted, failures, training.skips


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
