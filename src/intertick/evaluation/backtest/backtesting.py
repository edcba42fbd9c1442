"""The public `backtest`."""

import logging
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import fields
from typing import Any, Literal

import polars as pl

from intertick.engine.config import Config, as_config
from intertick.engine.fitting.sources import table_or_reading
from intertick.engine.skips import describe_skips
from intertick.errors import InputError, quoted
from intertick.evaluation.backtest import confidence
from intertick.evaluation.backtest.days import trading_days, whole_days
from intertick.evaluation.backtest.over_days import tested_by_day
from intertick.evaluation.backtest.result import Backtest
from intertick.evaluation.backtest.scoring import Walk
from intertick.evaluation.backtest.windows import between, fit_windows, plan
from intertick.evaluation.evaluating import in_order, why_nothing
from intertick.evaluation.tables import make_table
from intertick.events.calendar import EARLIEST, LATEST
from intertick.schema import suggest
from intertick.ticks.files.reading import Reading
from intertick.ticks.frames import as_ticks
from intertick.ticks.time.single import parse_time

log = logging.getLogger("intertick")

_WINDOWS = ["rolling", "growing"]


def backtest(
    ticks: Any,
    config: Config | dict[str, Any],
    *,
    train: str = "5d",
    refit: str = "1d",
    window: Literal["rolling", "growing"] = "rolling",
    start: Any = None,
    end: Any = None,
    ageing: str | None = "5d",
    level: float = 0.9,
    loss: str | None = None,
    jobs: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    executor: Executor | None = None,
) -> Backtest:
    """Refit as the days go by, and score each fit on the days that follow it.

    The filters are carried over each refit, as the service carries them. A span such as "5d"
    counts the trading days of the config's session that have ticks.

    Args:
        ticks: A table or paths, as for `fit`. They are held in memory.
        config: The result of `load_config`, a `Config`, or a dict with the same keys.
        train: The days that each fit trains on; for a growing window, the fewest.
        refit: The days from one fit to the next.
        window: "rolling" for the last `train` days, or "growing" for all earlier days.
        start: The first day to score. By default it is the first that has `train` days before it.
        end: The time to stop at, exclusive.
        ageing: Follow each fit until it is this much older than the freshest, rounded up to whole
            refits. Each refit's worth costs one more replay. None or "0d" follows none.
        level: The confidence with which the model confidence set holds the best forecaster.
        loss: The confidence set's: "log_score", "qlike", "mse" or "mae". By default, the one that
            each contest is ranked by.
        jobs: How many symbols to fit at once, as for `fit`.
        progress: Called as `progress(done, total)` after each fit and each scored symbol.
        executor: Runs each symbol's own fits, as for `fit`.

    Returns:
        An `Evaluation` that also has the windows, the scores by day, the confidence set and the
        ageing. Its warnings are also logged.

    Raises:
        InputError: If an argument cannot be used, or there are too few days.
        FitError: If every window's fit failed, or the executor did.

    Examples:
        >>> result = it.backtest(ticks, it.load_config("config.toml"), train="3d", refit="1d")
        >>> result.by_day["day"].unique().sort().cast(str).to_list()
        ['2026-01-08', '2026-01-09']
        >>> result.save_report("backtest.html")
    """
    config = as_config(config)
    train_days, refit_days = whole_days(train, "train"), whole_days(refit, "refit")
    ageing_days = 0 if ageing is None else whole_days(ageing, "ageing", 0)
    if window not in _WINDOWS:
        raise InputError(f"unknown window {quoted(window)}; {suggest(window, _WINDOWS)}")
    confidence.check_level(level)
    confidence.check_loss(loss)
    zone = config.session.zone
    first = None if start is None else parse_time(start, zone)
    last = LATEST if end is None else parse_time(end, zone)
    if first is not None and first >= last:
        raise InputError("the start must be before the end")
    table, late = in_order(_read(ticks, zone))
    if (table := between(table, EARLIEST, last)).is_empty():
        raise InputError("there are no ticks" + " before the end" * (end is not None))
    days = trading_days(table, config, last)
    spans = plan(days, train_days, refit_days, window == "growing", first)

    steps = _Steps(len(spans), table["symbol"].n_unique(), progress)
    walk = Walk(table, days, fit_windows(table, config, days, spans, jobs, executor, steps.fitted))
    scores = walk.score(-(-ageing_days // refit_days) * refit_days, steps.scored)
    if scores.skipped:
        log.info(describe_skips(scores.skipped, len(walk.ticks)))
    if not scores.judge.has_scores:
        models = next(each.models for each in walk.windows if each.models)
        raise InputError(f"nothing to score: {why_nothing(walk.ticks, models)}")

    evaluation = scores.judge.result(late)
    usual = {each.name: getattr(evaluation, each.name) for each in fields(evaluation)}
    for name, label in (("ranking", "clock"), ("risk_ranking", "group")):
        usual[name] = tested_by_day(usual[name], label, scores.ledger)
    warnings = [*scores.incidents.warnings(), *evaluation.warnings, *scores.ageing.warnings()]
    confidence_rows = []
    if confidence.has_arch():
        confidence_rows = list(confidence.confidence_rows(scores.ledger, level, loss, seed=0))
    else:
        warnings.append(f"Not computed: {confidence.NEEDS_ARCH}.")
    for warning in warnings:
        log.warning("Warning: %s", warning)
    usual["warnings"] = tuple(warnings)
    return Backtest(
        **usual,
        windows=tuple(walk.windows),
        by_day=make_table("by_day", list(scores.ledger.by_day())),
        ageing=make_table("ageing", list(scores.ageing.rows(list(scores.judge.ranked_by)))),
        confidence_set=make_table("confidence_set", confidence_rows),
        _walk=walk,
        _ledger=scores.ledger,
        _scheme=_scheme(len(spans), train_days, refit_days, window),
    )


class _Steps:
    """Counts the fits, and then the scored symbols."""

    def __init__(
        self, fits: int, symbols: int, progress: Callable[[int, int], None] | None
    ) -> None:
        self._done, self._total = 0, fits + symbols
        self._progress = progress or (lambda done, total: None)

    def fitted(self) -> None:
        self._done += 1
        self._progress(self._done, self._total)

    def scored(self, done: int, symbols: int) -> None:
        # Symbols whose ticks all came before the first window need no scoring.
        self._progress(self._total - symbols + done, self._total)


def _read(ticks: Any, zone: str) -> pl.DataFrame:
    ticks = table_or_reading(ticks, zone)
    return as_ticks(ticks.whole() if isinstance(ticks, Reading) else ticks, zone)


def _scheme(fits: int, train: int, refit: int, window: str) -> str:
    days = "trading day" if train == 1 else f"{train:,} trading days"
    trained = f"the {days} before it" if window == "rolling" else "all the days before it"
    often = "trading day" if refit == 1 else f"{refit:,} trading days"
    return f"Backtest of {fits:,} fit{'s' * (fits != 1)}: one every {often}, on {trained}."
