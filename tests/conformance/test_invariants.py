"""The five invariants, for every example of every registered model."""

import itertools
import math
from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import intertick as it
from intertick.engine.config import as_config
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.engine.model_file import parse_models
from intertick.models.registry import BUILT_IN, model_class
from intertick.models.series import trace
from tests.markets import NEW_YORK, SECOND, as_objects, as_rows, market, ns, table

HORIZONS = ["100ms", "10s", "1m", "1h"]
CLOCKS = {
    "durations": {"kind": "trade"},
    "censored": {"kind": "price", "threshold": 0.04, "overnight": "censor"},
    "bars": {"kind": "bar", "interval": "10m"},
}


def cases():
    """Each example on a trade clock, and the first also on every other kind of data it takes."""
    for kind in BUILT_IN:
        model = model_class(kind)
        for index in range(len(model.examples)):
            for data in sorted(model.takes) if index == 0 else ["durations"]:
                yield pytest.param((kind, index, data), id=f"{kind}-{index}-{data}")


@pytest.fixture(params=list(cases()))
def models(request):
    return fitted(*request.param)


@cache
def ticks():
    return market(seed=7)


@cache
def fitted(kind, index, data):
    forecaster = {
        "name": "f",
        "clock": CLOCKS[data],
        "seasonality": {"kind": "ipi"},
        "model": {"kind": kind, **model_class(kind).examples[index]},
        "horizons": [] if data == "bars" else HORIZONS,
        "steps": [1, 2, 10],
    }
    models = it.fit(ticks(), {"session": NEW_YORK, "forecaster": [forecaster]})
    assert models.failures == ()
    return models


@cache
def replayed(models):
    return it.Engine(models).process(ticks())["f"]


def assert_same_bits(left, right):
    assert_frame_equal(left, right, check_exact=True)


def test_one_recursion_serves_fitting_and_the_engine(models):
    """The events that a fit saw, run through the bare kernels, give the published means."""
    forecaster = models.config.forecasters[0]
    events = collect_spells(ticks(), models.config, "f")["A"].events
    packed = models.result("A", "f").model.build_filter(forecaster.request)
    means, _ = trace(packed, events, np.empty(0))
    published = replayed(models).filter(symbol="A")
    if forecaster.on_bars:
        np.testing.assert_allclose(published["expected_value"], means[1:], rtol=1e-13)
    else:
        np.testing.assert_allclose(published["expected_duration"], means, rtol=1e-13)


def test_the_pit_is_where_the_spell_fell_in_the_previous_forecast(models):
    records = replayed(models).filter(symbol="A")
    value = pl.col("value" if "value" in records.columns else "duration")
    checked = records.with_columns(below=value <= pl.col("q50").shift()).filter(
        ~pl.col("censored") & pl.col("below").is_not_null()
    )
    assert (checked["below"] == (checked["pit"] <= 0.5)).mean() == 1.0
    assert 0.35 < checked["pit"].mean() < 0.65


def test_no_look_ahead(models):
    whole, random = replayed(models), np.random.default_rng(1)
    for cut in random.integers(100, len(ticks()) - 100, 3):
        early = it.Engine(models).process(ticks().head(cut))["f"]
        assert_same_bits(early, whole.head(len(early)))
        later = (
            ticks()
            .slice(cut)
            .with_columns(
                pl.col("price", "bid", "ask") * 1.5,
                pl.col("time") + pl.duration(seconds=7, time_unit="ns"),
            )
        )
        changed = it.Engine(models).process(pl.concat([ticks().head(cut), later]))["f"]
        assert_same_bits(changed.head(len(early)), early)
        assert not changed.equals(whole)


def test_batching_is_invisible(models):
    engine, random = it.Engine(models), np.random.default_rng(2)
    edges = [0, 0, 1, *sorted(random.integers(1, len(ticks()), 20)), len(ticks())]
    parts = [engine.process(ticks()[a:b])["f"] for a, b in itertools.pairwise(edges)]
    assert_same_bits(pl.concat(parts), replayed(models))

    engine = it.Engine(models)
    one_by_one = [record for tick in as_objects(ticks()) for record in engine.update(tick)]
    assert one_by_one == as_rows(replayed(models))

    alone = it.Engine(models).process(ticks().filter(symbol="B"))["f"]
    assert_same_bits(alone, replayed(models).filter(symbol="B"))


def test_a_snapshot_is_complete(models):
    edges = [0, 1, *sorted(np.random.default_rng(3).integers(1, len(ticks()), 6)), len(ticks())]
    snapshot, parts = it.Engine(models).snapshot(), []
    for a, b in itertools.pairwise(edges):
        engine = it.Engine(parse_models(models.to_bytes(), "saved"))
        engine.restore(snapshot)
        parts.append(engine.process(ticks()[a:b])["f"])
        snapshot = engine.snapshot()
        engine.forecast("A", engine._live.last_time("A") or 0)
        engine.forecast("A", (engine._live.last_time("A") or 0) + 30 * SECOND)
        assert engine.snapshot() == snapshot
    assert_same_bits(pl.concat(parts), replayed(models))


def rough_ticks():
    """Valid ticks at their worst: 1 ns spells, whole days and a week of silence, 50% jumps."""
    random, time, price, rough = np.random.default_rng(4), ns("2024-04-01 09:30"), 100.0, []
    gaps = [0, 1, 1, 1000, SECOND, 600 * SECOND, 23_000 * SECOND, 7 * 86_400 * SECOND]
    runs = [[gap] * 150 for gap in gaps[1:]]
    for gap in [*random.choice(gaps, 600), *(gap for run in runs for gap in run)]:
        time += int(gap)
        price = min(max(price * random.choice([1.0, 1.0001, 1.5, 0.5, 1 / 0.75]), 1e-4), 1e7)
        quote = (price * 0.999, price * 1.001) if random.random() < 0.5 else (None, None)
        rough.append(it.Tick("A", time, price, float(random.choice([0, 1, 1e12])), *quote))
    return rough


def assert_usable(record):
    numbers = {name: value for name, value in record.items() if isinstance(value, float)}
    assert all(map(math.isfinite, numbers.values())), record
    within = [value for name, value in record.items() if name.startswith("p_within_")]
    assert within == sorted(within) and all(0 <= p <= 1 for p in within), record
    assert 0 <= record["q05"] <= record["q50"] <= record["q95"], record
    assert record["pit"] is None or 0 <= record["pit"] <= 1, record
    assert all(value >= 0 for name, value in numbers.items() if name != "log_return"), record
    sums = [v for name, v in record.items() if name.startswith(("time_to_", "expected_sum_"))]
    mean = record.get("expected_value", record["expected_duration"])
    assert mean is not None and sums[0] == mean, record
    known = [value for value in sums if value is not None]
    assert known == sorted(known), record


@pytest.mark.parametrize("closes", [True, False], ids=["session", "never-closes"])
def test_every_forecast_is_usable(models, closes):
    if not closes:
        # Only where the market never closes is a week's silence one spell.
        document = models.to_bytes().replace(b'"09:30"', b"null").replace(b'"16:00"', b"null")
        models = parse_models(document, "edited")
    engine, rough = it.Engine(models), rough_ticks()
    if models.config.forecasters[0].on_bars:
        rough = rough[:150]
    engine.process(table(rough[:20]))
    size, count = len(engine.snapshot()), 0
    for index, tick in enumerate(rough[20:]):
        records = engine.update(tick)
        if index % 20 == 0:
            for wait in (1, 60 * SECOND, 7 * 86_400 * SECOND):
                records += engine.forecast("A", tick.time + wait)
        for record in records:
            assert_usable(record)
        count += len(records)
    assert count > 100
    assert len(engine.snapshot()) <= size + 8


def test_the_forecast_after_a_wait_is_the_same_law_cut_off(models):
    engine = it.Engine(models)
    last = as_rows(engine.process(ticks().filter(symbol="A").head(500))["f"])[-1]
    if models.config.forecasters[0].on_bars:
        assert engine.forecast("A", last["time"] + 600 * SECOND) == []
        return
    engine = it.Engine(models)
    engine.process(ticks().filter(pl.col("time").cast(pl.Int64) <= last["time"], symbol="A"))
    (at_once,) = engine.forecast("A", last["time"])
    for name in ("expected_duration", "p_within_10s", "q50", "time_to_10"):
        assert at_once[name] == pytest.approx(last[name], rel=1e-12)

    (later,) = engine.forecast("A", last["time"] + 50 * SECOND)
    assert later.waited == 50
    reached = later.p_silence * (1 - later.p_within_10s)
    assert reached == pytest.approx(1 - last["p_within_1m"], rel=1e-6)
    (at_median,) = engine.forecast("A", last["time"] + round((50 + later.q50) * SECOND))
    assert at_median.p_silence == pytest.approx(later.p_silence / 2, rel=1e-6)

    # The mean left is the area under the survivor.
    program = engine._live.runners[0]
    log_survivor = program.program.groups[0].log_survivor
    u = np.linspace(np.log(1e-6), np.log(1e9), 4001)
    curve = [math.exp(log_survivor(*program.model(0), 50 + x)) * x for x in np.exp(u)]
    area = np.trapezoid(curve, u) / later.p_silence
    assert later.expected_duration == pytest.approx(area, rel=2e-3)


def test_a_stored_model_fixes_every_parameter(models):
    """Feeding a fitted model back as the config estimates nothing and changes nothing."""
    stored = models.config.model_dump()
    stored["forecaster"][0]["model"] = models.result("A", "f").model.model_dump()
    again = it.fit(ticks().filter(symbol="A"), as_config(stored))
    assert again.result("A", "f").n_estimated == 0
    records = it.Engine(again).process(ticks())["f"].drop("model_id")
    assert_frame_equal(records, replayed(models).filter(symbol="A").drop("model_id"), rel_tol=1e-9)
