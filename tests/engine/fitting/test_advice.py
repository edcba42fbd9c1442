"""When a fit for each symbol suggests a shared one."""

import polars as pl
import pytest

import intertick as it
from intertick import Tick
from intertick.engine.fitting import advice
from tests.markets import SECOND, config, market, ns, table

ACD, RISK = {"kind": "acd"}, {"kind": "risk"}


def thin(*symbols, count=20, power=2):
    start = ns("2024-03-07 10:00")
    return table(
        [
            Tick(name, start + i**power * SECOND, 1.0 + i % 2)
            for name in symbols
            for i in range(count)
        ]
    )


def with_busy(ticks):
    return pl.concat([market(symbols=["A"], days=1), ticks], how="diagonal_relaxed")


def test_symbols_that_are_left_out_bring_the_advice(caplog):
    assert it.fit(with_busy(thin("X", "Y")), config(model=ACD)).symbols == ["A"]
    assert caplog.messages[-1] == (
        "There are too few ticks for own fits of 2 symbols. With shared = true on f, and hazard as "
        "the model of durations, one fit serves every symbol."
    )


@pytest.mark.parametrize("model", [{"kind": "hazard"}, RISK])
def test_it_is_in_the_error_when_no_symbol_is_left(model):
    with pytest.raises(it.FitError, match=r"3 symbols\. With shared = true on f, one fit"):
        it.fit(thin("X", "Y", "Z"), config(model=model))


@pytest.mark.parametrize(
    ("ticks", "clock"),
    [
        (thin("X"), None),
        (thin("X", "Y", count=200, power=1), None),
        (thin("X", "Y"), {"kind": "bar", "interval": "1m"}),
    ],
    ids=["one symbol", "another cause", "bars"],
)
def test_there_is_none_where_sharing_would_not_help(ticks, clock):
    with pytest.raises(it.FitError) as caught:
        it.fit(ticks, config(clock, ACD))
    assert "shared" not in str(caught.value)


def test_a_file_too_large_to_load_is_foreseen_and_then_stops_the_fit(monkeypatch, caplog):
    ticks = thin(*(f"S{number}" for number in range(20)), count=60)
    size, done = len(it.fit(ticks, config()).to_bytes()), []

    def progress(count, total):
        done.append(len(caplog.messages))

    monkeypatch.setattr(advice, "LARGEST_MODEL_FILE", size // 2)
    with pytest.raises(it.FitError, match=r"would pass .* shared = true on f.* in groups"):
        it.fit(ticks, config(), progress=progress)
    assert done[0] == done[-1] == 1 and len(done) < 12
    assert caplog.messages[0].startswith("At this rate the model file would take")

    monkeypatch.setattr(advice, "LARGEST_MODEL_FILE", size - 1)
    with pytest.raises(it.FitError, match="would pass"):
        it.fit(ticks, config())
    monkeypatch.setattr(advice, "LARGEST_MODEL_FILE", size)
    assert len(it.fit(ticks, config()).symbols) == 20
