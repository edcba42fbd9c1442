"""`[cleaning] max_jump`, seen through the engine: a trade that is kept has a record."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import intertick as it
from tests.markets import SECOND, as_objects, as_rows, config, ns

RULE = {"max_jump": 10}
COUNT, STEP = 1000, 1e-4
SECONDS = 2 * np.arange(COUNT)
STEPS = np.random.default_rng(0).normal(0.0, STEP, COUNT)
WALK = np.cumsum(STEPS)


def trades(logs, seconds=SECONDS):
    time = pl.Series(ns("2024-03-07 10:00") + seconds * SECOND).cast(pl.Datetime("ns", "UTC"))
    return pl.DataFrame({"symbol": "A", "time": time, "price": 100 * np.exp(logs), "size": 1.0})


def misprinted(errors):
    """The walk, with an error in the log price at some places."""
    logs = WALK.copy()
    logs[list(errors)] += list(errors.values())
    return logs


def moved(start, move):
    """The walk, with a lasting move."""
    return WALK + move * (np.arange(COUNT) >= start)


def engine(cleaning=RULE):
    return it.Engine(it.fit(trades(WALK), config(cleaning=cleaning)))


def dropped(ticks, cleaning=RULE):
    """The places of the trades that are dropped, each of which must be counted."""
    running = engine(cleaning)
    kept = running.process(ticks)["f"]["time"]
    places = (~ticks["time"].is_in(kept.implode())).arg_true().to_list()
    assert running.skipped == ({"bad_print": len(places)} if places else {})
    return places


# Lone and paired bad prints, and a true jump that starts at 600.
DIRTY = trades(misprinted({100: 0.05, 300: -0.02, 301: -0.02}) + moved(600, 0.03) - WALK)


@pytest.mark.parametrize(
    "errors",
    [
        {},
        {100: 0.005},
        {100: -np.log(10), 500: np.log(100)},
        {100: 0.02, 101: 0.02},
        {100: 0.02, 101: -0.02, 102: 0.02},
        {100: 0.02, 102: 0.02, 104: 0.02, 106: 0.02},
    ],
    ids=["none", "lone", "decimal point", "pair", "both sides", "between good trades"],
)
def test_bad_prints_are_dropped_and_counted(errors):
    assert dropped(trades(misprinted(errors))) == list(errors)


@pytest.mark.parametrize("cleaning", [None, {}, {"max_jump": False}])
def test_the_rule_is_off_by_default(cleaning):
    assert dropped(DIRTY, cleaning) == []


def test_the_limit_is_in_typical_price_changes():
    for scale in (1, 30):
        ticks = trades(scale * misprinted({200: 30 * STEP}))
        assert dropped(ticks) == [200] and dropped(ticks, {"max_jump": 50}) == []


def test_nothing_is_dropped_before_a_typical_change_is_known():
    assert dropped(trades(misprinted({10: 0.02, 500: 0.02}))) == [500]


@pytest.mark.parametrize("jump", [0.01, -0.2, np.log(0.5)])
def test_a_true_jump_is_accepted_at_its_third_trade_and_does_not_blunt_the_rule(jump):
    logs = moved(400, jump)
    logs[420] += 0.005
    assert dropped(trades(logs)) == [400, 401, 420]


def test_a_running_crash_is_followed():
    falls = np.where((np.arange(COUNT) >= 400) & (np.arange(COUNT) < 500), -30 * STEP, 0.0)
    places = dropped(trades(WALK + np.cumsum(falls)))
    assert places[:2] == [400, 401] and longest_run(places) == 2
    assert max(places) < 450


def test_a_sudden_rise_of_volatility_is_learned():
    places = dropped(trades(np.cumsum(STEPS * np.where(np.arange(COUNT) >= 400, 30, 1))))
    assert longest_run(places) <= 4
    assert min(places) >= 400 and max(places) < 500 and len(places) < 20


def test_far_trades_that_never_agree_are_accepted_at_the_fifth():
    errors = {400 + i: 0.02 * (-1) ** i for i in range(5)}
    assert dropped(trades(misprinted(errors)).head(405)) == [400, 401, 402, 403]


def longest_run(places):
    return max(map(len, np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)))


@pytest.mark.parametrize("pause", [3600, 86_400], ids=["silence", "night"])
def test_a_pause_allows_a_gap_and_does_not_blunt_the_rule(pause):
    seconds, logs = SECONDS + pause * (np.arange(COUNT) >= 400), moved(400, 0.02)
    logs[420] += 0.005
    assert dropped(trades(logs, seconds)) == [420]


def test_a_split_overnight_costs_two_trades_and_a_wild_first_print_one():
    seconds = SECONDS + 86_400 * (np.arange(COUNT) >= 400)
    assert dropped(trades(moved(400, np.log(0.5)), seconds)) == [400, 401]
    assert dropped(trades(misprinted({400: np.log(10)}), seconds)) == [400]


def test_trades_with_quotes_are_kept_and_teach_the_rule():
    price = pl.col("price")
    assert dropped(DIRTY.with_columns(bid=price - 0.01, ask=price + 0.01)) == []
    price = pl.when(pl.int_range(COUNT) != 100).then(price)
    assert dropped(DIRTY.with_columns(bid=price - 0.01, ask=price + 0.01)) == [100]


def test_each_symbol_has_its_own_level():
    ticks = pl.concat([DIRTY, trades(WALK + 1).with_columns(symbol=pl.lit("B"))])
    ticks = ticks.sort("time", maintain_order=True)
    records = it.Engine(it.fit(ticks, config(cleaning=RULE))).process(ticks)["f"]
    assert dict(records["symbol"].value_counts().rows()) == {"A": COUNT - 5, "B": COUNT}


def test_no_later_tick_is_used():
    whole = dropped(DIRTY)
    assert whole == [100, 300, 301, 600, 601]
    for cut in (101, 301, 302, 601, 602, 603):
        assert dropped(DIRTY.head(cut)) == [place for place in whole if place < cut]


def test_batches_and_snapshots_are_invisible():
    whole, running = engine().process(DIRTY)["f"], engine()
    assert [each for tick in as_objects(DIRTY) for each in running.update(tick)] == as_rows(whole)

    snapshot, parts = engine().snapshot(), []
    for start, end in pairwise([0, 1, 15, 100, 101, 301, 302, 601, 602, 603, COUNT]):
        running = engine()
        running.restore(snapshot)
        parts.append(running.process(DIRTY[start:end])["f"])
        snapshot = running.snapshot()
    assert_frame_equal(pl.concat(parts), whole, check_exact=True)


def test_a_price_clock_on_dirty_ticks_is_fitted_and_runs_as_on_clean_ones():
    def records(ticks, cleaning):
        clock = {"kind": "price", "threshold": 2, "unit": "bps"}
        models = it.fit(ticks, config(clock, {"kind": "acd"}, cleaning=cleaning))
        return it.Engine(models).process(ticks)["f"].drop("model_id")

    clean = trades(WALK)
    bad = trades(WALK + 0.02 * (-1) ** np.arange(COUNT), SECONDS + 1)[50::40]
    dirty, expected = pl.concat([clean, bad]).sort("time"), records(clean, None)
    assert_frame_equal(records(dirty, RULE), expected, check_exact=True)
    assert records(dirty, None)["volatility"].median() > 3 * expected["volatility"].median()


@pytest.mark.parametrize("limit", [1, True, "10"])
def test_a_limit_that_makes_no_sense_is_refused(limit):
    with pytest.raises(it.InputError, match=r"max_jump.*a number of at least 2, or false"):
        engine({"max_jump": limit})
