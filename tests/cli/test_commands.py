import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import intertick as it
from intertick.engine.stored.document import VERSION
from intertick.ticks.files import merging
from intertick.ticks.files.formats import columnar
from tests.markets import market

CONFIGS = Path(__file__).parents[2] / "configs"
CONFIG = """
[session]
timezone = "America/New_York"
open = "09:30"
close = "16:00"

[[forecaster]]
name = "f"
clock = { kind = "trade" }
model = { kind = "acd" }
"""


@pytest.fixture
def folder(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    market(symbols=["=1+1", "../x"], days=2).write_parquet("ticks.parquet")
    Path("c.toml").write_text(CONFIG)
    assert run("fit ticks.parquet -c c.toml -o models.json").code == 0
    return tmp_path


def test_fit_three_real_days_and_replay_five(run, data, tmp_path):
    ticks, models = data / "ibm-2013.csv.gz", tmp_path / "models.json"
    fitted = run("fit", ticks, "-c", CONFIGS / "equities.toml", "-o", models, "--end", "2013-10-10")
    assert fitted.code == 0 and "Not fitted" not in fitted.err
    assert run("replay", ticks, "-m", models, "-o", tmp_path).code == 0
    for name in ("next_trade", "price_move", "volume_block"):
        records = pl.read_parquet(tmp_path / f"{name}.parquet")
        assert records["duration"].null_count() == records["time"].dt.date().n_unique() == 5
        assert records["seq"].to_list() == list(range(1, len(records) + 1))
        assert records["expected_duration"].min() > 0 and len(records) > 3000
    risk = pl.read_parquet(tmp_path / "risk.parquet")
    assert risk["time"].equals(pl.read_parquet(tmp_path / "next_trade.parquet")["time"])
    assert risk["var99_1m"].is_between(1e-5, 0.05).all(ignore_nulls=False)
    assert "to 2013-10-09 19:59:59 UTC" in run("show", models).out


def test_every_format_holds_the_same_records_and_csv_no_formula(run, folder):
    for file_format in ("parquet", "csv", "jsonl"):
        assert run(f"replay ticks.parquet -m models.json -o out --format {file_format}").code == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["f.csv", "f.jsonl", "f.parquet"]
    expected = it.Engine(it.load_models("models.json")).process(it.read_ticks("ticks.parquet"))["f"]
    assert_frame_equal(pl.read_parquet("out/f.parquet"), expected, check_exact=True)

    as_text = {**expected.schema, "time": pl.String}
    time = pl.col("time").str.to_datetime("%+", time_unit="ns")
    from_json = pl.read_ndjson("out/f.jsonl", schema=as_text).with_columns(time)
    assert_frame_equal(from_json, expected, check_exact=True)
    from_csv = pl.read_csv("out/f.csv", schema=as_text).with_columns(time)
    assert set(from_csv["symbol"]) == {"'=1+1", "../x"}
    assert_frame_equal(from_csv.drop("symbol"), expected.drop("symbol"), check_exact=True)


def test_ticks_found_out_of_order_half_way_are_replayed_from_the_start(run, folder, monkeypatch):
    ticks = pl.read_parquet("ticks.parquet")
    pl.concat([ticks[100:1500], ticks[:100], ticks[1500:]]).write_parquet("late.parquet")
    run("replay ticks.parquet -m models.json -o ordered")
    monkeypatch.setattr(columnar, "_SLICE_ROWS", 100)
    monkeypatch.setattr(merging, "BATCH_ROWS", 100)
    monkeypatch.setattr(merging, "MEND_ROWS", 20)
    assert "sorting them in memory" in run("replay late.parquet -m models.json -o late").err
    assert [path.name for path in Path("late").iterdir()] == ["f.parquet"]
    late, ordered = (pl.read_parquet(f"{name}/f.parquet") for name in ("late", "ordered"))
    assert_frame_equal(late, ordered, check_exact=True)


def test_a_replay_goes_on_from_a_saved_state(run, folder):
    ticks = pl.read_parquet("ticks.parquet")
    ticks.head(900).write_parquet("a.parquet")
    ticks.slice(900).write_parquet("b.parquet")
    run("replay ticks.parquet -m models.json -o whole")
    run("replay a.parquet -m models.json -o a --save-state s")
    run("replay b.parquet -m models.json -o b --state s --save-state s")
    halves = pl.read_parquet(["a/f.parquet", "b/f.parquet"])
    assert_frame_equal(halves, pl.read_parquet("whole/f.parquet"), check_exact=True)


@pytest.mark.parametrize("name", ["s.csv", "s.parquet", "s.jsonl"])
def test_simulated_ticks_read_back_exactly(run, folder, name):
    assert run(f"simulate -m models.json -o {name} --seed 3 --ticks 200").code == 0
    expected = it.simulate(it.load_models("models.json"), ticks=200, seed=3)
    assert_frame_equal(it.read_ticks(name), expected, check_exact=True)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit none.csv -c c.toml -o new.json", "none.csv"),
        ("fit ticks.parquet -c none.toml -o new.json", "none.toml: cannot read the config"),
        ("fit ticks.parquet -c wrong.toml -o new.json", "wrong.toml: forecaster[1]: unknown key"),
        ("fit ticks.parquet -c c.toml -o new.json --end soon", "soon"),
        ("fit ticks.parquet -c c.toml -o c.toml/new.json", "cannot write"),
        ("show cut.json", "cut.json: not a model file, or a damaged one"),
        ("show newer.json", "Upgrade intertick"),
        ("replay ticks.parquet -m cut.json -o new", "cut.json"),
        ("replay none.csv -m models.json -o new", "none.csv"),
        ("replay ticks.parquet broken.csv -m models.json -o new", "broken.csv"),
        ("replay ticks.parquet -m models.json -o new --state c.toml", "c.toml: this is not an"),
        ("replay ticks.parquet -m models.json -o new --save-state new", "cannot write"),
        ("fit ticks.parquet -c c.toml -o ticks.parquet", "would replace an input"),
        ("fit ticks.parquet -c c.toml -o -", "not a regular file"),
        ("replay f.parquet -m models.json -o .", "would replace an input"),
        ("replay ticks.parquet -m models.json -o new --save-state models.json", "replace an input"),
        ("demo -o .", "models.json is not the demo's"),
        ("simulate -m models.json -o new.xlsx", "must end in"),
    ],
)
def test_bad_input_gives_one_message_and_no_output(run, folder, command, message):
    stored = Path("models.json").read_text()
    Path("wrong.toml").write_text(CONFIG + "horizon = []")
    Path("cut.json").write_text(stored[:-99])
    Path("newer.json").write_text(json.dumps({**json.loads(stored), "version": VERSION + 1}))
    Path("broken.csv").write_text("time,price\n2025-01-02 10:00:00,1\nlater,2\n")
    shutil.copy("ticks.parquet", "f.parquet")
    before = {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
    result = run(command)
    assert (result.code, result.out) == (2, "")
    assert result.err.count("error: ") == 1 and message in result.err.splitlines()[-1]
    assert {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")} == before


def test_output_goes_through_a_link_and_keeps_its_mode(run, folder):
    Path("live.json").touch(0o600)
    Path("link.json").symlink_to("live.json")
    assert run("fit ticks.parquet -c c.toml -o link.json").code == 0
    assert Path("link.json").is_symlink() and it.load_models("live.json").symbols
    assert Path("live.json").stat().st_mode & 0o777 == 0o600


def test_a_wrong_time_zone_is_pointed_out(run, folder):
    naive = pl.read_parquet("ticks.parquet").with_columns(pl.col("time").dt.replace_time_zone(None))
    naive.write_csv("naive.csv")
    assert "timezone" in run("replay naive.csv -m models.json").err
    assert "timezone" not in run("replay naive.csv -m models.json --timezone UTC").err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_waiting_command_and_leaves_no_file(tmp_path, number):
    command = [sys.executable, "-m", "intertick", "inspect", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env={"TMPDIR": tmp_path}) as process:
        while not list(tmp_path.glob("*/ticks")) and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.2)
        process.send_signal(number)
        assert process.wait(60) == 128 + number
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_replay_whose_reader_is_busy(folder, number):
    program = """
import threading
from intertick.cli import main
from intertick.ticks.files.reading import Reading

def stuck(self, report):
    yield self.whole()
    print("reading", flush=True)
    threading.Event().wait()

Reading.batches = stuck
main()
"""
    words = ["replay", "ticks.parquet", "-m", "models.json", "-o", "stopped"]
    with subprocess.Popen([sys.executable, "-c", program, *words], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline() == b"reading\n"
            time.sleep(1)
            child.send_signal(number)
            assert child.wait(60) == 128 + number
        finally:
            child.kill()
    assert list(Path().glob("stopped/*")) == []


def test_letters_that_the_output_cannot_encode_are_escaped(tmp_path):
    path = tmp_path / "ticks.csv"
    path.write_text("symbol,time,price\nNestlé,2024-03-15T10:00:00Z,95.5\n", encoding="utf-8")
    command = [sys.executable, "-m", "intertick", "inspect", path]
    result = subprocess.run(
        command, capture_output=True, env={"PYTHONIOENCODING": "ascii"}, check=True
    )
    assert rb"Nestl\xe9" in result.stdout


def test_the_demo_says_that_it_is_simulated(run, tmp_path):
    result = run("demo", "-o", tmp_path)
    assert result.code == 0 and "simulated" in result.out and "p_within_1s" in result.out
    assert it.load_models(tmp_path / "models.json").failures == ()
    assert "next_trade is best" in (tmp_path / "report.html").read_text("utf-8")
    tables = [part for part in result.out.split("\n\n") if "the last of" in part]
    assert tables[0].startswith("risk:") and "var99_1m" in tables[0]
    assert all("-" not in table.split() for table in tables)

    # The market is wilder after the open than at noon, and the forecasts follow it.
    risk = pl.read_parquet(tmp_path / "forecasts" / "risk.parquet")
    by_hour = dict(risk.group_by(pl.col("time").dt.hour()).agg(pl.mean("volatility")).rows())
    assert by_hour[13] > 1.5 * by_hour[17]


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "intertick", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "replay" in result.stdout and "typer" in imported
    assert not imported & {"numpy", "numba", "polars", "pydantic", "scipy", "aiokafka"}
