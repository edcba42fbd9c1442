"""What service_speed compares `serve` with. Each runs as a process, until it is killed."""

import asyncio
import datetime
import json
import math
import sys
import time

HORIZONS = {"100ms": 0.1, "1s": 1.0, "10s": 10.0}
QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}


def copy_loop(brokers, input, output, group, guarantee, message_bytes, **_):
    """Pads each message to a forecast's size and sends it on, by aiokafka's batch interface."""
    from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

    exactly_once, source = guarantee == "exactly_once", TopicPartition(input, 0)

    async def copy(producer, records):
        sends, batch, now = [], producer.create_batch(), int(time.time() * 1000)
        for record in records:
            value = record.value.ljust(message_bytes)
            if batch.append(timestamp=now, key=record.key, value=value) is None:
                sends.append(await producer.send_batch(batch, output, partition=0))
                batch = producer.create_batch()
                batch.append(timestamp=now, key=record.key, value=value)
        sends.append(await producer.send_batch(batch, output, partition=0))
        await asyncio.gather(*sends)

    async def run():
        consumer = AIOKafkaConsumer(
            input,
            bootstrap_servers=brokers,
            group_id=group,
            auto_offset_reset="earliest",
            enable_auto_commit=False,
            isolation_level="read_committed",
            max_partition_fetch_bytes=2 << 20,
        )
        producer = AIOKafkaProducer(
            bootstrap_servers=brokers,
            enable_idempotence=True,
            transactional_id=group if exactly_once else None,
            max_batch_size=512 << 10,
            retry_backoff_ms=25,
        )
        async with consumer, producer:
            committed = time.monotonic()
            while True:
                fetched = await consumer.getmany(timeout_ms=100, max_records=20_000)
                if not (records := fetched.get(source)):
                    continue
                offsets = {source: records[-1].offset + 1}
                if exactly_once:
                    async with producer.transaction():
                        await copy(producer, records)
                        await producer.send_offsets_to_transaction(offsets, group)
                else:
                    await copy(producer, records)
                    if time.monotonic() - committed > 5:
                        await consumer.commit(offsets)
                        committed = time.monotonic()

    asyncio.run(run())


def quix_streams(brokers, input, output, group, folder, params, **_):
    """The same Weibull ACD(1, 1) and the same record, with each symbol's state in Quix's store."""
    from quixstreams import Application

    omega, (alpha,), (beta,), shape = (params[key] for key in ("omega", "alpha", "beta", "shape"))
    unit_scale = 1 / math.gamma(1 + 1 / shape)
    levels = {name: (-math.log1p(-level)) ** (1 / shape) for name, level in QUANTILES.items()}
    shortest = min(HORIZONS.values())

    def forecast(tick, state):
        now = tick["time"]
        last, psi, seq = state.get("acd", (None, omega / (1 - alpha - beta), 0))
        duration = pit = None
        if last is not None:
            duration = (now - last) / 1e9
            pit = -math.expm1(-((duration / (psi * unit_scale)) ** shape))
            psi = omega + alpha * duration + beta * psi
        state.set("acd", (now, psi, seq + 1))
        scale, second = (
            psi * unit_scale,
            datetime.datetime.fromtimestamp(now // 10**9, datetime.UTC),
        )
        record = {
            "symbol": tick["symbol"],
            "time": f"{second.isoformat()[:19]}.{now % 10**9:09}Z",
            "forecaster": "next_trade",
            "model_id": "000000000000",
            "seq": seq + 1,
            "duration": duration,
            "censored": None if last is None else False,
            "pit": pit,
            "expected_duration": psi,
            "hazard": (shortest / scale) ** shape / shortest,
            "volatility": None,
        }
        for name, horizon in HORIZONS.items():
            record[f"p_within_{name}"] = -math.expm1(-((horizon / scale) ** shape))
        for name, level in levels.items():
            record[name] = scale * level
        return record

    app = Application(
        broker_address=brokers,
        consumer_group=group,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_every=20_000,
        state_dir=f"{folder}/{group}",
        loglevel="WARNING",
    )
    app.dataframe(app.topic(input)).apply(forecast, stateful=True).to_topic(app.topic(output))
    app.run()


if __name__ == "__main__":
    {"copy_loop": copy_loop, "quix_streams": quix_streams}[sys.argv[1]](**json.loads(sys.argv[2]))
