"""Metrics, health checks and logs tell the truth."""

import asyncio
import json
import logging
import re
import time

import numpy as np
import pytest
from scipy import stats

import intertick as it
from intertick.service import logs
from intertick.service.kafka import topics
from intertick.service.kafka.topics import ensure_topic, prepare_route
from intertick.service.monitoring import health
from intertick.service.monitoring.calibration import RollingCalibration
from intertick.service.monitoring.health import Stage
from intertick.service.monitoring.metrics import Metrics
from intertick.service.partition.reading import Reader
from intertick.service.partition.state import barrier_record
from tests.service.breaches import breach_counters, breaches_in_state
from tests.service.broker import LOCAL_KAFKA
from tests.service.workers import serving


@pytest.mark.kafka
async def test_metrics_agree_with_replay(new_desk, ticks, models_with_risk, tmp_path):
    engine = it.Engine(models_with_risk)
    records = engine.process(ticks)
    pit = records["f"]["pit"].drop_nulls().to_numpy()
    models_with_risk.save(tmp_path / "models.json")
    async with new_desk() as desk, serving(desk) as service:
        started = time.time()
        await desk.feed(ticks)
        await service.until(lambda: service.metric("intertick_messages_total") == len(ticks))
        await service.until(lambda: service.metric("intertick_lag_messages") == 0)
        outside = service.metric("intertick_skipped_total", reason="outside_session")
        assert outside == engine.skipped["outside_session"] > 0
        for name, expected in {
            "forecasts_total": len(records["f"]) + len(records["risk"]),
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

        counted = breaches_in_state(models_with_risk, ticks)
        assert len(counted) == 12
        for field, (checks, breaches) in counted.items():
            assert breach_counters(service, field) == [checks, breaches]
            nominal = 1 - int(field[3:5]) / 100
            expected = service.metric("intertick_var_expected_breaches_total", field=field)
            assert expected == pytest.approx(nominal * checks)
            rate = service.metric("intertick_var_breach_rate", field=field)
            assert rate == pytest.approx(breaches / checks)  # the window is not full yet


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
    now, state, restore = [0.0], health.Health(stall_seconds=60), health.RestoreProgress()
    monkeypatch.setattr(health.time, "monotonic", lambda: now[0])

    def after(seconds, offsets):
        now[0] += seconds
        state.pulse(None)
        state.observe(offsets and [(*own, restore.mark()) for own in offsets])
        return state.why_not_alive()

    assert state.why_not_ready() == "starting"
    assert after(0, [(0, 5, 5)]) is after(100, [(0, 5, 5)]) is None  # idle
    assert after(50, [(0, 6, 9)]) is after(50, [(0, 7, 9)]) is None  # slow
    assert after(100, None) is None
    assert state.why_not_ready() == "Kafka does not answer"
    assert after(1, [(0, 7, 9)]) is None
    assert after(61, [(0, 7, 9)]) == "partition 0 has lag and no progress for 61s"

    for stage, offset in [(Stage.READING_STATE, 1), (Stage.READING_STATE, 2), (Stage.COMPILING, 0)]:
        restore.reach(stage, offset)
        assert after(61, [(0, None, 9)]) is None
    with health.COMPILER.watching():
        assert after(61, [(0, None, 9)]) is None  # the compiler has taken a step
        assert after(61, [(0, None, 9)]) == "partition 0 has lag and no progress for 61s"
    restore.reach(Stage.RECOMPUTING, 7)
    assert after(61, [(0, None, 9)]) is None
    # Restoring over and over is no progress, though each time there is one more barrier to read.
    restore.reach(Stage.READING_STATE, 3)
    assert after(61, [(0, None, 9)]) == "partition 0 has lag and no progress for 61s"

    assert after(1, [(0, 9, 9)]) is state.why_not_ready() is None
    now[0] += 61
    assert state.why_not_alive() == "the event loop is stuck"


@pytest.mark.kafka
async def test_a_restore_longer_than_the_stall_timeout_stays_alive(new_desk, ticks, monkeypatch):
    verdicts, observe, next_batch = [], health.Health.observe, Reader.next_batch

    def recording(self, offsets):
        observe(self, offsets)
        verdicts.append(self._stalled)

    async def slowly(reader):
        await asyncio.sleep(0.1)
        reader.limit.records = 1
        return await next_batch(reader)

    monkeypatch.setattr(health.Health, "observe", recording)
    monkeypatch.setattr(Reader, "next_batch", slowly)
    async with new_desk(1) as desk:
        await prepare_route(desk.cluster, desk.settings())
        await desk.send([barrier_record() for _ in range(35)], partition=0, topic=desk.state)
        await desk.feed(ticks[:10])
        async with serving(desk, timeouts={"stall": "1500ms"}):
            assert len(verdicts) >= 3
            assert not any(verdicts)


@pytest.mark.kafka
async def test_the_log_names_each_kind_of_dead_letter_once(new_desk, logged):
    framed = b"\0\0\0\0\7\2A"
    async with new_desk(1) as desk:
        await desk.send([(b"A", value) for value in (framed, b"{}", framed)], partition=0)
        async with serving(desk) as service:
            await service.until(lambda: len(logged("wrote a dead letter")) >= 2)
        assert len(await desk.read(desk.dead_letters)) == 3
    first, second = logged("wrote a dead letter")
    assert (first["offset"], second["offset"], second["reason"]) == (0, 1, "missing_field")
    assert "Avro or Protobuf" in first["error"]


@pytest.mark.kafka
async def test_a_state_topic_with_kafkas_default_segments_gets_a_warning(new_desk, monkeypatch):
    warned = []
    monkeypatch.setattr(topics, "log", lambda *_, **fields: warned.append(fields["topic"]))
    async with new_desk(1) as desk:
        await ensure_topic(desk.admin, f"{desk.state}-b", 1, 1, {"cleanup.policy": "compact"})
        for state in (desk.state, f"{desk.state}-b"):
            await prepare_route(desk.cluster, desk.settings(topics={"state": state}))
    assert warned == [f"{desk.state}-b"]


@pytest.mark.parametrize("as_json", [True, False])
def test_text_from_outside_cannot_forge_a_log_line(as_json):
    forged = 'x\n{"level": "error"}\x1b[2J'
    record = logging.makeLogRecord({"msg": forged, "levelname": "INFO", "fields": {"f": forged}})
    line = logs._Formatter(as_json).format(record)
    assert line.isprintable()
    assert not as_json or json.loads(line)["f"] == forged
