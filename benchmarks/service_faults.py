"""Mixed faults on three brokers: the longest silence of each kind, and output against replay."""

import argparse
import asyncio
import json
import logging
import os
import random
import shutil
import signal
import statistics
import tempfile
import time
from collections import Counter, defaultdict
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import polars as pl

import intertick as it
from benchmarks.common import print_table
from benchmarks.service_fault_kinds import PATIENCE, Faults
from benchmarks.service_load import PARAMS, make_ticks
from benchmarks.service_traffic import STEP_SECONDS, Feed, Reader
from intertick.service.feeding import partition_of
from intertick.service.kafka.topics import ensure_topic
from intertick.service.partition.model_source import Deployed
from tests.service.broker import ThreeBrokers
from tests.service.desk import assert_same_records, joined
from tests.service.scenarios import replicated_desk

PARTITIONS, SYMBOLS, FITTED_SYMBOLS, RATE = 4, 24, 18, 150
START = 1_700_000_000 * 10**9
# How many of 200. A broker's faults take several times as long as the others.
WEIGHTS = {
    "worker_killed": 32,
    "worker_frozen": 30,
    "worker_joins": 26,
    "worker_leaves": 26,
    "model_changed": 24,
    "worker_killed_in_a_model_change": 14,
    "broker_killed": 16,
    "broker_frozen": 16,
    "broker_restarted": 16,
}
SETTINGS = {
    "INTERTICK_TIMEOUTS__SESSION": "2s",
    "INTERTICK_TIMEOUTS__REQUEST": "4s",
    "INTERTICK_SNAPSHOT_INTERVAL": "1s",
}
BROKER_SETTINGS = (
    # A broker's own requests to one that is frozen would otherwise wait for 30 s.
    "request.timeout.ms=4000",
    "replica.socket.timeout.ms=4000",
    # A killed broker checks all that it has not flushed, which would grow throughout the run.
    "log.segment.bytes=4194304",
    "offsets.topic.segment.bytes=2097152",
    "transaction.state.log.segment.bytes=2097152",
    "log.flush.offset.checkpoint.interval.ms=5000",
)


def fit(seed):
    """`hazard` and `risk` are shared, so they also forecast the symbols that the file lacks."""
    own = {"kind": "acd", "innovation": "weibull", "params": PARAMS | {"omega": 0.1 * seed}}
    forecasters = [
        {"name": "acd", "model": own},
        {"name": "hazard", "model": {"kind": "hazard"}, "shared": True},
        {"name": "risk", "model": {"kind": "risk"}, "shared": True, "horizons": ["1s", "10s"]},
    ]
    history = make_ticks(10_000, FITTED_SYMBOLS, RATE, START, seed)
    config = {"forecaster": [each | {"clock": {"kind": "trade"}} for each in forecasters]}
    models = it.fit(history, config)
    assert models.failures == ()
    Deployed.compile(models)  # into the kernel cache
    return models


def schedule(count, chance):
    """Kinds in proportion to their weights, each at least once if there is room."""
    kinds = Counter()
    for _ in range(count):
        kinds[min(WEIGHTS, key=lambda kind: kinds[kind] / WEIGHTS[kind])] += 1
    order = chance.sample(list(kinds.elements()), count)
    # Joining and leaving take turns, so that there are always two or three workers.
    moves = ("worker_joins", "worker_leaves")
    for turn, place in enumerate([n for n, kind in enumerate(order) if kind in moves]):
        order[place] = moves[turn % 2]
    return order


async def inflict(faults, order, results):
    """Add each fault's (seconds taken, silence of the input, silence of the output) to its kind."""
    for _ in range(2):
        await faults.worker_joins()
    await faults.flowing()
    faults.reader.take_silences()
    for number, kind in enumerate(order, 1):
        print(f"{number:3} {time.strftime('%X', time.gmtime())} {kind}: ", end="", flush=True)
        started, subject = time.monotonic(), "FAILED"
        try:
            outcome = await getattr(faults, kind)()
            await faults.flowing()
            subject = outcome
        finally:
            took, (ticks, forecasts) = time.monotonic() - started, faults.reader.take_silences()
            results[kind].append((took, ticks, forecasts))
            print(f"{subject}; silent for {forecasts:.1f} s, over in {took:.1f} s", flush=True)


def print_results(results):
    rows = []
    for kind in filter(results.get, WEIGHTS):
        took, ticks, forecasts = zip(*results[kind], strict=True)
        seconds = max(forecasts), statistics.median(forecasts), max(ticks), statistics.mean(took)
        name = kind.replace("_", " ").capitalize()
        rows.append([name, len(took), *(f"{each:.1f}" for each in seconds)])
    header = [
        "Fault",
        "Count",
        "Longest silence, s",
        "Median",
        "The input's longest",
        "Mean length",
    ]
    print()
    print_table(header, rows)


def stretches(messages, ticks, file_of):
    """One partition's ticks, cut where its model changed, each part with its file's number.

    The cuts come from the records, since a worker may die between a commit and its log line.
    `hazard` forecasts after every tick, and its `model_id` is that of the whole file's shared fit.
    Each symbol is cut by its own count, since `reorder` keeps no order between symbols.
    """
    records = (json.loads(message.value) for message in messages)
    made = [(r["model_id"], r["symbol"]) for r in records if r["forecaster"] == "hazard"]
    assert len(made) == len(ticks), f"{len(made):,} `hazard` records for {len(ticks):,} ticks"
    place, done = pl.int_range(pl.len()).over("symbol"), Counter()
    for model_id, run in groupby(made, key=itemgetter(0)):
        before, done = done, done + Counter(symbol for _, symbol in run)
        first, end = (
            pl.col("symbol").replace_strict(dict(counts), default=0, return_dtype=pl.Int64)
            for counts in (before, done)
        )
        yield file_of[model_id], ticks.filter(place.is_between(first, end, closed="left"))


async def compare_with_replay(desk, ticks, files, deployed):
    """Returns the number of records. They are read afresh, now that the faults are over."""
    first = (it.Engine(models).process(ticks[:1])["hazard"]["model_id"][0] for models in files)
    file_of = {model_id: number for number, model_id in enumerate(first)}
    assert len(file_of) == len(files)
    places = {name: partition_of(name.encode(), PARTITIONS) for name in ticks["symbol"].unique()}
    published = await desk.read(desk.output)
    for partition in range(PARTITIONS):
        messages = [message for message in published if message.partition == partition]
        own = ticks.filter(pl.col("symbol").replace_strict(places) == partition)
        runs, in_force, state = [], [], None
        for number, stretch in stretches(messages, own, file_of):
            engine = it.Engine(files[number])
            if state:
                engine.restore(state)
            runs.append(engine.process(stretch))
            in_force.append(number)
            state = engine.snapshot()
        assert in_force == deployed, f"partition {partition} ran {in_force}, not {deployed}"
        assert_same_records(messages, joined(*runs))
    assert not await desk.read(desk.dead_letters)
    return len(published)


async def run(cluster, folder, files, env, arguments):
    chance, results = random.Random(arguments.seed), defaultdict(list)
    order = schedule(arguments.count, chance)
    seconds = PATIENCE * (arguments.count + 2)  # far more than will be fed
    ticks = make_ticks(RATE * seconds, SYMBOLS, RATE, START + 10**12, arguments.seed)
    async with replicated_desk(cluster.address, folder, PARTITIONS) as desk:
        files[0].save(desk.model_path)
        await ensure_topic(desk.admin, desk.output, PARTITIONS)  # for the reader
        feed = Feed(desk, ticks, RATE)
        with Reader(desk) as reader:
            faults = Faults(desk, cluster, feed, reader, files, env, chance)
            try:
                with feed:
                    await inflict(faults, order, results)
            finally:
                print_results(results)
            feed.check_delivered()
            await faults.drained()
            await desk.caught_up()
            for worker in faults.workers:
                await worker.stop()
        count = await compare_with_replay(desk, ticks[: feed.sent], files, faults.deployed)
        assert reader.forecasts == count, f"the live reader saw {reader.forecasts:,} of {count:,}"
    print(
        f"After {arguments.count} faults, all {count:,} committed records of {feed.sent:,} ticks "
        f"equal replay, through {len(faults.deployed) - 1} model changes."
    )
    noisy = [worker.name for worker in desk.processes if "Traceback" in worker.log()]
    assert not noisy, f"tracebacks in the logs of {noisy}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=200, help="of faults (200)")
    parser.add_argument("--seed", type=int, default=0, help="of the faults and the ticks (0)")
    parser.add_argument("--reorder", metavar="SPAN", help="the workers' `reorder`, such as 20ms")
    parser.add_argument("--keep", action="store_true", help="keep the logs even after a success")
    arguments = parser.parse_args()
    env = SETTINGS | ({"INTERTICK_REORDER": arguments.reorder} if arguments.reorder else {})
    print(f"Workers: {' '.join(f'{name}={value}' for name, value in env.items())}")
    print(f"Brokers: {' '.join([*ThreeBrokers.SETTINGS, *BROKER_SETTINGS])}")
    print(
        f"Feed: {RATE} ticks a second, sent every {STEP_SECONDS} s, on {PARTITIONS} partitions; "
        f"{SYMBOLS} symbols, of which the model files have {FITTED_SYMBOLS}.\n",
        flush=True,
    )
    # Without cached bytecode, every new worker would compile its imports.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # As for Ctrl-C, so that no broker or worker is left behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    files = [fit(seed) for seed in (1, 2, 3)]
    folder, keep = Path(tempfile.mkdtemp(prefix="service-faults-")), True
    logging.basicConfig(filename=folder / "clients.log", format="%(asctime)s %(name)s %(message)s")
    try:
        with ThreeBrokers(folder, *(f"--set={each}" for each in BROKER_SETTINGS)) as cluster:
            asyncio.run(run(cluster, folder, files, env, arguments))
        keep = arguments.keep
    finally:
        if keep:
            print(f"The logs and the topics are in {folder}.", flush=True)
        else:
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()
