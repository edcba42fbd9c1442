"""Seeds of symbols that a shared forecaster may refuse or forget, whenever the worker dies."""

from itertools import chain
from types import SimpleNamespace

import pytest

import intertick as it
from intertick.engine.live.symbol_state import with_seqs
from intertick.engine.stored.snapshots import split_snapshot
from intertick.service.kafka.topics import Route, Topic
from intertick.service.partition import state
from intertick.service.partition.model_source import Deployed
from intertick.service.partition.partition import PartitionState
from intertick.service.settings import Messages
from tests.engine.test_new_symbols import at
from tests.markets import table
from tests.service.desk import as_records
from tests.shared_markets import shared_models

ROUTE = Route("group", *[Topic("topic", 1, 1)] * 4)


def messages(*places):
    records = enumerate(as_records(table(at(*places))))
    return [SimpleNamespace(offset=n, timestamp=None, key=k, value=v) for n, (k, v) in records]


def seeded(models):
    """A new partition, with the seed of S after one record."""
    engine = it.Engine(models)
    engine.update(*at(("S", 0)))
    seeds = split_snapshot(engine.snapshot())
    return PartitionState.first(ROUTE, Deployed.compile(models), Messages(), 0, seeds)


def published(partition, batch):
    blocks = partition.process(batch, batch[-1].offset + 1).blocks
    frames = [block.to_frame() for block in blocks if block.forecaster == "next"]
    return [row for frame in frames for row in frame.select("symbol", "seq").rows()]


@pytest.mark.parametrize("size", [1, 2, 4])
def test_at_the_limit_a_seed_takes_no_earlier_symbols_room_however_ticks_are_batched(size):
    partition = seeded(shared_models(max_unseen=1))
    sent = messages(("N", 1), ("N", 2), ("S", 3), ("N", 4))
    found = [row for i in range(0, 4, size) for row in published(partition, sent[i : i + size])]
    assert found == [("N", 1), ("N", 2), ("S", 2), ("N", 3)]


@pytest.mark.parametrize("saves_between", [False, True])
def test_the_seed_of_a_forgotten_symbol_does_not_come_back(saves_between):
    partition, latest = seeded(shared_models(forget_after="10m")), {}

    def save():
        latest.update(chain(*partition.take_snapshot().pieces))
        latest.update(state.checkpoint_records(partition.checkpoint(exact=True)))
        return state.read_state({key: value for key, value in latest.items() if value})

    assert list(save().seeds) == ["S"]
    first, *rest = messages(("S", 1), *[("A", 20)] * 16)
    assert published(partition, [first]) == [("S", 2)]
    if saves_between:
        assert list(save().symbols) == ["S"]
    published(partition, rest)
    saved = save()
    assert (list(saved.symbols), saved.seeds) == (["A"], {})


def test_a_seed_that_holds_only_seq_outlasts_a_tick_that_does_not_count():
    seeds, model = {"S": with_seqs(None, {"next": 70})}, Deployed.compile(shared_models())
    partition = PartitionState.first(ROUTE, model, Messages(), 0, seeds)
    at_night, *_ = messages(("S", -8 * 60))
    assert published(partition, [at_night]) == []
    latest = dict(chain(*partition.take_snapshot().pieces))
    latest.update(state.checkpoint_records(partition.checkpoint(exact=True)))
    saved = state.read_state({key: value for key, value in latest.items() if value})
    assert published(PartitionState.from_snapshot(ROUTE, model, saved), messages(("S", 1))) == [
        ("S", 71)
    ]
