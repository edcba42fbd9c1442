"""A damaged model file or snapshot gives a clear error, or else still runs."""

import json
from functools import cache
from pathlib import Path

import msgspec
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import intertick as it
from intertick.engine.model_file import parse_models, unwrap
from intertick.engine.stored import snapshots

FOLDER = max(Path(__file__).parent.glob("v[0-9]*"))
MODELS, SNAPSHOT = (FOLDER / "models.json").read_bytes(), (FOLDER / "snapshot").read_bytes()
ODD_VALUES = [None, True, 0, -1, 1, 2, 0.5, 1e-320, 1e308, -1e308, 10**6, 2**70, "", "x", "1s"]
ODD_VALUES += [[], [0], [None], [[1]], [1e308] * 3, {}, {"kind": "acd"}, {"kind": []}]
EXAMPLES = 300

seeded = settings(max_examples=EXAMPLES, derandomize=True, deadline=None, database=None)


@cache
def ticks():
    return it.read_ticks(FOLDER / "ticks.csv")


@cache
def models():
    return parse_models(MODELS, "models.json")


@st.composite
def damaged_bytes(draw, data):
    start = draw(st.integers(0, len(data) - 1))
    end = draw(st.sampled_from([start, start + 1, start + 40, len(data)]))
    return data[:start] + draw(st.binary(max_size=4)) + data[end:]


def places(node):
    """Every (container, key) of a document; of a long list, only the ends."""
    keys = list(node) if isinstance(node, dict) else sorted({0, len(node) - 1}) if node else []
    for key in keys:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def damage(document, random):
    container, key = random.choice(list(places(document)))
    if random.random() < 0.2:
        del container[key]
    else:
        container[key] = random.choice(ODD_VALUES)
    return document


def assert_runs(engine):
    for table in engine.process(ticks()).values():
        assert all(column.is_finite().all() for column in table.select(pl.col(pl.Float64)))


def assert_refused_or_runs(data):
    try:
        loaded = parse_models(data, "models.json")
    except it.InputError as error:
        assert str(error).startswith("models.json: ") and "\n" not in str(error)
        return
    assert_runs(it.Engine(loaded))
    for symbol, fitted in unwrap(loaded).symbols.items():
        assert all(loaded.result(symbol, name).summary() for name in fitted.fits)


@settings(seeded, max_examples=EXAMPLES // 3)
@given(damaged_bytes(MODELS))
def test_a_model_file_with_damaged_bytes(data):
    assert_refused_or_runs(data)


@seeded
@given(st.randoms(use_true_random=True))
def test_a_model_file_with_a_wrong_value(random):
    assert_refused_or_runs(json.dumps(damage(json.loads(MODELS), random)).encode())


@seeded
@given(damaged_bytes(SNAPSHOT).filter(lambda data: data != SNAPSHOT))
def test_every_damaged_snapshot_is_refused(data):
    with pytest.raises(it.InputError, match="snapshot"):
        it.Engine(models()).restore(data)


@seeded
@given(st.randoms(use_true_random=True))
def test_a_snapshot_with_a_good_checksum_and_a_wrong_structure(random):
    state = msgspec.msgpack.decode(snapshots.split_snapshot(SNAPSHOT)["A"][6:-4])
    container, key = random.choice(list(places(state)))
    container[key] = random.choice([None, 0, "x", b"", b"\1" * 7, b"\0" * 4096, [], {}])
    engine = it.Engine(models())
    try:
        engine.restore(snapshots.join_snapshot({"A": snapshots.encode_symbol(state)}))
    except it.InputError as error:
        assert "the snapshot is damaged" in str(error)
    assert_runs(engine)


@pytest.mark.parametrize("data", [b"[" * 100_000, b"\x80\x04pickle.", b"", b"null"])
def test_other_files_are_refused(data):
    with pytest.raises(it.InputError, match="model file"):
        parse_models(data, "models.json")
