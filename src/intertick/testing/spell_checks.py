"""Checks of what a model of durations or bars publishes."""

import math

import numpy as np
import polars as pl

from intertick.engine.engine import Engine
from intertick.engine.live.records import Forecast
from intertick.models.series import trace
from intertick.schema import SECOND
from intertick.testing.cases import Case, require, require_close
from intertick.testing.market import as_rows
from intertick.testing.rough import rough_records


def one_recursion_serves_fitting_and_the_engine(case: Case) -> None:
    """The events that a fit saw, run through the bare kernels, give the published means."""
    means, _ = trace(case.filter, case.events, np.empty(0))
    published = case.records.filter(symbol="A")
    if case.on_bars:  # the event that opens the first bar has no record
        np.testing.assert_allclose(published["expected_value"], means[1:], rtol=1e-13)
    else:
        np.testing.assert_allclose(published["expected_duration"], means, rtol=1e-13)


def the_pit_is_where_the_spell_fell_in_the_previous_forecast(case: Case) -> None:
    value = pl.col("value" if case.on_bars else "duration")
    records = case.records.filter(symbol="A").with_columns(below=value <= pl.col("q50").shift())
    checked = records.filter(~pl.col("censored") & pl.col("below").is_not_null())
    agree = (checked["below"] == (checked["pit"] <= 0.5)).mean()
    require(agree == 1.0, "the median does not agree with log_survivor")
    mean = checked["pit"].to_numpy().mean()
    require(0.35 < mean < 0.65, f"the mean PIT is {mean:.2f} on the training data, not near 0.5")


def every_forecast_is_usable(case: Case) -> None:
    for record in rough_records(case):
        if problem := _why_unusable(record, case.filter.fields):
            raise AssertionError(f"{problem} in {record}")


def the_forecast_after_a_wait_is_the_same_law_cut_off(case: Case) -> None:
    own = case.ticks.filter(symbol="A")
    engine = Engine(case.models)
    last = as_rows(engine.process(own.head(500))["f"])[-1]
    if case.on_bars:
        require(not engine.forecast("A", last["time"] + 600 * SECOND), "a bar has no wait")
        return
    engine = Engine(case.models)
    engine.process(own.filter(pl.col("time").to_physical() <= last["time"]))
    (at_once,) = engine.forecast("A", last["time"])
    for name in ("expected_duration", "p_within_10s", "q50", "time_to_10"):
        require_close(f"{name} after no wait", at_once[name], last[name], 1e-12)

    (later,) = engine.forecast("A", last["time"] + 50 * SECOND)
    require_close("the wait", later.waited, 50, 0)
    reached = later.p_silence * (1 - later.p_within_10s)
    require_close("the chance of 50 s and then 10 s more", reached, 1 - last["p_within_1m"], 1e-6)
    (at_median,) = engine.forecast("A", last["time"] + round((50 + later.q50) * SECOND))
    require_close(
        "the chance of passing the median", at_median.p_silence, later.p_silence / 2, 1e-6
    )

    # The mean time left is the area under the survivor function.
    u = np.linspace(np.log(1e-6), np.log(1e9), 4001)
    _, logs = trace(case.filter, case.events[: last["seq"]], 50 + np.exp(u), first=last["seq"] - 1)
    area = float(np.trapezoid(np.exp(logs[0] + u), u)) / later.p_silence
    require_close(
        "time_to after a wait, against log_survivor,", later.expected_duration, area, 2e-3
    )


def _why_unusable(record: Forecast, own_fields: tuple[str, ...]) -> str | None:
    numbers = {name: value for name, value in record.items() if isinstance(value, float)}
    within = [value for name, value in record.items() if name.startswith("p_within_")]
    quantiles = [record.q05, record.q50, record.q95]
    sums = [v for name, v in record.items() if name.startswith(("time_to_", "expected_sum_"))]
    mean = record.get("expected_value", record.expected_duration)
    known = [s for s in sums if s is not None]
    if None in (mean, *within, *quantiles) or not all(map(math.isfinite, numbers.values())):
        return "a forecast is not finite"
    if any(value < 0 for name, value in numbers.items() if name not in own_fields):
        return "a forecast is negative"
    if max(*within, record.pit or 0, 0) > 1:
        return "a probability is above 1"
    if any(values != sorted(values) for values in (within, quantiles, known)):
        return "the probabilities, the quantiles or the times to later events do not rise"
    return None if sums[0] == mean else "the time to the next event is not the mean"
