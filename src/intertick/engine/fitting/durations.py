"""The spells of a clock as a table, with no model fitted."""

import logging
from typing import Any

import numpy as np
import polars as pl

from intertick.engine.config import Config, Forecaster
from intertick.engine.fitting.blas import one_blas_thread
from intertick.engine.fitting.one_symbol import Prepared, TrainingTicks
from intertick.engine.fitting.sources import stored
from intertick.engine.skips import log_skips
from intertick.errors import FitError, quoted
from intertick.estimation.spells import EVENT
from intertick.events.calendar import build_calendar
from intertick.events.clocks import Clock
from intertick.events.seasonality import NoSeasonality, Seasonality
from intertick.schema import Validated, as_input_errors
from intertick.ticks.cells import UTC_TIME

log = logging.getLogger("intertick")

_NO_SEASONALITY = NoSeasonality(kind="none")
_MOST_LISTED = 10


class _Choices(Validated):
    """Checked apart from the config, so that an error names the argument."""

    clock: Clock
    seasonality: Seasonality


def durations(
    ticks: Any,
    clock: Any = None,
    *,
    session: Any = None,
    seasonality: Any = None,
    cleaning: Any = None,
    start: Any = None,
    end: Any = None,
) -> pl.DataFrame:
    """List the spells between a clock's events, as a fit to these ticks would see them.

    Args:
        ticks: A table, or files, as for `fit`.
        clock: Which ticks are events. This and the next three are dicts with a config's keys, or
            those parts of a loaded config. By default every trade that is not tied to another.
        session: The market's hours. By default it never closes, so a night is a spell.
        seasonality: The pattern of the day, fitted to each symbol's whole sample. By default none.
        cleaning: Rules that drop doubtful trades; {} gives the usual ones. By default none.
        start: The first time to use, as for `fit`.
        end: The time to stop at, exclusive.

    Returns:
        A row for each spell, in time order. `time` is its end, `duration` is in seconds, and
        `adjusted` is that over the seasonal factor `season`. `price`, `size` and `spread` are of
        the tick that ended it, and `return` is the log price's change over it. `weekday` and
        `day_fraction` say when it began. A bar has `value` in place of `duration`, and a clock
        that censors adds the limits `lower` and `upper`, and has no `adjusted` where they differ.
        A symbol with no spell is logged.

    Raises:
        InputError: If the ticks or a setting cannot be used.
        FitError: If no symbol has a spell.

    Examples:
        >>> session = {"timezone": "America/New_York", "open": "09:30", "close": "16:00"}
        >>> table = it.durations(ticks, session=session, seasonality={"kind": "ipi"})
        >>> table.columns[:8]
        ['symbol', 'time', 'duration', 'season', 'adjusted', 'price', 'size', 'return']
        >>> it.models.ACD().fit(table["adjusted"]).converged
        True
    """
    with as_input_errors():
        choices = _Choices(
            clock={"kind": "trade"} if clock is None else clock,
            seasonality=_NO_SEASONALITY if seasonality is None else seasonality,
        )
    # `auto` takes the events of every clock, and is never fitted here.
    entry = {"name": "durations", "model": {"kind": "auto"}, **dict(choices)}
    config = Config(session=session or {}, cleaning=cleaning, forecaster=[entry])
    (forecaster,), tables, skips, problems = config.forecasters, [], [], list[str]()
    with stored(ticks, config, start, end) as (store, config), one_blas_thread():
        calendar = build_calendar(config.session)
        for symbol in store.counts:
            training = TrainingTicks(store.read(symbol), config, calendar)
            skips.append(training.skips)
            try:
                tables.append(_table(symbol, training, forecaster, problems))
            except FitError as error:
                problems.append(f"{quoted(symbol)} has no spells: {error}")
    if len(problems) > _MOST_LISTED:
        problems[_MOST_LISTED:] = [f"and {len(problems) - _MOST_LISTED:,} more"]
    if not tables:
        raise FitError("\n  ".join(problems))
    log_skips(skips, sum(store.counts.values()))
    for problem in problems:
        log.warning("%s", problem)
    return pl.concat(tables).sort("time", maintain_order=True)


def _table(
    symbol: str, training: TrainingTicks, forecaster: Forecaster, problems: list[str]
) -> pl.DataFrame:
    try:
        return _rows(symbol, training, forecaster, training.prepare(forecaster))
    except FitError as error:
        plain = training.prepare(forecaster.model_copy(update={"seasonality": _NO_SEASONALITY}))
        problems.append(f"{quoted(symbol)} has no `season` or `adjusted`: {error}")
        unknown = pl.lit(None, pl.Float64)
        rows = _rows(symbol, training, forecaster, plain)
        return rows.with_columns(season=unknown, adjusted=unknown)


def _rows(
    symbol: str, training: TrainingTicks, forecaster: Forecaster, prepared: Prepared
) -> pl.DataFrame:
    spells = prepared.spells
    times = training.event_times(forecaster, prepared.clock)[spells.closed]
    columns = {
        "value" if forecaster.on_bars else "duration": spells.column(EVENT.value),
        "season": spells.column(EVENT.season),
        "adjusted": spells.adjusted,
        "price": spells.column(EVENT.price),
        "size": spells.column(EVENT.size),
        "return": spells.column(EVENT.log_return),
        "spread": spells.column(EVENT.spread),
        "weekday": spells.column(EVENT.weekday).astype(np.int8),
        "day_fraction": spells.column(EVENT.day_fraction),
    }
    if forecaster.censors:
        lower, upper = spells.column(EVENT.lower), spells.column(EVENT.upper)
        columns |= {"lower": lower, "upper": upper}
        # A censored spell's value holds a night, which no fit should take for a duration.
        columns["adjusted"] = np.where(lower < upper, np.nan, spells.adjusted)
    table = pl.DataFrame(columns, nan_to_null=True)
    return table.select(
        pl.lit(symbol).alias("symbol"), pl.Series("time", times, UTC_TIME), pl.all()
    )
