"""On real trades, the commands give through Kafka exactly what replay gives from files."""

import asyncio
import json

import pytest

import intertick as it
from tests.markets import NEW_YORK
from tests.service.broker import LOCAL_KAFKA
from tests.service.desk import replay
from tests.service.workers import Process, run_command, serving

pytestmark = pytest.mark.kafka
EQUITIES = LOCAL_KAFKA.parents[1] / "configs" / "equities.toml"


async def command(*arguments):
    done = await asyncio.to_thread(run_command, *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


async def test_feed_then_serve_stopped_half_way_equals_replay(new_desk, data, tmp_path):
    source = data / "ibm-2013.csv.gz"
    ticks = it.read_ticks(source, timezone="America/New_York")
    async with new_desk() as desk:
        it.fit(ticks, it.load_config(EQUITIES), end="2013-10-10").save(desk.model_path)
        for half in ticks.iter_slices(len(ticks) // 2 + 1):
            half.write_parquet(tmp_path / "half.parquet")
            worker = Process(desk, env={})
            topic = ["--brokers", desk.address, "--topic", desk.input]
            await command("feed", tmp_path / "half.parquet", *topic)
            await desk.caught_up()
            await worker.stop()
        assert [event["recomputed"] for event in worker.events("restored")] == [0, 0, 0]

        await command("replay", source, "-m", desk.model_path, "-o", tmp_path, "--format", "jsonl")
        published = [json.loads(record.value) for record in await desk.read(desk.output)]
        for name in ("next_trade", "price_move", "volume_block"):
            lines = (tmp_path / f"{name}.jsonl").read_text().splitlines()
            own = [record for record in published if record["forecaster"] == name]
            assert len(own) == len(lines) > 1000
            assert all(record == json.loads(line) for record, line in zip(own, lines, strict=True))

        shown = await command("watch", "--brokers", desk.address, "--topic", desk.output, "--once")
        row = next(line for line in shown.splitlines() if "volume_block" in line).split()
        assert row[0] == "IBM"
        assert row[3:5] == [str(own[-1]["seq"]), f"{own[-1]['expected_duration']:.3g}"]


async def test_daily_volume_bars_across_holidays_equal_replay(new_desk, data):
    ticks = it.read_ticks(data / "ibm-1990.csv.gz", timezone="America/New_York")
    forecaster = {
        "name": "daily_volume",
        "clock": {"kind": "bar", "interval": "session", "measure": "volume"},
        "model": {"kind": "pacd", "season": "weekday"},
    }
    models = it.fit(ticks, {"session": NEW_YORK, "forecaster": [forecaster]})
    async with new_desk(1) as desk:
        models.save(desk.model_path)
        for half in ticks.iter_slices(len(ticks) // 2 + 1):
            async with serving(desk):
                await desk.feed(half)
                await desk.caught_up()
        expected = replay(models, ticks)
        assert len(expected["daily_volume"]) >= 62
        await desk.assert_published(expected)
