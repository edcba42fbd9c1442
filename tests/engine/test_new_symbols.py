"""With a shared forecaster, symbols come as they will, up to a limit, and silent ones go."""

import copy
import json
from collections import defaultdict

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import intertick as it
from intertick import Tick
from intertick.engine.live import live_models
from intertick.engine.model_file import parse_models
from intertick.engine.stored.snapshots import split_snapshot
from tests.markets import SECOND, as_objects, as_rows, config, market, ns, table
from tests.shared_markets import TRAINING, changing_market, shared_document, shared_models

TICKS = changing_market()
START, MINUTE = ns("2024-03-07 10:00"), 60 * SECOND


def at(*places):
    """Ticks from pairs of a symbol and a minute."""
    return [Tick(symbol, START + int(minute * MINUTE), 10.0, 1.0) for symbol, minute in places]


def run(engine, *places):
    return engine.process(table(at(*places)))["next"]


def held(engine):
    return set(split_snapshot(engine.snapshot()))


def test_a_new_symbol_has_forecasts_from_its_first_tick():
    engine = it.Engine(shared_models())
    assert engine.forecast("NEW", START) == []
    assert engine.state("NEW", "next") == {}
    first = {record.forecaster: record for record in engine.update(*at(("NEW", 0)))}
    assert list(first) == ["next", "risk", "move"]
    assert all((each.seq, each.history) == (1, 0) for each in first.values())
    assert 0 < first["next"].q05 < first["next"].q95
    assert first["risk"].var99_1m > 0
    assert engine.state("NEW", "next")
    assert [each.waited for each in engine.forecast("NEW", START + SECOND)] == [1.0] * 3
    assert engine.skipped == {}


def test_history_counts_the_spells_behind_a_record_and_those_of_training():
    models = shared_models()
    trained = it.Engine(models).process(TRAINING)["own"]["duration"].count()
    tables = it.Engine(models).process(TICKS)
    assert "history" not in tables["own"].columns
    for symbol, before in [("A", trained), ("N5", 0)]:
        own = tables["next"].filter(symbol=symbol)
        assert own["history"].dtype == pl.Int64
        assert own["history"].to_list() == (before + own["duration"].cum_count()).to_list()


def test_a_symbol_from_training_starts_warm_and_keeps_its_threshold():
    ticks = TICKS.filter(symbol="B")
    engine = it.Engine(shared_models())
    warm, cold = engine.process(ticks), engine.process(ticks.with_columns(symbol=pl.lit("X")))
    assert warm["next"]["q50"][0] != cold["next"]["q50"][0]
    assert warm["next"]["model_id"][0] == cold["next"]["model_id"][0]
    assert warm["move"]["threshold"].n_unique() == 1 < cold["move"]["threshold"].n_unique()


@pytest.mark.parametrize(
    "rule", [{"threshold": 0.02}, {"threshold": 2, "unit": "bps"}, {"events_per_day": 2000}]
)
@pytest.mark.parametrize("bad_print", [False, True])
def test_an_unseen_symbols_volatility_follows_its_own_jumps(rule, bad_print):
    clock = {"kind": "price", **rule}
    models = it.fit(TRAINING, config(clock, {"kind": "hazard"}, shared=True))
    random = np.random.default_rng(0)
    seconds = random.exponential(10.0, 1500).cumsum()
    prices = 100 * np.exp(0.003 * random.choice([-1, 1], 1500).cumsum())  # far past a threshold
    prices[100] *= 50 if bad_print else 1
    times = START + (seconds * SECOND).astype(int)
    ticks = [Tick("NEW", int(t), p, 1.0) for t, p in zip(times, prices, strict=True)]
    records = it.Engine(models).process(table(ticks))["f"]
    for first, last, tolerance in [(20, 99, 0.35), (1000, 1499, 0.15)]:
        published = records.filter(pl.col("time").to_physical().is_between(*times[[first, last]]))
        assert published["volatility"].mean() == pytest.approx(0.003 / np.sqrt(10), rel=tolerance)


def test_a_symbols_records_do_not_depend_on_the_others():
    together = it.Engine(shared_models()).process(TICKS)
    for symbol in ("B", "N9"):
        for name, alone in it.Engine(shared_models()).process(TICKS.filter(symbol=symbol)).items():
            assert_frame_equal(alone, together[name].filter(symbol=symbol), check_exact=True)


@pytest.mark.parametrize(
    "limits", [{}, {"forget_after": "10m"}, {"forget_after": "5m", "max_unseen": 4}], ids=str
)
def test_batches_single_ticks_copies_and_restores_give_the_same_bits(limits):
    models, random = shared_models(**limits), np.random.default_rng(0)
    whole = it.Engine(models)
    expected = {name: as_rows(each) for name, each in whole.process(TICKS).items()}
    assert ("symbol_limit" in whole.skipped) == ("max_unseen" in limits)
    engine, found, start = it.Engine(models), defaultdict(list), 0
    while start < len(TICKS):
        piece = TICKS.slice(start, random.integers(1, 120))
        start += len(piece)
        if random.random() < 0.5:
            for name, records in engine.process(piece).items():
                found[name] += as_rows(records)
        else:
            for record in (each for tick in as_objects(piece) for each in engine.update(tick)):
                found[record.forecaster].append(record)
        if (chance := random.random()) < 0.3:
            engine.restore(engine.snapshot())
        elif chance < 0.5:
            engine = copy.deepcopy(engine)
    assert found == expected


def test_beyond_the_limit_ticks_are_counted_and_the_log_says_so_once(caplog):
    engine = it.Engine(shared_models(max_unseen=2))
    records = run(engine, ("X", 0), ("Y", 1), ("Z", 2), ("B", 3), ("W", 4), ("X", 5), ("Z", 6))
    assert records["symbol"].to_list() == ["X", "Y", "B", "X"]
    assert engine.update(*at(("V", 7))) == []
    assert engine.skipped == {"symbol_limit": 4}
    (line,) = caplog.messages
    assert all(words in line for words in ("limit of 2 symbols", "'Z'", "symbols.max_unseen"))


def test_an_unusable_tick_takes_no_room():
    engine = it.Engine(shared_models(max_unseen=1))
    bad = [Tick("X", START, -1.0), Tick("Y", 2**62 + 2**61, 1.0), Tick("", START, 1.0)]
    assert [engine.update(tick) for tick in [*bad, *at(("EARLY", -180))]] == [[]] * 4
    assert set(engine.skipped) == {"bad_price", "bad_time", "unknown_symbol", "outside_session"}
    assert len(run(engine, ("Z", 0))) == 1


def test_a_silent_symbol_makes_room_and_the_longest_silent_goes_first():
    engine = it.Engine(shared_models(max_unseen=2, forget_after="10m"))
    records = run(engine, ("X", 0), ("Y", 5), ("Z", 9), ("Z", 12), ("X", 13), ("Y", 14))
    assert records.select("symbol", "seq").rows() == [("X", 1), ("Y", 1), ("Z", 1), ("Y", 2)]
    assert held(engine) == {"Y", "Z"}


def test_a_forgotten_symbol_starts_as_a_new_one_does():
    engine, fresh = (it.Engine(shared_models(forget_after="10m")) for _ in range(2))
    earlier = [(symbol, minute) for minute in (0, 10) for symbol in "XB"]
    assert run(engine, *earlier)["seq"].to_list() == [1, 1, 2, 2]
    assert engine.forecast("X", START + 20 * MINUTE)
    assert engine.forecast("X", START + 20 * MINUTE + 1) == []
    later = [(symbol, minute) for minute in (20.01, 21) for symbol in "XB"]
    assert_frame_equal(run(engine, *later), run(fresh, *later), check_exact=True)


def test_a_snapshot_drops_silent_symbols_but_not_one_with_its_own_fit():
    engine = it.Engine(shared_models(forget_after="10m"))
    run(engine, ("A", 0), ("B", 0), ("X", 0), *[("Y", 25)] * 16)
    assert held(engine) == {"A", "Y"}
    assert run(engine, ("A", 31))["seq"].to_list() == [2]


def test_a_few_ticks_far_ahead_do_not_make_the_others_forgotten():
    engine = it.Engine(shared_models(forget_after="10m"))
    run(engine, *[("X", 0), ("Y", 1)] * 20, *[("WILD", 52 * 7 * 24 * 60)] * 15)
    assert held(engine) == {"X", "Y", "WILD"}


def test_records_keep_their_symbols_when_a_later_chunk_reuses_a_row(monkeypatch):
    models = shared_models(forget_after="10m")
    expected = it.Engine(models).process(TICKS)["next"]
    monkeypatch.setattr(live_models, "_CHUNK", 200)
    assert_frame_equal(it.Engine(models).process(TICKS)["next"], expected, check_exact=True)


def test_memory_stays_level_while_contracts_list_and_expire():
    engine = it.Engine(shared_models(max_unseen=20, forget_after="1m"))
    for batch in range(40):
        records = run(engine, *((f"C{n}", n / 10) for n in range(50 * batch, 50 * batch + 50)))
        assert records["symbol"].to_list() == [f"C{50 * batch + n}" for n in range(50)]
    assert engine._live.roster.capacity <= 128


def test_a_refit_carries_over_the_state_of_seen_and_unseen_symbols(caplog):
    old, new = it.Engine(shared_models()), it.Engine(shared_models(refitted=True))
    before = old.process(TICKS.head(1500))["next"]
    new.restore(old.snapshot())
    assert "carried over" in caplog.text
    assert "afresh" not in caplog.text
    after = new.process(TICKS.slice(1500))["next"]
    for symbol in ("B", "N1"):
        last, first = before.filter(symbol=symbol)[-1], after.filter(symbol=symbol)[0]
        assert first["history"].item() == last["history"].item() + 1
        assert first["model_id"].item() != last["model_id"].item()


def test_without_a_shared_forecaster_the_log_names_the_first_unknown_symbols(caplog):
    engine = it.Engine(it.fit(market(days=1), config()))
    engine.process(table(at(("A", 0), ("U1", 0), ("U2\nfake line", 0), ("U1", 1))))
    for tick in at(*((f"U{n}", 2) for n in range(1, 20))):
        engine.update(tick)
    assert engine.skipped == {"unknown_symbol": 22}
    assert caplog.messages[0].startswith("No model for 'U1', 'U2\\nfake line', whose ticks")
    assert "shared = true" in caplog.messages[0]
    assert sum(line.count("'U") for line in caplog.messages) == 5
    assert "only counted" in caplog.messages[-1]


def test_a_shared_fit_can_be_simulated():
    ticks = it.simulate(shared_models(), ticks=30, seed=1, forecaster="move")
    assert ticks["symbol"].value_counts()["count"].to_list() == [30] * 3


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda file: file["shared"].pop("next"), "not those of its config"),
        (lambda file: file["shared"].update(next=file["shared"]["risk"]), "not those of its"),
        (lambda file: starts(file).update(next=starts(file)["risk"]), "'B', next: the warm start"),
        (lambda file: starts(file)["next"].update(history=-1), "history"),
    ],
)
def test_a_damaged_shared_fit_is_refused(damage, reason):
    document = shared_document()
    damage(document)
    with pytest.raises(it.InputError, match=f"damaged.*{reason}"):
        parse_models(json.dumps(document).encode(), "m.json")


def starts(document):
    return document["symbols"]["B"]["starts"]
