"""The Kafka commands of the README and the manual work as they are printed."""

import asyncio
from itertools import pairwise

import pytest

from tests.docs.pages import ROOT, commands, examples
from tests.service.workers import Process, run_command

pytestmark = pytest.mark.kafka
TRADES = "symbol,time,price,size\n" + "".join(
    f"A,2024-03-07 10:00:00.{n:02}0,100.{n:02},100\n" for n in range(1, 21)
)


def kafka_commands(page):
    blocks = [text for language, text in examples(ROOT / page) if language == "bash"]
    lines = [words for text in blocks for words in commands(text)]
    return [rest for first, *rest in lines if first == "intertick" and "--brokers" in rest]


async def succeed(*arguments):
    done = await asyncio.to_thread(run_command, *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", ["README.md", "docs/operations.md"])
async def test_feed_serve_and_watch_give_forecasts(page, new_desk, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trades.csv").write_text(TRADES)
    async with new_desk(1) as desk:
        desk.input += "-new"  # for `feed` to create
        desk.group = f"intertick-{desk.input}-{desk.output}"
        ours = {"--brokers": desk.address}
        topics = {"ticks": desk.input, "forecasts": desk.output}
        feed, serve, watch = (
            [ours.get(flag, topics.get(word, word)) for flag, word in pairwise(["", *words])]
            for words in kafka_commands(page)
        )
        assert (feed[0], serve[0], watch[0]) == ("feed", "serve", "watch")
        await succeed(*feed)
        worker = Process(desk, arguments=serve, env={})
        await desk.caught_up()
        shown = await succeed(*watch, "--once")
        await worker.stop()
        assert len(await desk.read(desk.output)) == 20
    (row,) = [line.split() for line in shown.splitlines() if line.split()[:2] == ["A", "f"]]
    assert row[3] == "20"
    assert float(row[4]) > 0
