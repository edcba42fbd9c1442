"""`every` thins a forecaster's records, and leaves its filter alone."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import intertick as it
from intertick.engine.live.live_models import LiveModels
from intertick.engine.model_file import unwrap
from tests.markets import SECOND, as_objects, as_rows, config, market, ns, records

TICKS = market(seed=5, days=2, pace=40.0)
CLOCKS = [
    {"kind": "trade"},
    {"kind": "price", "threshold": 0.04},
    {"kind": "bar", "interval": "1m"},
]


def first_of_each_interval(whole, span):
    interval = pl.col("time").dt.truncate(span)
    kept = whole.filter(pl.struct("symbol", interval).is_first_distinct())
    return kept.with_columns(seq=pl.int_range(1, pl.len() + 1).over("symbol"))


@pytest.mark.parametrize("clock", CLOCKS, ids=lambda clock: clock["kind"])
def test_the_records_are_the_first_of_each_interval_and_seq_has_no_gaps(clock):
    whole = it.Engine(it.fit(TICKS, config(clock))).process(TICKS)["f"]
    thinned = it.Engine(it.fit(TICKS, config(clock, every="5m"))).process(TICKS)["f"]
    assert 0 < len(thinned) < len(whole) / 2
    expected = first_of_each_interval(whole, "5m")
    assert_frame_equal(thinned.drop("model_id"), expected.drop("model_id"), check_exact=True)


def test_an_interval_includes_its_start():
    start = ns("2024-03-07 10:00")
    offsets = [-1, 0, 1, SECOND - 1, SECOND, 5 * SECOND + 1, 6 * SECOND - 1]
    thinned = records([it.Tick("A", start + each, 10.0) for each in offsets], every="1s")
    assert (thinned["time"].dt.epoch("ns") - start).to_list() == [-1, 0, SECOND, 5 * SECOND + 1]


def test_single_ticks_and_restores_give_the_same_records():
    models, ticks = it.fit(TICKS, config(every="5m")), TICKS.head(300)
    engine, found = it.Engine(models), []
    for tick in as_objects(ticks):
        found += engine.update(tick)
        engine.restore(engine.snapshot())
    assert found == as_rows(it.Engine(models).process(ticks)["f"])


def test_a_forecast_on_request_has_seen_every_event():
    ticks, forecasts = TICKS.filter(symbol="A").head(200), []
    for settings in ({}, {"every": "1h"}):
        engine = it.Engine(it.fit(TICKS, config(**settings)))
        engine.process(ticks)
        (forecast,) = engine.forecast("A", ticks["time"].dt.epoch("ns")[-1] + SECOND)
        forecasts.append({**forecast, "seq": None, "model_id": None})
    assert forecasts[0] == forecasts[1]


def test_calibration_is_judged_on_every_spell():
    """The spell before an interval's first event is unusually long, so its PIT is too high."""
    whole = it.Engine(it.fit(TICKS, config())).process(TICKS)["f"]["pit"].drop_nulls()
    (block,) = LiveModels(unwrap(it.fit(TICKS, config(every="5m")))).run_frame(TICKS)
    assert block.all_pits[block.all_pits >= 0].tolist() == whole.to_list()
    assert block.to_frame()["pit"].mean() > whole.mean() + 0.1


def test_thinning_does_not_stop_a_simulation():
    thinned, whole = (it.fit(TICKS, config(every=span)) for span in ("1h", None))
    assert it.simulate(thinned, ticks=50, seed=1).equals(it.simulate(whole, ticks=50, seed=1))


@pytest.mark.parametrize("span", ["0s", "-1s", "often", 5, True])
def test_a_bad_interval_is_refused(span):
    with pytest.raises(it.InputError, match="every"):
        it.fit(TICKS, config(every=span))
