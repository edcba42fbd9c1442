"""Messages of several trades, and quotes in the trades' topic, through a real broker."""

import json
from types import SimpleNamespace

import polars as pl
import pytest

import intertick as it
from intertick.service.partition import state
from intertick.service.partition.model_source import Deployed
from intertick.service.partition.partition import PartitionState
from intertick.service.settings import Messages
from intertick.ticks.messages.book import Book
from tests.markets import as_objects, config
from tests.service.desk import as_records, replay, split
from tests.service.workers import QUICK, Process, serving
from tests.ticks import streams

WITH_SPREADS = config(
    clock={"kind": "price", "threshold": 0.02, "price": "mid"}, cleaning={"outside_spreads": 2.0}
)


def polygon_feed(ticks):
    """Frames of up to seven events of one symbol. A quote comes before every fifth trade."""
    records = []
    for part in split(ticks, 40):
        for (symbol,), own in part.partition_by("symbol", as_dict=True).items():
            events = []
            for number, tick in enumerate(as_objects(own)):
                ms = tick.time // 10**6
                if number % 5 == 4:
                    events += streams.quotes(symbol, ms, tick.bid, tick.ask)["polygon"]
                events += streams.polygon(symbol, [(ms, tick.price, tick.size, ms)])
            frames = (events[start : start + 7] for start in range(0, len(events), 7))
            records += [(symbol.encode(), json.dumps(frame).encode()) for frame in frames]
    return records


@pytest.mark.kafka
async def test_batches_with_quotes_give_the_records_of_replay_through_kills(
    new_desk, ticks, tmp_path
):
    records = polygon_feed(ticks)
    (tmp_path / "capture.jsonl").write_bytes(b"\n".join(value for _, value in records))
    captured = it.read_ticks(tmp_path / "capture.jsonl")
    assert captured.height == ticks.height
    assert 0 < captured["bid"].null_count() < 30
    models, third = it.fit(captured, WITH_SPREADS), len(records) // 3
    async with new_desk() as desk:
        models.save(desk.model_path)
        # The first is killed after a snapshot, and the second with ticks to recompute.
        for start, interval in ((0, "10ms"), (third, "1h")):
            worker = await Process(
                desk, env=QUICK | {"INTERTICK_SNAPSHOT_INTERVAL": interval}
            ).ready()
            await desk.send(records[start : start + third])
            await desk.caught_up()
            if not start:
                await worker.until(lambda w=worker: w.metric("intertick_snapshots_total") >= 6)
            worker.kill()
        await desk.send(records[2 * third :])
        async with serving(desk):
            await desk.assert_published(replay(models, captured))
        assert await desk.read(desk.dead_letters) == []


@pytest.mark.kafka
async def test_quotes_and_totals_outlast_a_restart_and_other_symbols_leave_none(new_desk, ticks):
    own = ticks.filter(symbol="A").with_columns(bid=50.0, ask=150.0)
    models = it.fit(own, config(clock={"kind": "volume", "threshold": 500, "price": "mid"}))
    totals = own.drop("bid", "ask").with_columns(pl.col("size").cum_sum())
    expected = own.with_columns(
        size=pl.when(pl.int_range(pl.len()) > 0).then("size").otherwise(0.0)
    )
    quote = {"symbol": "A", "time": own["time"].to_physical()[0], "bid": 50, "ask": 150}
    quotes = [(b"A", json.dumps(quote | {"symbol": name}).encode()) for name in ("A", "junk")]
    async with new_desk(1) as desk:
        models.save(desk.model_path)
        await desk.send(quotes)
        for part in split(totals, 2):
            async with serving(desk, messages={"running_volume": True}):
                await desk.feed(part)
                await desk.caught_up()
        await desk.assert_published(replay(models, expected))
        stored = {each.key: each.value for each in await desk.read(desk.state)}
    book = state.read_state(stored).book
    assert list(book) == ["A"]
    assert book["A"].quotes == [(quote["time"], 50, 150)]


@pytest.mark.kafka
async def test_a_bad_trade_leaves_its_neighbours_and_one_dead_letter(new_desk, ticks, models):
    good = [json.loads(value) for _, value in as_records(ticks[:50])]
    far = good[0] | {"time": "2150-01-01T00:00:00Z"}
    batch = [*good[:10], good[0] | {"price": "dear"}, *good[10:], far]
    async with new_desk(1) as desk, serving(desk):
        await desk.send([(b"A", json.dumps({"data": batch}).encode())])
        await desk.assert_published(replay(models, ticks[:50]))
        (letter,) = (json.loads(record.value) for record in await desk.read(desk.dead_letters))
    assert (letter["reason"], letter["items"]) == ("bad_price", [11, 52])
    assert letter["error"].startswith("item 11 of 52: the price 'dear'")


@pytest.mark.kafka
async def test_reused_ids_and_negative_prices_are_events(new_desk, ticks):
    row = pl.int_range(pl.len())
    spread = ticks.drop("bid", "ask").with_columns(
        price=(row % 101 - 50) / 4, size=row + 1.0, id=row % 3
    )
    spread = spread.unique(["symbol", "time"], keep="first", maintain_order=True)
    models = it.fit(spread, config(session=None, cleaning={"allow_negative_prices": True}))
    expected = replay(models, spread)
    assert expected["f"].height == spread.height
    async with new_desk(1) as desk:
        models.save(desk.model_path)
        async with serving(desk):
            await desk.feed(spread)
            await desk.assert_published(expected)


def test_turning_quotes_off_does_not_leave_the_last_one_in_force(ticks, models):
    quote = {"symbol": "A", "time": ticks["time"].to_physical()[0], "bid": 1, "ask": 2}
    trade = quote | {"price": 50, "bid": None, "ask": None}
    quote, trade = (
        SimpleNamespace(value=json.dumps(message).encode(), timestamp=0, offset=offset)
        for offset, message in enumerate((quote, trade))
    )
    partition = PartitionState(None, Deployed.compile(models), Messages(), 0)
    assert partition.process([quote, trade], 2).decoded.ticks[0].bid == 1
    partition.switch(partition.model, Messages(fields={"bid": "", "ask": ""}), 0)
    assert partition.process([trade], 3).decoded.ticks[0].bid is None
    assert (b"book/A#0", None) in next(partition.take_snapshot().pieces)


def test_a_full_book_drops_the_symbols_that_have_been_silent_longest():
    book = Book()
    book.limit = 3
    for time, symbol in enumerate("ABCAD"):
        book.note(symbol, time, 1.0, 2.0)
    changed = book.take_changed()
    assert (sorted(book.entries), changed["B"]) == (["A", "C", "D"], None)
    assert (b"book/B#0", None) in state.book_records(changed)
    assert book.take_changed() == {}
