import re
import tomllib

import numpy as np
import polars as pl
import pytest

import intertick as it
from benchmarks.whole_market import market_ticks
from intertick.ticks.files.disorder import WINDOWS_MS, Disorder
from tests.markets import config

TICKS = """\
Trades of the day
Ticker;Timestamp;Last;Qty
A;2024-03-14 09:30:00.000;10,5;1
A;2024-03-14 09:30:00.000;10,25;1
B;2024-03-14 09:30:02.010;7;1
A;2024-03-14 09:30:01.000;11;1
A;2024-03-14 11:30:01.000;0;1
"""


def facts(report):
    return {" ".join(line.split()) for line in report.splitlines()}


def test_the_report(run, tmp_path):
    (path := tmp_path / "t.csv").write_text(TICKS, "utf-16")
    result = run("inspect --timezone America/New_York", path)
    assert facts(result.out) >= {
        "Format utf-16 text, separated by semicolons, header on line 2",
        "Columns symbol = 'Ticker', time = 'Timestamp', price = 'Last', size = 'Qty'",
        "Ignored none",
        "symbol time price size",
        "A 2024-03-14 09:30:00.00 10.25 1",
        "Times local, read in America/New_York",
        "Numbers with a decimal comma",
        "Ticks 5 of 2 symbols",
        "Span 2024-03-14 09:30:00.00 to 2024-03-14 11:30:01.00 America/New_York, 1 day with ticks",
        "Resolution 10 ms",
        "Ties 1 (20.0%)",
        "Disorder 1 (20.0%) out of time order",
        "Longest gap 2 h, in 'A' until 2024-03-14 11:30:01.00",
        "Bad prices 1 (20.0%), which the engine skips",
        "A 4 25.0% 1 s 2 h 2 h 10.25 11",
        "B 1 0.0% - - - 7 7",
    }
    assert "--timezone" not in result.err
    assert "--timezone gives another" in run("inspect", path).err


def test_columns_may_be_given_in_turn_or_by_name(run, tmp_path):
    (path := tmp_path / "t.csv").write_text("x,5,2024-03-14T09:30:00Z\n")
    for columns in ("_,price,time", "price=2, time=3"):
        result = run("inspect --symbol A --columns", columns, path)
        assert "Columns price = column 2, time = column 3" in facts(result.out)
    assert "twice" in run("inspect --columns time,time", path).err


def test_ignored_keys_and_other_rows_are_plain_to_see(run, tmp_path):
    (path := tmp_path / "t.jsonl").write_text(
        '{"type":"heartbeat"}\n{"sym":"A","ts":1738576800,"bid":1,"ask":3}\n'
        '{"sym":"A","n":1,"d":[{"ts":1738576801,"px":2,"lots":5,"\\u001b[2J":0}]}\n'
    )
    assert facts(run("inspect", path).out) >= {
        "Ignored 'n', 'd.*.lots', 'd.*.\\x1b[2J'",
        "Rows 1, and 1 quote, and 1 of other kinds",
        "A 2025-02-03 10:00:01 2 0 1 3",
    }


@pytest.mark.parametrize(
    ("mean_wait", "spread", "suggested"), [(2, 0.004, "5ms"), (2, 0, None), (0.004, 0, None)]
)
def test_min_gap_is_suggested_for_fills_that_come_apart(
    run, tmp_path, mean_wait, spread, suggested
):
    rng = np.random.default_rng(1)
    orders = 1738576800 + rng.exponential(mean_wait, 3000).cumsum()
    times = np.sort(np.concatenate([orders, orders[::2] + rng.uniform(0, spread, 1500)]))
    ticks = pl.DataFrame({"time": (times * 1e6).astype(np.int64), "price": 1.0})
    ticks.write_csv(path := tmp_path / "A.csv")
    report = run("inspect", path, "--config-out", tmp_path / "c.toml").out
    for text in (report, (tmp_path / "c.toml").read_text()):
        assert re.findall(r'min_gap = "(\w+)"', text) == ([suggested] if suggested else [])


def test_the_config_never_replaces_the_ticks(run, tmp_path):
    (path := tmp_path / "t.csv").write_text(TICKS)
    assert run("inspect", path, "--config-out", path).code == 2
    assert path.read_text() == TICKS


@pytest.mark.parametrize(
    ("hours", "expected"),
    [
        ([(9.5, 16)], ("09:30", "16:00", ())),
        ([(9, 11.5), (12.5, 15)], ("09:00", "15:00", (("11:30", "12:30"),))),
        ([(17, 40)], ("17:00", "16:00", ())),
        ([(0, 24)], (None, None, ())),
    ],
)
def test_the_starting_config_has_the_market_s_hours(run, tmp_path, hours, expected):
    random = np.random.default_rng(0)
    at = [random.uniform(a, b, int(200 * (b - a))) + 24 * d for a, b in hours for d in range(3)]
    times = np.datetime64("2024-03-12", "ms") + (np.sort(np.hstack(at)) * 3.6e6).astype("m8[ms]")
    table = pl.DataFrame({"symbol": "A", "time": times, "price": 1 + random.random(len(times))})
    table.write_parquet(path := tmp_path / "t.parquet")
    assert run("inspect --timezone Asia/Tokyo", path, "--config-out", tmp_path / "c").code == 0
    config = it.load_config(tmp_path / "c")
    session = config.session
    assert (session.timezone, session.open, session.close, session.breaks) == (
        "Asia/Tokyo",
        *expected,
    )


def proposed(run, tmp_path, count, wait, moving=True, quoted=False):
    """The text of the starting config for so many trades, which is written to c.toml."""
    random = np.random.default_rng(0)
    waits = (1000 * random.exponential(wait, count)).astype("m8[ms]")
    times = np.datetime64("2024-03-12", "ms") + np.cumsum(waits)
    prices = 100 * np.exp(moving * np.cumsum(random.normal(0, 1e-4, count)))
    quotes = {"bid": prices - 0.01, "ask": prices + 0.01} if quoted else {}
    ticks = pl.DataFrame({"symbol": "A", "time": times, "price": prices, **quotes})
    ticks.write_parquet(path := tmp_path / "t.parquet")
    assert run("inspect", path, "--config-out", tmp_path / "c.toml").code == 0
    return (tmp_path / "c.toml").read_text()


@pytest.mark.parametrize(
    ("trades", "horizons"),
    [
        ({"count": 10_000, "wait": 1}, [["10s", "1m", "5m"]]),
        ({"count": 5000, "wait": 0.02}, [["100ms", "1s"]]),
        ({"count": 5000, "wait": 200}, [["5m", "30m", "2h"]]),
        ({"count": 70, "wait": 2}, [["1s"]]),
        ({"count": 40, "wait": 2}, []),
        ({"count": 5000, "wait": 1, "moving": False}, []),
    ],
)
def test_the_starting_config_has_risk_at_horizons_that_suit(run, tmp_path, trades, horizons):
    forecasters = tomllib.loads(proposed(run, tmp_path, **trades))["forecaster"]
    assert [each["horizons"] for each in forecasters if each["model"]["kind"] == "risk"] == horizons


def inspected(run, tmp_path, ticks):
    ticks.write_parquet(path := tmp_path / "t.parquet")
    result = run("inspect --timezone America/New_York", path, "--config-out", tmp_path / "c.toml")
    return (tmp_path / "c.toml").read_text(), result.err


@pytest.mark.parametrize(
    ("counts", "reason"),
    [
        ([3000], None),
        ([3000, 100, 100], None),
        ([3000] * 6, None),
        ([20, 20], None),
        ([3000, 3000, 10], "1 of the 3 symbols would have too few trades"),
        ([30] * 4, "4 of the 4 symbols would have too few trades"),
        ([3000, 3000, 500, 500, 500], "3 of the 5 symbols have under 2,000 trades"),
        ([2500] * 50, "own fits of the 50 symbols would be slow and large"),
    ],
)
def test_many_symbols_or_thin_ones_get_shared_forecasters(run, tmp_path, counts, reason):
    ticks = market_ticks(4000, 1, days=1).unique("time", maintain_order=True)
    parts = [ticks.head(n).with_columns(symbol=pl.lit(f"S{i}")) for i, n in enumerate(counts)]
    text, notices = inspected(run, tmp_path, pl.concat(parts).sort("time"))
    config = it.load_config(tmp_path / "c.toml")
    assert {each.shared for each in config.forecasters} == {bool(reason)}
    if reason:
        assert f"# It is proposed because {reason}" in text and reason in notices
        assert "more ticks" not in notices


@pytest.mark.parametrize(
    ("ticks", "symbols", "names"),
    [
        (36_000, 20, ["risk", "next_trade", "price_move", "volume_block"]),
        (100, 20, ["next_trade"]),
        (250, 30, ["risk", "next_trade"]),
    ],
)
def test_following_the_shared_config_gives_every_symbol_forecasts(
    run, tmp_path, ticks, symbols, names
):
    table = market_ticks(ticks, symbols, days=1)
    inspected(run, tmp_path, table)
    path, models = tmp_path / "t.parquet", tmp_path / "m.json"
    fitted = run("fit", path, "-c", tmp_path / "c.toml", "-o", models)
    assert fitted.code == 0 and "Not fitted" not in fitted.err, fitted.err
    assert run("replay", path, "-m", models, "-o", tmp_path / "out").code == 0
    for name in names:
        records = pl.read_parquet(tmp_path / "out" / f"{name}.parquet")
        assert records["symbol"].n_unique() == symbols
        assert (records["volatility" if name == "risk" else "expected_duration"] > 0).all(
            ignore_nulls=False
        )


def test_sharing_is_not_proposed_where_even_that_would_lack_spells(run, tmp_path):
    text, notices = inspected(run, tmp_path, market_ticks(93, 27, days=10, seed=42))
    assert "shared" not in text and "will need more ticks" in notices


def test_the_bad_print_rule_is_offered_for_trades_without_quotes(run, tmp_path):
    assert "max_jump" not in proposed(run, tmp_path, 100, 1, quoted=True)
    text = proposed(run, tmp_path, 100, 1)
    assert it.load_config(tmp_path / "c.toml").cleaning is None
    (tmp_path / "c.toml").write_text(re.sub(r"# (\[cleaning|max_jump)", r"\1", text))
    assert it.load_config(tmp_path / "c.toml").cleaning.max_jump == 10


def test_the_starting_config_of_a_small_real_file_can_be_fitted(run, data, tmp_path):
    ticks, config = data / "formats" / "kraken-BCHEUR.csv", tmp_path / "c.toml"
    assert run("inspect", ticks, "--config-out", config).code == 0
    fitted = run("fit", ticks, "-c", config, "-o", tmp_path / "m.json")
    assert fitted.code == 0
    assert it.load_models(tmp_path / "m.json").failures == () and "Risk at 99%" in fitted.out


def test_the_starting_config_of_taq_has_its_hours_and_cleaning(run, data, tmp_path):
    run("inspect", data / "taq-trades.csv.gz", "--config-out", tmp_path / "c.toml")
    config = it.load_config(tmp_path / "c.toml")
    assert (config.session.timezone, config.session.open) == ("America/New_York", "09:30")
    assert "Z" in config.cleaning.drop_conditions


def jumbled_file(path, late_ms):
    """A's and B's trades a second apart; after each, one more that is so much earlier."""
    rows = [
        f"{symbol},{1_710_423_000_000 + 1000 * second - early},10,1"
        for second in range(2000)
        for symbol in "AB"
        for early in ([0, late_ms[second]] if symbol == "A" and second in late_ms else [0])
    ]
    path.write_text("\n".join(["symbol,time,price,size", *rows]))
    return path


@pytest.mark.parametrize(
    ("late_ms", "said"),
    [
        ({5: 5, 9: 3}, '2 ticks (0.0%) as late in this order; reorder = "5ms" keeps them all'),
        (
            dict.fromkeys(range(100), 15) | {1500: 1200},
            '101 ticks (2.5%) as late in this order; reorder = "2s" keeps them all, and '
            'reorder = "20ms" all but 1',
        ),
        ({70: 61_000}, "1 tick (0.0%) as late in this order; 1 of them over a minute behind"),
    ],
)
def test_inspect_and_replay_say_what_a_service_would_lose(run, tmp_path, late_ms, said):
    path, models = jumbled_file(tmp_path / "t.csv", late_ms), tmp_path / "models.json"
    assert f"the service would skip {said}" in run("inspect", path).out
    fitted = it.fit(it.read_ticks(path), config(session=None))
    fitted.save(models)
    assert f"the service would skip {said}" in run("replay", path, "-m", models, "-o", tmp_path).err
    engine = it.Engine(fitted)
    engine.process(
        pl.read_csv(path).with_columns(pl.from_epoch("time", "ms").dt.replace_time_zone("UTC"))
    )
    assert engine.skipped["late"] == len(late_ms)


def test_disorder_between_symbols_costs_a_service_nothing(run, tmp_path):
    (path := tmp_path / "t.csv").write_text(TICKS, "utf-16")
    assert "would skip" not in run("inspect", path).out


def test_lateness_is_counted_across_chunks():
    times = [[("A", 10), ("B", 20)], [("A", 30), ("B", 19), ("C", 1)], [("A", 22), ("C", 2)]]
    disorder = Disorder()
    for chunk in times:
        rows = pl.DataFrame([(s, t * 10**6) for s, t in chunk], ["symbol", "time"], orient="row")
        disorder.add(rows, rows)
    assert {WINDOWS_MS[place]: ticks for place, ticks in disorder.late.items()} == {1: 1, 10: 1}
    assert disorder.rows == 4
