"""The less usual messages of exchanges' feeds, through a real broker."""

import json

import polars as pl
import pytest

from tests.markets import as_objects
from tests.service.desk import replay
from tests.service.workers import serving
from tests.ticks import streams

pytestmark = pytest.mark.kafka


def coinbase(tick, number):
    trade = {"type": "rfq_match" if number % 2 else "match", "trade_id": number, "side": "buy"}
    trade |= {"product_id": tick.symbol, "price": str(tick.price), "size": str(tick.size)}
    return [trade | {"time": streams.iso(tick.time // 10**6)}]


def binance(tick, number):
    depth = {"lastUpdateId": number, "bids": [["1.5", "2"]], "asks": [["1.6", "3"]]}
    ticker = {"e": "24hrTicker", "E": tick.time // 10**6, "s": tick.symbol, "p": "1", "q": "2"}
    fill = tick.time // 10**6, tick.price, tick.size, number
    return [depth, [ticker, ticker | {"s": "Z"}], *streams.binance(tick.symbol, [fill])]


@pytest.mark.parametrize("messages_of", [coinbase, binance])
async def test_every_trade_is_used_and_nothing_is_a_dead_letter(
    new_desk, ticks, models, messages_of
):
    trades = ticks[:600].select("symbol", pl.col("time").dt.truncate("1ms"), "price", "size")
    records = [
        (tick.symbol.encode(), json.dumps(message).encode())
        for number, tick in enumerate(as_objects(trades))
        for message in messages_of(tick, number)
    ]
    async with new_desk(1) as desk, serving(desk) as service:
        await desk.send(records)
        await desk.assert_published(replay(models, trades))
        assert await desk.read(desk.dead_letters) == []
        skipped = service.metric("intertick_skipped_total", reason="not_a_trade")
        assert skipped == len(records) - len(trades)
