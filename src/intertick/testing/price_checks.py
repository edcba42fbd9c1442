"""Checks of what a model of prices publishes. Its fields are known by their names."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from intertick.engine.engine import Engine
from intertick.engine.live.records import Forecast
from intertick.estimation.spells import EVENT
from intertick.models.series import new_state
from intertick.numerics.jit import Floats
from intertick.schema import SECOND
from intertick.testing.cases import Case, require, require_close
from intertick.testing.market import as_rows
from intertick.testing.rough import rough_records

_RISK_FIELD = re.compile(r"(?:sd|(?:var|es)(?P<level>\d+)(?P<side>_short)?)_(?P<horizon>[^_]+)")
_DURATION_FIELD = re.compile(
    r"duration|censored|pit|hazard|p_silence|expected_duration|p_within_.*|q\d+|time_to_\d+"
)
# The market trades a few times in this horizon, and has enough of them to judge a forecast.
_JUDGED_HORIZON, _JUDGED_SECONDS = "1m", 60.0


class _Risk(NamedTuple):
    """A field such as `var99_short_1m`. They sort by horizon, then by level."""

    seconds: float
    level: float
    side: str
    name: str


def one_recursion_serves_fitting_and_the_engine(case: Case) -> None:
    """The events that a fit saw, run through the bare kernels, give the published fields."""
    packed, (state, work) = case.filter, new_state(case.filter)
    own_fields = packed.kernels.own_fields
    if own_fields is None or not packed.fields:
        raise AssertionError("a model of prices publishes nothing without fields of its own")
    fields = np.empty((len(case.events), len(packed.fields)))
    for event, row in zip(case.events, fields, strict=True):
        packed.kernels.step(packed.theta, state, work, event)
        own_fields(packed.theta, state, work, row)
    published = case.records.filter(symbol="A")
    for name, column in zip(packed.fields, fields.T, strict=True):
        np.testing.assert_allclose(published[name], column, rtol=1e-13, err_msg=name)


def the_risk_is_that_of_the_training_returns(case: Case) -> None:
    """The limits are wide. They catch a wrong unit, a wrong horizon or a wrong level."""
    returns = _returns_after(case.events, _JUDGED_SECONDS)
    known = ~np.isnan(returns)
    returns, records = returns[known], case.records.filter(symbol="A").filter(known)
    if (name := f"sd_{_JUDGED_HORIZON}") in records:
        ratio = math.sqrt(np.mean((returns / records[name].to_numpy()) ** 2))
        require(2 / 3 < ratio < 1.5, f"the training returns are {ratio:.2g} times {name}")
    for field in _risk_fields(case, "var"):
        if field.seconds == _JUDGED_SECONDS:
            losses = returns if field.side else -returns
            share, rate = np.mean(losses > records[field.name].to_numpy()), 1 - field.level
            require(
                rate / 3 - 0.002 < share < 3 * rate + 0.002,
                f"{share:.1%} of the training returns pass {field.name}, not about {rate:.1%}",
            )


def every_forecast_is_usable(case: Case) -> None:
    positive = [each.name for kind in ("sd", "var", "es") for each in _risk_fields(case, kind)]
    positive += ["volatility"] if "volatility" in case.filter.fields else []
    rising = list(_rising_pairs(case))
    for record in rough_records(case):
        if problem := _why_unusable(record, positive, rising):
            raise AssertionError(f"{problem} in {record}")


def the_forecast_after_no_wait_is_the_record(case: Case) -> None:
    """After a nanosecond `idle` has run, and must have changed next to nothing."""
    own, time = case.ticks.filter(symbol="A"), pl.col("time").to_physical()
    # A tick that is tied to an event has no record, but counts in the forecasts that follow.
    untied = case.records.join(own.filter(time.is_unique()), ["symbol", "time"], "semi")
    for now in untied["time"].sort().to_physical()[500::1000]:
        engine = Engine(case.models)
        last = as_rows(engine.process(own.filter(time <= now))["f"].tail(1))[0]
        (at_once,), (soon,) = engine.forecast("A", now), engine.forecast("A", now + 1)
        for name in case.filter.fields:
            require_close(f"{name} after no wait", at_once[name], last[name], 1e-12)
            require_close(f"{name} after a wait of 1 ns", soon[name], last[name], 1e-3)
        for later in engine.forecast("A", now + 50 * SECOND):
            require_close("the wait", later.waited, 50, 0)


def _returns_after(events: Floats, seconds: float) -> Floats:
    """The log return over this time after each event; NaN where the market closes first."""
    opens = np.isnan(events[:, EVENT.value])
    times = np.cumsum(np.where(opens, 0.0, events[:, EVENT.value]))
    days, logs = np.cumsum(opens), np.log(events[:, EVENT.price])
    ends = np.searchsorted(times, times + seconds, "right") - 1
    return np.where((days[ends] == days) & (ends < len(ends) - 1), logs[ends] - logs, np.nan)


def _risk_fields(case: Case, kind: str) -> list[_Risk]:
    """Those of one kind: "sd", "var" or "es"."""
    seconds = dict(zip(case.request.horizon_names, case.request.horizons, strict=True))
    matches = (_RISK_FIELD.fullmatch(name) for name in case.filter.fields if name.startswith(kind))
    return sorted(
        _Risk(
            seconds[each["horizon"]], float(f"0.{each['level'] or 0}"), each["side"] or "", each[0]
        )
        for each in matches
        if each and each["horizon"] in seconds
    )


def _rising_pairs(case: Case) -> Iterator[tuple[str, str, bool]]:
    """Pairs of fields of which the second is the larger, and whether they may be equal."""
    for shorter, longer in pairwise(_risk_fields(case, "sd")):
        yield shorter.name, longer.name, False
    for kind in ("var", "es"):
        fields = _risk_fields(case, kind)
        for place, low in enumerate(fields):
            for high in fields[place + 1 :]:
                if high.side == low.side and high.level >= low.level:
                    yield low.name, high.name, True
    for field in _risk_fields(case, "var"):
        if (shortfall := "es" + field.name.removeprefix("var")) in case.filter.fields:
            yield field.name, shortfall, False


def _why_unusable(
    record: Forecast, positive: list[str], rising: list[tuple[str, str, bool]]
) -> str | None:
    for name, value in record.items():
        if value is not None and _DURATION_FIELD.fullmatch(name):
            return f"{name} is about durations, but is not null"
    for name in positive:
        if record[name] is None or not math.isfinite(record[name]):
            return f"{name} is not finite"
        if record[name] <= 0:
            return f"{name} is not positive"
    for low, high, may_be_equal in rising:
        if record[high] < record[low] or (record[high] == record[low] and not may_be_equal):
            return f"{high} is not above {low}"
    return None
