import json
import math
import time

import polars as pl
import pytest

import intertick as it
from intertick.service.partition.heartbeats import market_time
from intertick.ticks.time.instants import instant
from tests.markets import SECOND, ns, table
from tests.service.desk import assert_same_records, replay, split, until
from tests.service.workers import serving


def test_market_time_runs_on_from_the_newest_tick_and_never_ahead_of_the_wall_clock():
    assert market_time((100 * SECOND, 5_000_000), 5_007 * SECOND) == 107 * SECOND
    assert market_time((100 * SECOND, 5_000_000), 4_000 * SECOND) == 100 * SECOND
    assert market_time((5_030 * SECOND, 5_000_000), 5_007 * SECOND) == 5_007 * SECOND


@pytest.mark.kafka
async def test_heartbeats_are_the_engines_forecasts_and_change_no_state(new_desk, ticks, models):
    early, late = split(ticks, 3)[0], pl.concat(split(ticks, 3)[1:])
    async with new_desk(1) as desk:
        await desk.feed(early)
        # A symbol without a model, stamped after the close, must not end the session for the rest.
        await desk.feed(table([it.Tick("Z", ns("2024-03-09 12:00"), 100.0, 1.0)]))
        async with serving(desk, heartbeat="50ms") as service:
            await service.until(lambda: service.metric("intertick_heartbeats_total") >= 30)
        beats = [json.loads(one.value) for one in await desk.read(desk.output) if is_beat(one)]
        async with serving(desk, heartbeat="50ms"):
            await desk.feed(late)
            await desk.caught_up()
        forecasts = [record for record in await desk.read(desk.output) if not is_beat(record)]
    assert_same_records(forecasts, replay(models, ticks))

    engine = it.Engine(models)
    engine.process(early)
    assert len(beats) == service.metric("intertick_heartbeats_total")
    for beat in beats:
        now = instant(beat["time"], None)
        (expected,) = engine.forecast(beat["symbol"], now)
        assert beat | {"time": now} == expected | {"heartbeat": True}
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


def is_beat(record):
    return json.loads(record.value).get("heartbeat", False)
