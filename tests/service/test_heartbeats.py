import json
import math
import subprocess
import sys
import time

import jsonschema
import polars as pl
import pytest

import intertick as it
from intertick.service.partition.heartbeats import market_time
from intertick.service.schemas import forecast_schema
from intertick.ticks.time.instants import instant
from tests.markets import SECOND, config, ns, table
from tests.service.desk import assert_same_records, replay, split, until
from tests.service.workers import serving


def test_market_time_runs_on_from_the_newest_tick_and_never_ahead_of_the_wall_clock():
    assert market_time((100 * SECOND, 5_000_000), 5_007 * SECOND) == 107 * SECOND
    assert market_time((100 * SECOND, 5_000_000), 4_000 * SECOND) == 100 * SECOND
    assert market_time((5_030 * SECOND, 5_000_000), 5_007 * SECOND) == 5_007 * SECOND


@pytest.mark.kafka
async def test_heartbeats_are_the_engines_forecasts_and_change_no_state(
    new_desk, ticks, models_with_risk
):
    models = models_with_risk
    early, late = split(ticks, 3)[0], pl.concat(split(ticks, 3)[1:])
    async with new_desk(1) as desk:
        models.save(desk.model_path)
        await desk.feed(early)
        # A symbol without a model, stamped after the close, must not end the session for the rest.
        await desk.feed(table([it.Tick("Z", ns("2024-03-09 12:00"), 100.0, 1.0)]))
        async with serving(desk, heartbeat="50ms") as service:
            await service.until(lambda: service.metric("intertick_heartbeats_total") >= 60)
        beats = [json.loads(one.value) for one in await desk.read(desk.output) if is_beat(one)]
        async with serving(desk, heartbeat="50ms"):
            await desk.feed(late)
            await desk.caught_up()
        forecasts = [record for record in await desk.read(desk.output) if not is_beat(record)]
    assert_same_records(forecasts, replay(models, ticks))

    engine = it.Engine(models)
    engine.process(early)
    assert len(beats) == service.metric("intertick_heartbeats_total")
    schema = jsonschema.Draft202012Validator(forecast_schema(models))
    for beat in beats:
        schema.validate(beat)
        now = instant(beat["time"], None)
        expected = {each.forecaster: each for each in engine.forecast(beat["symbol"], now)}
        assert beat | {"time": now} == expected[beat["forecaster"]] | {"heartbeat": True}
    records = [json.loads(record.value) for record in forecasts]
    for last_of_its_kind in {record["forecaster"]: record for record in records}.values():
        schema.validate(last_of_its_kind)

    risks = [beat for beat in beats if (beat["symbol"], beat["forecaster"]) == ("A", "risk")]
    assert {beat["p_silence"] for beat in risks} == {None}
    assert len({beat["sd_1m"] for beat in risks}) > 1  # as of now, not the last record again
    beats = [beat for beat in beats if beat["forecaster"] == "f"]
    for beat in beats:
        # The fixed model's law is exponential, so the wait so far leaves its mean unchanged.
        survival = math.exp(-beat["waited"] / beat["expected_duration"])
        assert beat["p_silence"] == pytest.approx(survival, rel=1e-4)
    waits = [beat["waited"] for beat in beats if beat["symbol"] == "A"]
    assert len(waits) > 1
    assert waits == sorted(set(waits))


@pytest.mark.kafka
async def test_heartbeats_stop_at_the_close(new_desk):
    close = ns("2024-03-07 16:00")
    async with new_desk(1) as desk, serving(desk, heartbeat="50ms") as service:
        await desk.feed(table([it.Tick("A", close - 2 * SECOND, 100.0, 1.0)]))
        fed = time.monotonic()
        await service.until(lambda: service.metric("intertick_heartbeats_total"))
        await until(lambda: time.monotonic() > fed + 2.5)
        beats = [json.loads(one.value) for one in await desk.read(desk.output) if is_beat(one)]
    assert max(instant(beat["time"], None) for beat in beats) < close


def test_warming_up_leaves_nothing_for_ticks_or_heartbeats_to_compile(ticks, tmp_path):
    """In a new process, where a kernel that is first called later has no signature yet."""
    own = ticks.filter(symbol="A")
    risk = config({"kind": "trade", "min_gap": "2s"}, {"kind": "risk"})
    it.fit(own, risk).save(tmp_path / "models.json")
    script = f"""
import gc
from numba.core.dispatcher import Dispatcher
import intertick as it
from intertick.engine.live.live_models import LiveModels
from intertick.engine.model_file import unwrap

def compiled():
    kernels = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    return {{(each.__name__, types) for each in kernels for types in each.signatures}}

live = LiveModels(unwrap(it.load_models({str(tmp_path / "models.json")!r})))
live.warm_up()
before, time = compiled(), {ns("2024-03-07 10:00")}
live.run_counting_breaches([it.Tick("A", time, 100.0, 1.0)])
assert live.waiting("A", time + {60 * SECOND})
assert before and compiled() == before, compiled() - before
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def is_beat(record):
    return json.loads(record.value).get("heartbeat", False)
