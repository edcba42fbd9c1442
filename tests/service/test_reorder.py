"""The reorder buffer, its clock and its recovery, without a broker."""

from itertools import chain
from types import SimpleNamespace

import numpy as np
import pytest

import intertick as it
from intertick.service.kafka.topics import Route, Topic
from intertick.service.partition import releasing, reorder, state
from intertick.service.partition.heartbeats import Heartbeats
from intertick.service.partition.model_source import Deployed
from intertick.service.partition.partition import Outcome, PartitionState
from intertick.service.partition.reorder import Lateness, Reorder
from intertick.service.settings import Messages
from tests.engine.test_new_symbols import at
from tests.markets import ns, table
from tests.service.desk import as_records
from tests.shared_markets import shared_models

MS = 10**6
ROUTE = Route("group", *[Topic("topic", 1, 1)] * 4)
START = ns("2024-03-08 10:00")


def jumbled(seed, count=600, most_ms=20):
    """Ticks in the order of their arrival, many of them tied. The size tells them apart."""
    random = np.random.default_rng(seed)
    times = START + MS * random.integers(0, 4, count).cumsum()
    arrivals = times + MS * random.integers(0, most_ms + 1, count)
    symbols = random.choice(list("AAABC"), count)
    return [it.Tick(str(symbols[n]), int(times[n]), 100.0, n + 1.0) for n in arrivals.argsort()]


def by_symbol(ticks):
    return sorted(ticks, key=lambda tick: tick.symbol)


def in_batches(items, size):
    return [items[start : start + size] for start in range(0, len(items), size)]


def given_out(buffer, ticks, size):
    due = [tick for batch in in_batches(ticks, size) for tick in buffer.take(batch)]
    return due + buffer.release(buffer.count)


@pytest.mark.parametrize("seed", range(5))
def test_a_window_as_long_as_the_disorder_sorts_stably_however_ticks_are_batched(seed):
    ticks = jumbled(seed)
    whole = given_out(Reorder(20 * MS), ticks, len(ticks))
    assert by_symbol(whole) == by_symbol(sorted(ticks, key=lambda tick: tick.time))
    assert given_out(Reorder(20 * MS), ticks, 1) == given_out(Reorder(20 * MS), ticks, 7) == whole
    assert by_symbol(given_out(Reorder(5 * MS), ticks, 7)) != by_symbol(whole)


def test_one_symbols_ticks_never_push_out_anothers():
    buffer, slow = Reorder(20 * MS), [it.Tick("A", START + ms * MS, 1.0) for ms in (5, 0)]
    ahead = [it.Tick("B", START + n * 10**9, 1.0) for n in range(3)]
    due = given_out(buffer, [slow[0], *ahead, slow[1]], 1)
    assert [tick for tick in due if tick.symbol == "A"] == slow[::-1]


@pytest.mark.parametrize(("condition", "most"), [(None, 50), ("x" * 9 * 128, 5)])
def test_the_buffer_is_bounded_and_drops_nothing(monkeypatch, condition, most):
    monkeypatch.setattr(reorder, "MOST_HELD", 50)
    ticks = [it.Tick(f"S{n % 70}", START, 1.0, n, condition=condition) for n in range(300)]
    buffer = Reorder(10**9)
    assert buffer.take(ticks) == ticks[:-most]
    assert len(buffer.held) == len(buffer.symbols) == most
    assert given_out(Reorder(10**9), ticks, 3) == ticks


@pytest.mark.parametrize("size", [1, 9, 600])
def test_lateness_is_measured_against_the_symbols_own_ticks(size):
    ticks, newest, found = jumbled(0), {}, []
    lateness = Lateness(newest.get)
    for batch in in_batches(ticks, size):
        found += lateness.measure(batch)
        for tick in batch:
            newest[tick.symbol] = max(tick.time, newest.get(tick.symbol, 0))
    behind = [
        max(other.time for other in ticks[: n + 1] if other.symbol == tick.symbol) - tick.time
        for n, tick in enumerate(ticks)
    ]
    assert found == list(filter(None, behind)) != []


def as_messages(ticks):
    records = enumerate(as_records(table(ticks)))
    return [SimpleNamespace(offset=n, timestamp=None, key=k, value=v) for n, (k, v) in records]


def new_partition(models, window):
    partition = PartitionState.first(ROUTE, Deployed.compile(models), Messages(), 0, {})
    partition.reorder.window = window
    return partition


@pytest.mark.parametrize("seed", range(4))
def test_recovery_releases_ticks_where_the_last_owner_did(models, seed):
    random, messages = np.random.default_rng(seed), as_messages(jumbled(seed))
    partition, latest = new_partition(models, 20 * MS), {}
    for number, batch in enumerate(in_batches(messages, 10)):
        outcome = partition.process(batch, batch[-1].offset + 1)
        while number != 25 and random.random() < 0.4:
            partition.release(partition.reorder.count - random.integers(5).item(), outcome)
        snapshot = partition.take_snapshot() if number in (0, 25) else None
        checkpoint = partition.checkpoint(exact=True)
        changes = snapshot or partition.take_releases()
        latest.update(chain(*changes.pieces, state.checkpoint_records(checkpoint)))
    saved = state.read_state(latest)
    assert saved.held.ticks and saved.releases and partition.live.skipped["late"]

    def restored(releases):
        again = PartitionState.from_snapshot(ROUTE, partition.model, saved)
        for batch in in_batches(messages[again.position :], 37):
            again.repeat(batch, batch[-1].offset + 1, releases)
        return (
            again.live.snapshot(),
            again.reorder.held,
            state.checkpoint_records(again.checkpoint(exact=True)),
        )

    assert restored(saved.releases) == (
        partition.live.snapshot(),
        partition.reorder.held,
        state.checkpoint_records(saved.checkpoint),
    )
    assert restored([])[0] != partition.live.snapshot()


def test_a_symbol_whose_tick_is_held_is_not_forgotten():
    partition = new_partition(shared_models(forget_after="10m"), MS)
    messages = as_messages(at(("S", 0), ("S", 1), *[("A", 20 + n) for n in range(18)]))
    partition.process(messages, len(messages))
    partition.take_snapshot()
    partition.release(partition.reorder.count, outcome := Outcome())
    frames = [block.to_frame() for block in outcome.blocks if block.forecaster == "next"]
    assert ("S", 2) in frames[0].select("symbol", "seq").rows()


class Clocked:
    """A partition with a window of 20 ms and a quiet time of 250 ms, on a clock of our own."""

    def __init__(self, models, monkeypatch):
        self.now, self.end, self.answers = 100.0, 0, True
        monkeypatch.setattr(releasing, "time", SimpleNamespace(monotonic=lambda: self.now))
        self.state = new_partition(models, 20 * MS)
        self.releasing = releasing.Releasing(self.state, 0.25, self._end_offset)

    async def _end_offset(self):
        return max(self.end, self.state.position) if self.answers else None

    def read(self, symbol, ms, stamp=None):
        offset = self.state.position
        self.state.process(as_messages([it.Tick(symbol, START + ms * MS, 1.0)]), offset + 1)
        self.releasing.follow(offset, stamp)

    async def due_after(self, ms):
        self.now += ms / 1000
        return await self.releasing.due()


@pytest.fixture
def clocked(models, monkeypatch):
    return Clocked(models, monkeypatch)


async def test_a_quiet_partitions_tick_waits_for_the_window_and_the_quiet_time(clocked):
    clocked.read("A", 0)
    assert clocked.state.settled == 0
    assert clocked.releasing.seconds_until_due() == pytest.approx(0.27)
    assert [await clocked.due_after(265), await clocked.due_after(10)] == [None, 1]
    clocked.state.release(1, Outcome())
    clocked.releasing.settle()
    assert clocked.state.settled == 1


async def test_in_a_busy_partition_it_waits_only_for_the_window(clocked):
    clocked.read("A", 0)
    clocked.read("B", 30)
    assert [await clocked.due_after(15), await clocked.due_after(10)] == [None, 1]


async def test_time_in_which_kafka_was_not_read_does_not_count(clocked):
    clocked.read("A", 5)
    clocked.answers, clocked.end = False, 2
    assert await clocked.due_after(60_000) is None
    clocked.answers = True
    assert await clocked.due_after(10) is None
    clocked.read("A", 0)
    assert await clocked.due_after(0) == 1


async def test_a_thin_symbol_does_not_wait_for_the_end_of_a_backlog(clocked):
    clocked.end = 10**6
    clocked.read("A", 0, stamp=1_000)
    clocked.read("B", 4_000, stamp=5_000)
    assert await clocked.due_after(1_000) is None
    clocked.read("B", 6_000, stamp=7_000)
    assert await clocked.due_after(1) == 1


def test_a_symbol_with_a_held_tick_gets_no_heartbeat(models):
    partition = new_partition(models, 20 * MS)
    ticks = [it.Tick(s, START + ms * MS, 1.0) for s, ms in [("A", 0), ("B", 0), ("C", 5000)]]
    outcome = partition.process(as_messages(ticks), 3)
    partition.release(3, outcome)
    partition.process(as_messages([it.Tick("A", START + 5000 * MS, 1.0)]), 4)
    heartbeats = Heartbeats(partition, 1)
    heartbeats.follow(outcome.ticks, None)
    assert {key for key, _ in heartbeats.due(caught_up=True)} - {b"C"} == {b"B"}
