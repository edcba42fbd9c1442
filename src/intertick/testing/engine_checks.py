"""Checks of a model as the engine runs it, among them the invariants in docs/architecture.md."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from intertick.engine.engine import Engine
from intertick.engine.fitting.all_symbols import fit
from intertick.engine.live.records import Forecast
from intertick.engine.model_file import parse_models
from intertick.models.series import trace
from intertick.schema import DAY, SECOND
from intertick.testing.cases import Case, require
from intertick.testing.market import as_objects, as_rows, ns, table
from intertick.ticks.tick import Tick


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


def there_is_no_look_ahead(case: Case) -> None:
    ticks, random = case.ticks, np.random.default_rng(1)
    for cut in random.integers(100, len(ticks) - 100, 3):
        early = Engine(case.models).process(ticks.head(cut))["f"]
        _same_bits(early, case.records.head(len(early)))
        later = ticks.slice(cut).with_columns(
            pl.col("price", "bid", "ask") * 1.5,
            pl.col("time") + pl.duration(seconds=7, time_unit="ns"),
        )
        changed = Engine(case.models).process(pl.concat([ticks.head(cut), later]))["f"]
        _same_bits(changed.head(len(early)), early)
        require(not changed.equals(case.records), "other ticks gave the same records")


def batching_is_invisible(case: Case) -> None:
    ticks, engine, random = case.ticks, Engine(case.models), np.random.default_rng(2)
    edges = [0, 0, 1, *sorted(random.integers(1, len(ticks), 20)), len(ticks)]
    parts = [engine.process(ticks[a:b])["f"] for a, b in pairwise(edges)]
    _same_bits(pl.concat(parts), case.records)

    engine = Engine(case.models)
    one_by_one = [record for tick in as_objects(ticks) for record in engine.update(tick)]
    require(one_by_one == as_rows(case.records), "one tick at a time gives other records")

    alone = Engine(case.models).process(ticks.filter(symbol="B"))["f"]
    _same_bits(alone, case.records.filter(symbol="B"))


def a_snapshot_is_complete(case: Case) -> None:
    ticks, random = case.ticks, np.random.default_rng(3)
    edges = [0, 1, *sorted(random.integers(1, len(ticks), 6)), len(ticks)]
    snapshot, parts = Engine(case.models).snapshot(), []
    for a, b in pairwise(edges):
        engine = Engine(parse_models(case.models.to_bytes(), "the saved model"))
        engine.restore(snapshot)
        parts.append(engine.process(ticks[a:b])["f"])
        snapshot, now = engine.snapshot(), ticks["time"].to_physical()[int(b) - 1]
        engine.forecast("A", now)
        engine.forecast("A", now + 30 * SECOND)
        require(engine.snapshot() == snapshot, "a forecast changes the state")
    _same_bits(pl.concat(parts), case.records)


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
        _close(f"{name} after no wait", at_once[name], last[name], 1e-12)

    (later,) = engine.forecast("A", last["time"] + 50 * SECOND)
    _close("the wait", later.waited, 50, 0)
    reached = later.p_silence * (1 - later.p_within_10s)
    _close("the chance of 50 s and then 10 s more", reached, 1 - last["p_within_1m"], 1e-6)
    (at_median,) = engine.forecast("A", last["time"] + round((50 + later.q50) * SECOND))
    _close("the chance of passing the median", at_median.p_silence, later.p_silence / 2, 1e-6)

    # The mean time left is the area under the survivor function.
    u = np.linspace(np.log(1e-6), np.log(1e9), 4001)
    _, logs = trace(case.filter, case.events[: last["seq"]], 50 + np.exp(u), first=last["seq"] - 1)
    area = float(np.trapezoid(np.exp(logs[0] + u), u)) / later.p_silence
    _close("time_to after a wait, against log_survivor,", later.expected_duration, area, 2e-3)


def a_stored_model_fixes_every_parameter(case: Case) -> None:
    """Feeding a fitted model back as the config estimates nothing and changes nothing."""
    stored = case.models.config.model_dump()
    stored["forecaster"][0]["model"] = case.models.result("A", "f").model.model_dump()
    again = fit(case.ticks.filter(symbol="A"), stored)
    require(again.result("A", "f").n_estimated == 0, "the fit estimates parameters that are fixed")
    records = Engine(again).process(case.ticks)["f"].drop("model_id")
    assert_frame_equal(records, case.records.filter(symbol="A").drop("model_id"), rel_tol=1e-9)


def rough_records(case: Case) -> Iterator[Forecast]:
    """The records of valid ticks at their worst, and forecasts during the silences."""
    # Only where the market never closes is a week's silence one spell.
    always_open = case.models.to_bytes().replace(b'"09:30"', b"null").replace(b'"16:00"', b"null")
    # Each week of silence closes a thousand bars.
    rough = _rough_ticks()[: 150 if case.on_bars else None]
    for models in (case.models, parse_models(always_open, "the model without hours")):
        engine = Engine(models)
        engine.process(table(rough[:20]))
        size, count = len(engine.snapshot()), 0
        for index, tick in enumerate(rough[20:]):
            records = engine.update(tick)
            for wait in () if index % 20 else (1, 60 * SECOND, 7 * DAY):
                records += engine.forecast("A", tick.time + wait)
            yield from records
            count += len(records)
        require(count > 100, f"only {count} records came of {len(rough)} ticks")
        require(len(engine.snapshot()) <= size + 8, "the state grows")


def _rough_ticks() -> list[Tick]:
    """Spells of 1 ns, whole days and a week of silence, and jumps of 50%."""
    random, time, price, rough = np.random.default_rng(4), ns("2024-04-01 09:30"), 100.0, []
    gaps = [0, 1, 1, 1000, SECOND, 600 * SECOND, 23_000 * SECOND, 7 * DAY]
    runs = [[gap] * 150 for gap in gaps[1:]]
    for gap in [*random.choice(gaps, 600), *(gap for run in runs for gap in run)]:
        time += int(gap)
        price = min(max(price * random.choice([1.0, 1.0001, 1.5, 0.5, 1 / 0.75]), 1e-4), 1e7)
        bid, ask = (price * 0.999, price * 1.001) if random.random() < 0.5 else (None, None)
        rough.append(Tick("A", time, price, float(random.choice([0, 1, 1e12])), bid, ask))
    return rough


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


def _same_bits(left: pl.DataFrame, right: pl.DataFrame) -> None:
    assert_frame_equal(left, right, check_exact=True)


def _close(what: str, found: float | None, expected: float | None, tolerance: float) -> None:
    if found is None or expected is None:
        require(found is expected, f"{what} is {found}, not {expected}")
    else:
        is_close = math.isclose(found, expected, rel_tol=tolerance, abs_tol=1e-12)
        require(is_close, f"{what} is {found:.9g}, not {expected:.9g}")
