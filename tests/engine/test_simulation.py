"""Simulated prices are as volatile as the training ones, whichever forecaster sets the pace."""

import json
from functools import cache

import numpy as np
import polars as pl
import pytest

import intertick as it
from benchmarks.simulated_volatility import (
    ECOGARCH,
    HORIZONS,
    config_of,
    read_market,
    tick_volatilities,
    volatilities,
)
from tests.models.ecogarch.literal import PAPER, POISSON
from tests.models.ecogarch.market import SECONDS_OPEN, SESSION, bouncing, ticks_at

ACD = {"model": {"kind": "acd"}}


@cache
def market():
    """Two days. The morning's returns are twice the afternoon's."""
    durations, returns = bouncing(2 * SECONDS_OPEN - 1000, seed=1)
    seconds = np.cumsum(durations)
    return ticks_at(seconds, np.cumsum(returns * 2 ** (1 - 2 * (seconds / SECONDS_OPEN % 1))))


@cache
def ecogarch():
    return it.fit(market(), config_of(SESSION, ECOGARCH))


def ratios(drawn, horizons):
    real = tick_volatilities(market(), SESSION, horizons)
    return tick_volatilities(drawn, SESSION, horizons) / real


def test_an_ecogarch_gives_the_training_volatility_and_its_time_of_day():
    drawn = it.simulate(ecogarch(), ticks=2 * SECONDS_OPEN, seed=1)
    assert ratios(drawn, [10, 100]) == pytest.approx(1, abs=0.15)
    size, hour = pl.col("price").log().diff().abs(), pl.col("time").dt.hour()
    early, late = (
        drawn.select(size.filter(hours).mean()).item() for hours in (hour < 12, hour > 13)
    )
    assert early > 1.8 * late


def test_so_does_one_from_a_version_1_file(tmp_path):
    document = json.loads(ecogarch().to_bytes()) | {"version": 1}
    del document["symbols"]["X"]["fits"]["pace"]["model"]["traits"]
    (tmp_path / "models.json").write_text(json.dumps(document))
    models = it.load_models(tmp_path / "models.json")
    drawn = it.simulate(models, ticks=2 * SECONDS_OPEN, seed=1)
    assert ratios(drawn, [10, 100]) == pytest.approx(1, abs=0.15)

    series = models.result("X", "pace").model.simulate(100_000, seed=1)
    real = tick_volatilities(market(), SESSION, [10, 100])
    assert volatilities(*series, [10, 100]) == pytest.approx(real, rel=0.15)
    old, new = (it.Engine(each).process(drawn[:500])["pace"] for each in (models, ecogarch()))
    assert old.drop("model_id").equals(new.drop("model_id"))


def test_a_given_ecogarch_moves_by_its_published_variance():
    model = {"kind": "ecogarch", "params": POISSON | PAPER | {"mu": -18.0}}
    models = it.fit(
        market()[:100], config_of(SESSION, {"clock": {"kind": "trade"}, "model": model})
    )
    records = it.Engine(models).process(it.simulate(models, ticks=50, seed=3))["pace"]
    random, normals = np.random.default_rng(np.random.SeedSequence(3).spawn(1)[0]), []
    for _ in range(49):
        _size, _wait = random.exponential(), random.uniform()
        normals.append(random.standard_normal())
    expected = records["return_variance"][:-1].sqrt() * np.array(normals)
    np.testing.assert_allclose(records["log_return"][1:], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "clock",
    [
        {"kind": "trade"},
        {"kind": "volume", "threshold": 1000},
        {"kind": "price", "unit": "bps", "threshold": 1.5},
        {"kind": "price", "threshold": 0.015},
        {"kind": "bar", "interval": "20s"},
        {"kind": "bar", "interval": "20s", "measure": "variance"},
    ],
    ids=lambda clock: "-".join(map(str, clock.values())),
)
def test_other_pacers_leave_the_bounce_out_of_long_returns(clock):
    models = it.fit(market(), config_of(SESSION, ACD | {"clock": clock}))
    drawn = it.simulate(models, ticks=10_000, seed=1)
    assert ratios(drawn, [300])[1] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    "clock", [{"kind": "trade"}, {"kind": "price", "unit": "bps", "threshold": 2000}]
)
def test_a_drawn_move_is_never_held_back_as_a_bad_print(clock):
    model = {"kind": "acd", "params": {"omega": 1.0, "alpha": [0.0], "beta": [0.0]}}
    prices = np.cumsum(np.random.default_rng(1).choice([-0.3, 0.3], 200))
    config = config_of(SESSION, {"clock": clock, "model": model})
    cleaning = {"max_jump": 2, "allow_negative_prices": clock["kind"] == "price"}
    models = it.fit(ticks_at(np.arange(200.0), prices), config | {"cleaning": cleaning})
    engine, drawn = it.Engine(models), it.simulate(models, ticks=1000, seed=1)
    engine.process(drawn)
    assert len(drawn) == 1000
    assert engine.skipped["bad_print"]


def test_a_real_fit_gives_the_real_volatility(data):
    (ticks, session), horizons = read_market("IBM 2013", data), list(HORIZONS.values())
    real = tick_volatilities(ticks, session, horizons)
    models = it.fit(ticks, config_of(session, ECOGARCH))
    series = models.result("IBM", "pace").model.simulate(500_000, seed=1)
    assert volatilities(*series, horizons) == pytest.approx(real, rel=0.2)
    drawn = it.simulate(models, ticks=80_000, seed=1)
    assert tick_volatilities(drawn, session, horizons[:3]) == pytest.approx(real[:4], rel=0.2)


def test_so_does_one_whose_acd_has_no_long_run_mean(data):
    (ticks, session), horizons = read_market("Gold 2013", data), list(HORIZONS.values())
    result = it.fit(ticks, config_of(session, ECOGARCH)).result("GCZ13", "pace")
    assert result.statistics["duration persistence"] > 1
    drawn = volatilities(*result.model.simulate(300_000, seed=1), horizons)
    assert drawn == pytest.approx(tick_volatilities(ticks, session, horizons), rel=0.2)
