"""New model files while running, and a first start from a replay's state."""

import asyncio
import os
import signal
from contextlib import suppress

import polars as pl
import pytest

import intertick as it
from intertick.service.partition import publisher
from intertick.service.partition.uploads import Uploads
from tests.markets import FIXED_ACD, NEW_YORK, config
from tests.service.desk import joined, replay, split
from tests.service.workers import Process, serving

pytestmark = pytest.mark.kafka


def fit(ticks, **models):
    forecasters = [
        {"name": name, "clock": {"kind": "trade"}, "model": model} for name, model in models.items()
    ]
    return it.fit(ticks, {"session": NEW_YORK, "forecaster": forecasters})


def acd(omega, *alpha):
    params = {"omega": omega, "alpha": alpha, "beta": [0.6]}
    return {"kind": "acd", "order": [len(alpha), 1], "params": params}


async def test_a_changed_file_keeps_carries_over_or_restarts_each_forecaster(new_desk, ticks):
    early, middle, late = split(ticks, 3)
    old = fit(ticks, same=FIXED_ACD, refitted=FIXED_ACD, reshaped=FIXED_ACD, dropped=FIXED_ACD)
    fewer = ticks.filter(pl.col("symbol") != "F")
    new = fit(fewer, same=FIXED_ACD, refitted=acd(0.2, 0.2), reshaped=acd(0.2, 0.1, 0.1))
    async with new_desk() as desk:
        old.save(desk.model_path)
        async with serving(desk) as service:
            await desk.feed(early)
            await desk.caught_up()
            new.save(desk.model_path)
            await service.until(
                lambda: service.metric("intertick_model_info", model_id=new.id) == 3
            )
            assert service.metric("intertick_model_info") == 3
            await desk.feed(middle)
            await desk.caught_up()
        async with serving(desk):
            await desk.feed(late)
            before, after = it.Engine(old), it.Engine(new)
            first = before.process(early)
            after.restore(before.snapshot())
            second = after.process(middle.vstack(late))
            await desk.assert_published(joined(first, second))

    def means(records):
        return records.filter(symbol="A")["expected_duration"].to_list()

    cold, unbroken = replay(new, middle.vstack(late)), replay(old, ticks)
    assert means(first["same"]) + means(second["same"]) == means(unbroken["same"])
    assert means(second["refitted"])[0] != means(cold["refitted"])[0]
    assert means(second["reshaped"]) == means(cold["reshaped"])


async def test_a_bad_file_is_refused_while_the_old_one_runs(new_desk, ticks, models):
    async with new_desk(1) as desk, serving(desk) as service:
        desk.model_path.write_bytes(models.to_bytes()[:-100])
        await service.until(lambda: service.metric("intertick_model_file_refused"))
        await desk.feed(ticks)
        await desk.assert_published(replay(models, ticks))
        assert service.metric("intertick_model_info", model_id=models.id) == 1
        assert service.metric("intertick_model_reloads_total", result="refused") == 1
        models.save(desk.model_path)
        await service.until(lambda: not service.metric("intertick_model_file_refused"))


async def test_a_model_that_cannot_be_stored_does_not_hold_up_ticks(
    new_desk, ticks, models, monkeypatch
):
    new, send, tries = fit(ticks, f=acd(0.2, 0.2)), publisher.send_records, []

    async def too_slow_for_a_model(producer, topic, partition, records):
        sends = await send(producer, topic, partition, records)
        if records[0][0] == b"model#0":
            tries.append(partition)
            raise TimeoutError
        return sends

    async with new_desk() as desk, serving(desk) as service:
        with monkeypatch.context() as patch:
            patch.setattr(publisher, "send_records", too_slow_for_a_model)
            new.save(desk.model_path)
            service.service.models.ask_reload()
            await service.until(lambda: service.metric("intertick_failures_total"))
            await desk.feed(ticks)
            await desk.assert_published(replay(models, ticks))
        assert len(tries) == 1
        monkeypatch.setattr(Uploads, "may_try", lambda *_: True)  # the pause is over
        await service.until(lambda: service.metric("intertick_model_info", model_id=new.id) == 3)


async def test_the_pause_after_a_failed_switch_doubles_and_holds_for_that_model_only():
    uploads = Uploads(first_pause=0.05)
    assert [uploads.postpone(model) for model in "aaab"] == [0.05, 0.1, 0.2, 0.05]
    assert (uploads.may_try("a"), uploads.may_try("b")) == (True, False)
    await asyncio.sleep(0.06)
    assert uploads.may_try("b")


async def test_a_stop_does_not_wait_for_a_reload(new_desk):
    async with new_desk(1) as desk:
        worker = await Process(desk).ready()
        # Reading a pipe that stays empty stands in for a long compilation.
        desk.model_path.unlink()
        os.mkfifo(desk.model_path)
        worker.popen.send_signal(signal.SIGHUP)

        def opened_by_the_worker():
            with suppress(OSError):
                return os.open(desk.model_path, os.O_WRONLY | os.O_NONBLOCK)

        with os.fdopen(await worker.until(opened_by_the_worker), "wb"):
            await worker.stop()
        assert worker.events("stopped")


async def test_ticks_that_the_saved_state_has_seen_are_not_counted_again(new_desk, ticks, tmp_path):
    models = it.fit(ticks, config(clock={"kind": "volume", "threshold": 1000}))
    is_live = pl.col("time") > ticks["time"][len(ticks) // 4]
    history, live = ticks.filter(~is_live), ticks.filter(is_live)
    engine, saved = it.Engine(models), tmp_path / "state.bin"
    engine.process(history)
    saved.write_bytes(engine.snapshot())
    async with new_desk() as desk:
        models.save(desk.model_path)
        await desk.feed(history[:-3])
        async with serving(desk, state=saved) as service:
            await desk.caught_up()
        assert service.metric("intertick_skipped_total", reason="late") == len(history) - 3
        async with serving(desk):
            await desk.feed(history[-3:].vstack(live))
            await desk.assert_published(engine.process(live))


async def test_a_saved_state_warms_the_first_start_only(new_desk, ticks, models, tmp_path):
    history, live = split(ticks, 2)
    engine, saved = it.Engine(models), tmp_path / "state.bin"
    engine.process(history)
    saved.write_bytes(engine.snapshot())
    # B first trades after a restart that has no --state; A must not be set back by one that has.
    parts = [live.filter(symbol="A")[:50], live.filter(symbol="B"), live.filter(symbol="A")[50:]]
    async with new_desk() as desk:
        for part, state in zip(parts, (saved, None, saved), strict=True):
            async with serving(desk, state=state):
                await desk.feed(part)
                await desk.caught_up()
        await desk.assert_published(engine.process(pl.concat(parts)))
