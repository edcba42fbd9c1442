"""Fitting every forecaster of a config to every symbol."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

from intertick.engine.config import Config, as_config
from intertick.engine.fitting.advice import SizeGuard, advice_on_thin_symbols
from intertick.engine.fitting.blas import one_blas_thread
from intertick.engine.fitting.one_symbol import OwnFits, TrainingTicks, fit_symbol
from intertick.engine.fitting.remote import fit_on
from intertick.engine.fitting.shared.market_ticks import MarketTicks
from intertick.engine.fitting.shared.one_forecaster import PASSES, fit_shared
from intertick.engine.fitting.sources import stored
from intertick.engine.fitting.stages import StageReport, Stages, no_report
from intertick.engine.fitting.tick_store import TickStore
from intertick.engine.fitting.workers import cores, gather, threads
from intertick.engine.model_file import ModelFile, parse_models
from intertick.engine.skips import log_skips
from intertick.engine.stored.document import encode_fits
from intertick.engine.stored.fits import Failure, SharedFit, SymbolFits, WarmStart
from intertick.errors import FitError, InputError, quoted
from intertick.estimation.spells import Spells
from intertick.events.calendar import build_calendar
from intertick.numerics.jit import Ints

log = logging.getLogger("intertick")

_FAILURES_LISTED = 10


class UnfittableError(FitError):
    """These ticks give no model file, though others might. The executor is not to blame."""


def fit(
    ticks: Any,
    config: Config | dict[str, Any],
    *,
    start: Any = None,
    end: Any = None,
    jobs: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    executor: Executor | None = None,
) -> ModelFile:
    """Fit every forecaster of a config to every symbol of a tick table, or of tick files.

    A symbol's own fit that fails is logged, and listed in the result's `failures`.

    Args:
        ticks: A polars, pandas or Arrow table, such as `read_ticks` gives. Or a path, a folder, a
            glob or a list of those, which are read in bounded memory; times without a zone are
            then in the vendor's, else the session's.
        config: The result of `load_config`, a `Config`, or a dict with the same keys.
        start: The first time to use: text such as "2026-01-08 09:30", a datetime or a date. One
            without a zone is in the session's.
        end: The time to stop at, exclusive.
        jobs: How many symbols to fit at once; by default one for each core, or enough to keep the
            executor's workers busy.
        progress: Called as `progress(done, total)` after each symbol. A shared forecaster makes
            several passes over the symbols, and `total` counts them all.
        executor: Runs each symbol's own fits: a pool of threads or processes, or Dask's
            `client.get_executor()`. It is left running. Shared fits stay in this process.

    Returns:
        The fitted forecasters, ready for `Engine`, `evaluate` and `save`.

    Raises:
        InputError: If the ticks or the config cannot be used.
        FitError: If nothing at all could be fitted, a shared forecaster could not be, the model
            file would be too large to load, or the executor failed.

    Examples:
        >>> forecaster = {"name": "f", "clock": {"kind": "trade"}, "model": {"kind": "acd"}}
        >>> session = {"timezone": "America/New_York", "open": "09:30", "close": "16:00"}
        >>> fitted = it.fit(ticks, {"session": session, "forecaster": [forecaster]})
        >>> fitted.symbols, fitted.failures, fitted.result("IBM", "f").converged
        (['IBM'], (), True)
    """
    return fit_in_stages(ticks, as_config(config), start, end, jobs, executor, progress=progress)


def fit_in_stages(
    ticks: Any,
    config: Config,
    start: Any,
    end: Any,
    jobs: int | None,
    executor: Executor | None,
    *,
    report: StageReport = no_report,
    progress: Callable[[int, int], None] | None = None,
    quiet: bool = False,
) -> ModelFile:
    """`fit`, which here also takes a `Reading`, and can tell `report` which stage it is in.

    With `quiet`, the skipped ticks and the failures are left for the caller to report.
    """
    if hasattr(executor, "get_executor"):
        raise InputError("executor is a Dask client; give its get_executor()")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"expected a concurrent.futures.Executor, not {quoted(executor)}")
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    sharing = sum(forecaster.shared for forecaster in config.forecasters)
    has_own = sharing < len(config.forecasters)
    if executor is not None and not has_own:
        log.warning("Every forecaster is shared, so the fit runs here and not on the workers.")
    with stored(ticks, config, start, end, report) as (store, config), one_blas_thread():
        passes = has_own + bool(sharing) + PASSES * sharing
        stages = Stages(len(store.counts), passes, report, progress)
        size = SizeGuard(config, store.counts)
        shared, fitted, skips = (
            _fit_market(store, config, jobs or cores(), stages) if sharing else ({}, {}, [])
        )
        own = _fit_each(store, config, jobs, executor, stages, size) if has_own else {}
    for symbol, each in own.items():
        if each.fitted:
            starts = fitted[symbol].starts if sharing else {}
            fitted[symbol] = each.fitted.model_copy(update={"starts": starts})
    failures = [failure for each in own.values() for failure in each.failures]
    lines, advice = _listed(failures), advice_on_thin_symbols(failures, config, len(own))
    if not fitted:
        separator = "\n  " if lines[1:] else " "
        raise UnfittableError(separator.join(["nothing could be fitted.", *lines, *advice]))
    if not quiet:
        log_skips(skips or [each.skips for each in own.values()], sum(store.counts.values()))
        for line in [f"Not fitted: {line}" for line in lines] + advice:
            log.warning("%s", line)
    # By way of JSON, so that a fresh fit and a loaded one are the same to the bit.
    models = parse_models(encode_fits(config, shared, fitted, failures), "the new fit")
    size.check(len(models.to_bytes()))
    return models


def collect_spells(ticks: Any, config: Config, forecaster: str) -> dict[str, Spells]:
    """Each symbol's events, as its own fit of that forecaster sees them."""
    with stored(ticks, as_config(config)) as (store, config):
        chosen = next(each for each in config.forecasters if each.name == forecaster)
        calendar = build_calendar(config.session)
        return {
            symbol: TrainingTicks(store.read(symbol), config, calendar).prepare(chosen).spells
            for symbol in store.counts
        }


def _fit_market(
    store: TickStore, config: Config, jobs: int, stages: Stages
) -> tuple[dict[str, SharedFit], dict[str, SymbolFits], list[Ints]]:
    """The shared fits, each symbol with its warm starts, and each symbol's counts of skips."""
    shared: dict[str, SharedFit] = {}
    starts: dict[str, dict[str, WarmStart]] = {symbol: {} for symbol in store.counts}
    with threads(jobs) as pool:
        market = MarketTicks(store, config, pool, jobs)
        surveys = market.each(market.survey, stages.begin_pass("Checking the ticks"))
        for forecaster in filter(lambda each: each.shared, config.forecasters):
            try:
                shared[forecaster.name], warm = fit_shared(forecaster, market, surveys, stages)
            except (FitError, InputError) as error:
                raise UnfittableError(
                    f"the shared forecaster {quoted(forecaster.name)} could not be fitted: {error}"
                ) from None
            for symbol, start in warm.items():
                starts[symbol][forecaster.name] = start
    fitted = {
        symbol: SymbolFits(profile=survey.profile, fits={}, starts=starts[symbol])
        for symbol, survey in surveys.items()
        if survey.profile
    }
    return shared, fitted, [survey.skips for survey in surveys.values()]


def _fit_each(
    store: TickStore,
    config: Config,
    jobs: int | None,
    executor: Executor | None,
    stages: Stages,
    size: SizeGuard,
) -> dict[str, OwnFits]:
    advance, count = stages.begin_pass("Fitting"), jobs or cores()
    calendar = build_calendar(config.session)

    def on_result(fits: OwnFits) -> None:
        size.add(fits)
        advance()

    def task(symbol: str) -> OwnFits:
        return fit_symbol(symbol, store.read(symbol), config, calendar)

    if executor is not None:
        return fit_on(executor, store, config, jobs, on_result)
    with threads(count) as pool:
        return gather(
            lambda symbol: pool.submit(task, symbol),
            store.counts,
            on_result,
            most_tasks=lambda: 2 * count,
        )


def _listed(failures: Sequence[Failure]) -> list[str]:
    lines = [f"{quoted(each.symbol)}, {each.forecaster}: {each.reason}" for each in failures]
    if len(lines) > _FAILURES_LISTED:
        lines[_FAILURES_LISTED:] = [f"and {len(lines) - _FAILURES_LISTED} more"]
    return lines
