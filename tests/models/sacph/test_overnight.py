"""Censoring from the price clock to the forecast."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import intertick as it
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.estimation.spells import EVENT
from intertick.models import SACPH
from tests.models.sacph import reference

ZONE = "America/New_York"
HOUR = 3600
RISK_MONITOR = Path(__file__).parents[3] / "configs" / "risk-monitor.toml"
MODEL = SACPH(
    bounds=["30m", "2h", "8h", "20h", "3d"],
    params={"mu": [-2.5, -1.5, -0.8, -0.3, 0.4], "alpha": [0.8], "beta": [-0.5]},
)
CONFIG = {
    "session": {"timezone": ZONE, "open": "09:30", "close": "16:00"},
    "forecaster": [
        {
            "name": "move",
            "clock": {"kind": "price", "threshold": 1.0, "overnight": "censor"},
            "model": MODEL.model_dump(),
            "horizons": ["30m", "2h", "8h"],
        }
    ],
}
# Time, price, and eq. 23 in hours for the spell that the tick ends. 4 March is a Monday.
TICKS = [
    ("03-04 10:00", 100, None),
    ("03-04 15:00", 101, (5, 5)),
    ("03-05 09:30", 101.5, None),
    ("03-05 09:36", 102, (1, 18.6)),  # right-censored
    ("03-05 09:42", 103, (0.1, 17.7)),  # left-censored; only the day's first move is in doubt
    ("03-05 12:00", 104, (2.3, 2.3)),
    ("03-06 09:45", 105, (21.75, 21.75)),  # too late to be the night's doing
    ("03-07 09:30", 106, (6.25, 23.75)),
    ("03-08 09:30", 107, (6.5, 41.5)),  # censored at both ends
    ("03-08 15:30", 108, (6, 23.5)),
    ("03-11 09:33", 109, (0.5, 65.05)),  # a weekend, shortened by the change to summer time
    ("03-11 10:03", 110, (0.5, 65.05)),
]


def test_the_engine_follows_equations_23_and_26():
    times = pl.Series([f"2024-{tick[0]}" for tick in TICKS]).str.to_datetime(time_zone=ZONE)
    ticks = pl.DataFrame(
        {"symbol": "X", "time": times, "price": [float(tick[1]) for tick in TICKS], "size": 1.0}
    )
    lower, upper = np.array([tick[2] for tick in TICKS if tick[2]]).T * HOUR
    spells = collect_spells(ticks, CONFIG, "move")["X"]
    assert spells.column(EVENT.lower) == pytest.approx(lower)
    assert spells.column(EVENT.upper) == pytest.approx(upper)

    table = it.Engine(it.fit(ticks, CONFIG)).process(ticks)["move"]
    assert table["censored"].to_list() == [None, *(lower < upper)]
    phi = reference.run(MODEL, lower, upper)[0]
    expected = -np.expm1(-np.exp(MODEL.params["mu"][:3] - phi[:, None]))
    assert table.select("^p_within_.*$").to_numpy()[:-1] == pytest.approx(expected, abs=1e-9)


def test_the_risk_monitor_forecasts_over_nights_and_weekends(run, data, tmp_path):
    ticks, models = data / "ibm-1990.csv.gz", tmp_path / "models.json"
    fitted = run("fit", ticks, "-c", RISK_MONITOR, "-o", models, "--end", "1991-01-01")
    assert fitted.code == 0 and "Not fitted" not in fitted.err
    assert run("show", models).out.count("censored spells") == 2
    assert run("replay", ticks, "-m", models, "-o", tmp_path).code == 0
    for name in ("move_50bps", "move_75bps"):
        table = pl.read_parquet(tmp_path / f"{name}.parquet")
        assert table["duration"].null_count() == 1
        assert table["duration"].max() > 65.5 * HOUR
        assert 0.05 < table["censored"].mean() < 0.4
        chances = table["p_within_1h"].to_numpy()[:-1]
        ended = table["duration"].to_numpy()[1:] <= HOUR
        assert chances.mean() == pytest.approx(ended.mean(), abs=0.1)
        assert chances[ended].mean() > chances[~ended].mean()


def test_the_comparison_scores_a_spell_by_the_cells_that_it_may_lie_in():
    from benchmarks.sacph_comparison import Series, judged

    model = SACPH(baseline="weibull", order=(0, 0), params={"mu": -np.log(100), "shape": 1})
    lower, upper = np.array([30, 100, 0, 200.0]), np.array([30, 300, 70, np.inf])
    scores, pits, _ = judged(model, Series(lower, upper, *[None] * 3), "none")
    cells = np.array([[0, 60.5], [60.5, 480.5], [0, 120.5], [120.5, np.inf]])
    assert np.exp(scores) == pytest.approx(-np.diff(np.exp(-cells / 100))[:, 0])
    assert pits[0] == pytest.approx(1 - np.exp(-0.3))
    assert (lower[1:] < -100 * np.log1p(-pits[1:])).all()


def test_the_next_ibm_trade_scores_better_than_the_histogram(data):
    from benchmarks.sacph_ibm import next_trade

    ticks = it.read_ticks(data / "ibm-2013.csv.gz", timezone=ZONE)
    assert next_trade(ticks, "none", {})[0] >= -2.01
