"""Metrics, health checks and logs tell the truth."""

import json
import logging
import re
import time

import numpy as np
import pytest
from scipy import stats

import intertick as it
from intertick.service import health, logs
from intertick.service.batching import BatchLimit
from intertick.service.calibration import RollingCalibration
from intertick.service.metrics import Metrics
from tests.service.broker import LOCAL_KAFKA
from tests.service.workers import serving


@pytest.mark.kafka
async def test_metrics_agree_with_replay(new_desk, ticks, models):
    engine = it.Engine(models)
    records = engine.process(ticks)["f"]
    pit = records["pit"].drop_nulls().to_numpy()
    async with new_desk() as desk, serving(desk) as service:
        started = time.time()
        await desk.feed(ticks)
        await service.until(lambda: service.metric("intertick_messages_total") == len(ticks))
        await service.until(lambda: service.metric("intertick_lag_messages") == 0)
        outside = service.metric("intertick_skipped_total", reason="outside_session")
        assert outside == engine.skipped["outside_session"] > 0
        for name, expected in {
            "forecasts_total": len(records),
            "latency_seconds_count": len(ticks),
            "restore_seconds_count": 3,
            "calibration_samples": len(pit),
            "calibration_mean": pit.mean(),
            "calibration_distance": stats.kstest(pit, "uniform").statistic,
            "partitions": 3,
            "healthy": 1,
        }.items():
            assert service.metric(f"intertick_{name}") == pytest.approx(expected), name
        mean_latency = service.metric("intertick_latency_seconds_sum") / len(ticks)
        assert 0 < mean_latency < time.time() - started + 0.001


def test_the_docs_list_exactly_the_metrics_that_exist():
    families = Metrics(100, "exactly_once").registry.collect()
    names = {one.name + "_total" * (one.type == "counter") for one in families}
    page = (LOCAL_KAFKA.parents[1] / "docs" / "operations.md").read_text()
    documented = set(re.findall(r"^\| `(intertick_\w+)", page, re.MULTILINE))
    assert documented == {name for name in names if name.startswith("intertick_")}


def test_calibration_forgets_and_shows_a_stale_fit():
    random, rolling = np.random.default_rng(0), RollingCalibration(2000)
    for _ in range(9):
        rolling.extend(random.random(333))
    assert rolling.summary().distance < 0.04
    # Events now come twice as fast as forecast: the pit's law is 1 - (1 - u)², a quarter off.
    for _ in range(7):
        rolling.extend(1 - np.exp(-random.exponential(0.5, 333)))
    assert rolling.summary() == pytest.approx((2000, 1 / 3, 0.25), abs=0.03)


def test_liveness_fails_on_lag_without_progress_but_not_in_an_outage(monkeypatch):
    now, state = [0.0], health.Health(stall_seconds=60)
    monkeypatch.setattr(health.time, "monotonic", lambda: now[0])

    def after(seconds, offsets):
        now[0] += seconds
        state.pulse(None)
        state.observe(offsets)
        return state.why_not_alive()

    assert state.why_not_ready() == "starting"
    assert after(0, [(0, 5, 5)]) is after(100, [(0, 5, 5)]) is None  # idle
    assert after(50, [(0, 6, 9)]) is after(50, [(0, 7, 9)]) is None  # slow
    assert after(100, None) is None
    assert state.why_not_ready() == "Kafka does not answer"
    assert after(1, [(0, 7, 9)]) is None
    assert after(61, [(0, 7, 9)]) == "partition 0 has lag and no progress for 61s"
    assert after(1, [(0, 9, 9)]) is state.why_not_ready() is None
    now[0] += 61
    assert state.why_not_alive() == "the event loop is stuck"


@pytest.mark.parametrize("as_json", [True, False])
def test_text_from_outside_cannot_forge_a_log_line(as_json):
    forged = 'x\n{"level": "error"}\x1b[2J'
    record = logging.makeLogRecord({"msg": forged, "levelname": "INFO", "fields": {"f": forged}})
    line = logs._Formatter(as_json).format(record)
    assert line.isprintable()
    assert not as_json or json.loads(line)["f"] == forged


@pytest.mark.parametrize(("seconds_each", "settled"), [(1e-6, 20_000), (1e-3, 50), (1.0, 10)])
def test_batches_settle_at_their_share_of_a_second(seconds_each, settled):
    limit = BatchLimit(partitions=20)
    for _ in range(5):
        limit.adapt(limit.records, limit.records * seconds_each)
    limit.adapt(1, 0.01)
    assert limit.records == pytest.approx(settled, abs=1)
