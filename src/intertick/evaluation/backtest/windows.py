"""A backtest's windows: which days each fit trains on, and which it forecasts."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from intertick.engine.config import Config
from intertick.engine.engine import Engine
from intertick.engine.fitting.all_symbols import UnfittableError, fit_in_stages
from intertick.engine.model_file import ModelFile, unwrap
from intertick.errors import FitError, InputError
from intertick.evaluation.backtest.days import TradingDays
from intertick.evaluation.findings import local_time
from intertick.evaluation.schedule import DAWN, DUSK, Period, Schedule
from intertick.schema import SECOND


@dataclass(frozen=True)
class Window:
    """One refit of a backtest. Its `models` are `fit(ticks, config, start=train_start, end=start)`.

    Attributes:
        train_start: When its training days begin, in the session's zone.
        start: When they end, and its scored days begin.
        end: When those end, exclusive.
        days: The dates of the scored days.
        models: The fit; None if nothing could be fitted, so that the one before stayed in force.
        error: Why nothing could be fitted; otherwise None.
    """

    train_start: dt.datetime
    start: dt.datetime
    end: dt.datetime
    days: tuple[dt.date, ...]
    models: ModelFile | None
    error: str | None


class Span(NamedTuple):
    """A window's days, by their places among the trading days."""

    trained_from: int
    first: int
    stop: int


def plan(days: TradingDays, train: int, refit: int, grows: bool, start: int | None) -> list[Span]:
    first = train if start is None else int(np.searchsorted(days.closes, start, "right"))
    found = (
        f"{len(days):,} trading day{'s' * (len(days) != 1)}, {days.dates[0]} to {days.dates[-1]}"
    )
    if len(days) <= train:
        raise InputError(
            f"too few days: training on {train:,} and scoring one takes {train + 1:,}, and the "
            f"ticks have {found}. Give more ticks, or train on fewer days"
        )
    if not train <= first < len(days):
        raise InputError(
            f"the start is the first day to score, so with {train:,} to train on it must be from "
            f"{days.dates[train]} to {days.dates[-1]}; the ticks have {found}"
        )
    return [
        Span(0 if grows else day - train, day, min(day + refit, len(days)))
        for day in range(first, len(days), refit)
    ]


def fit_windows(
    ticks: pl.DataFrame,
    config: Config,
    days: TradingDays,
    spans: Sequence[Span],
    jobs: int | None,
    executor: Executor | None,
    advance: Callable[[], None],
) -> list[Window]:
    # The last bound is rounded up, so that no tick is lost to a datetime's coarseness.
    bounds = [*days.starts.tolist(), -(-int(days.ends[-1]) // 1000) * 1000]
    moments, windows = [_moment(each, config.session.zone) for each in bounds], []
    for span in spans:
        training = between(ticks, bounds[span.trained_from], bounds[span.first])
        models = error = None
        try:
            models = fit_in_stages(training, config, None, None, jobs, executor, quiet=True)
        except UnfittableError as failure:
            error = " ".join(str(failure).split())
        if all(each.shared for each in config.forecasters):
            executor = None  # the fit has said, once, that it has no use for one
        dates = tuple(days.dates[span.first : span.stop])
        train_start, start, end = (moments[day] for day in span)
        windows.append(Window(train_start, start, end, dates, models, error))
        advance()
    if not any(each.models for each in windows):
        raise FitError(f"every window's fit failed. For {dates[0]}: {error}")
    return windows


def schedule_of(windows: Sequence[Window]) -> Schedule:
    """A refit that fails writes no file, so the service goes on with the one that it has."""
    fitted = [(each, unwrap(each.models)) for each in windows if each.models]
    changes = [nanoseconds(window.start) for window, _ in fitted[1:]]
    hours = fitted[0][1].config.session.stretches()
    for window, models in fitted:
        if models.config.session.stretches() != hours:
            raise InputError(
                f"the calendar's regular hours have changed by {window.days[0]}; give the "
                "session's open and close"
            )
    bounds = zip(fitted, [DAWN, *changes], [*changes, DUSK], strict=True)
    periods = [
        Period(models, start, end, nanoseconds(window.train_start))
        for (window, models), start, end in bounds
    ]
    return Schedule(periods, is_backtest=True)


def published(ticks: pl.DataFrame, windows: Sequence[Window]) -> Iterator[dict[str, pl.DataFrame]]:
    """Each window's records, from engines that hand over their state as the service's do."""
    engine = None
    for window in windows:
        start = nanoseconds(window.start)
        if window.models:
            earlier, engine = engine, Engine(window.models)
            if earlier:
                # Unlike `restore`, this does not warn that the state is of other models.
                engine._live.import_snapshot(earlier.snapshot())
            else:
                engine.process(between(ticks, nanoseconds(window.train_start), start))
        if engine:
            yield engine.process(between(ticks, start, nanoseconds(window.end)))


def between(ticks: pl.DataFrame, start: int, end: int) -> pl.DataFrame:
    times = ticks["time"].to_physical()
    return ticks[times.search_sorted(start, "left") : times.search_sorted(end, "left")]


def nanoseconds(moment: dt.datetime) -> int:
    return round(moment.replace(microsecond=0).timestamp()) * SECOND + 1000 * moment.microsecond


def _moment(time: int, zone: str) -> dt.datetime:
    return local_time(time, zone).replace(microsecond=time % SECOND // 1000)
