"""What `watch` draws from an engine's records, in terminals of several sizes."""

import json
import re
from types import SimpleNamespace

import pytest

import intertick as it
from intertick.cli.forecast_board import ForecastBoard
from intertick.engine.live.messages import encode_forecast
from intertick.service.watching import Latest
from tests.markets import as_objects

STYLE = re.compile(r"\x1b\[[\d;?]*[a-zA-Z]")


@pytest.fixture(scope="module")
def records(ticks, models_with_risk):
    """The last message of each symbol and forecaster."""
    engine = it.Engine(models_with_risk)
    forecasts = [each for tick in as_objects(ticks.head(600)) for each in engine.update(tick)]
    return {(each.symbol, each.forecaster): json.loads(encode_forecast(each)) for each in forecasts}


@pytest.fixture
def draw(monkeypatch, capsys):
    def draw(records, width, height=50, live=False):
        terminal = {"TTY_COMPATIBLE": 1, "TERM": "xterm", "COLUMNS": width, "LINES": height}
        for name, value in terminal.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.setenv("FORCE_COLOR", "1")
        latest = Latest()
        latest.take(SimpleNamespace(value=json.dumps(each).encode()) for each in records.values())
        with ForecastBoard("forecasts", live) as board:
            board.show(latest)
            return STYLE.sub("", capsys.readouterr().out).splitlines()

    return draw


def row(lines, *key):
    (found,) = [line.split() for line in lines if tuple(line.split()[:2]) == key]
    return found[3:]


@pytest.mark.parametrize(("width", "sides"), [(80, [""]), (120, ["", "_short"])])
def test_durations_and_risk_in_bps_both_fit(records, draw, width, sides):
    lines, risk, duration = draw(records, width), records["A", "risk"], records["A", "f"]
    assert row(lines, "A", "f")[:2] == [
        str(duration["seq"]),
        f"{duration['expected_duration']:.3g}",
    ]
    shock, *numbers = row(lines, "A", "risk")
    assert float(shock.lstrip("!")) == pytest.approx(risk["shock"], abs=0.05)
    kinds = ["sd", *(f"var99{side}" for side in sides)]
    expected = [1e4 * risk[f"{kind}_{h}"] for h in ("1m", "5m", "15m") for kind in kinds]
    assert list(map(float, numbers)) == pytest.approx(expected, rel=0.02)
    assert not any("…" in line for line in lines)


def test_only_a_large_shock_is_marked(records, draw):
    shocks = {"A": -6.3, "B": 5.9, "C": 6.0, "D": None}
    changed = {name: records[name, "risk"] | {"shock": shock} for name, shock in shocks.items()}
    lines = draw(changed, 80)
    assert [row(lines, name, "risk")[0] for name in "ABC"] == ["!-6.3", "+5.9", "!+6.0"]
    assert len(row(lines, "D", "risk")) == len(row(lines, "A", "risk")) - 1


def test_the_live_tables_fit_a_short_terminal(records, draw):
    lines = draw(records, 80, height=16, live=True)
    assert len(lines) <= 16
    assert "of 12 rows" in lines[-1]


def test_a_refused_login_is_printed_though_no_record_arrives(monkeypatch, capsys):
    monkeypatch.setattr("intertick.cli.forecast_board._PRINT_SECONDS", 0.0)
    with ForecastBoard("forecasts", live=False) as board:
        for failure in (None, "wrong password", "wrong password", None):
            board.show(Latest(login_failure=failure))
    printed = capsys.readouterr().out
    assert printed.count("Cannot log in to Kafka, and trying again: wrong password.") == 1
    assert printed.count("0 records read") == 3


def test_fields_of_the_wrong_type_are_shown_as_harmless_text(records, draw):
    odd = records["A", "risk"] | {"shock": "[red]x", "sd_1m": "\x07", "sd_\x07": 1.0}
    lines = draw({"A": odd}, 120)
    assert row(lines, "A", "risk")[0] == "[red]x"
    assert all(line.isprintable() for line in lines)
