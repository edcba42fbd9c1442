"""From ticks to published records."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import intertick as it
from intertick.models import ECOGARCH
from intertick.models.ecogarch.horizons import horizon_returns
from intertick.models.ecogarch.volatility import LARGEST_RISE, REACH
from tests.models.ecogarch import literal
from tests.models.ecogarch.literal import PAPER
from tests.models.ecogarch.market import brownian, config, ticks_at

DURATIONS = {"omega": 1.0, "alpha": [0.1], "beta": [0.8]}
TRUE = DURATIONS | PAPER | {"mu": -18.0, "rate": 1.1}
FIXED = {"kind": "ecogarch", "params": TRUE, "psi_start": 10.0}


def published(training, ticks=None, **changes):
    engine = it.Engine(it.fit(training, config(**changes)))
    return engine.process(training if ticks is None else ticks)["v"]


@pytest.fixture(scope="module")
def ticks():
    """About two days of the model itself."""
    durations, returns = ECOGARCH(**FIXED).simulate(8000, seed=1)
    return ticks_at(np.cumsum(durations), np.cumsum(returns))


def test_the_published_variance_matches_a_literal_filter_with_quadrature(ticks):
    day = ticks.head(300)
    models = it.fit(day, config(model=FIXED, horizons=["1m"]))
    table = it.Engine(models).process(day)["v"]
    durations = np.diff(day["time"].to_physical()) / 1e9
    returns = np.diff(np.log(day["price"].to_numpy()))
    psi = [10.0]
    for duration in durations:
        psi.append(1.0 + 0.1 * duration + 0.8 * psi[-1])
    states = literal.run_filter(TRUE, durations / psi[:-1], returns)[0]
    variances = np.array([literal.mean_variance(TRUE, x) for x in states])

    np.testing.assert_allclose(table["return_variance"], variances, rtol=1e-9)
    np.testing.assert_allclose(table["volatility"], np.sqrt(variances / psi), rtol=1e-9)
    np.testing.assert_allclose(table["log_return"][1:], returns, atol=1e-14)
    np.testing.assert_allclose(table["sd_1m"], table["volatility"] * 60**0.5)
    np.testing.assert_allclose(table["var99_1m"], 2.3263479 * table["sd_1m"])
    assert "square root of time" in models.result("X", "v").summary()


def test_the_duration_forecasts_are_the_acds(ticks):
    acd = published(ticks, model={"kind": "acd"}, steps=[5]).drop("model_id", "volatility")
    assert_frame_equal(published(ticks, steps=[5]).select(acd.columns), acd, check_exact=True)


def test_the_overnight_return_is_not_a_tick_return(ticks):
    later = pl.col("time").dt.day() > 4
    gapped = ticks.with_columns(price=pl.col("price") * pl.when(later).then(2).otherwise(1))
    table = published(gapped)
    opens = table["duration"].is_null()
    assert opens.sum() > 1
    assert (table["log_return"].is_null() == opens).all()
    assert (table["return_variance"].diff().filter(opens)[1:] == 0).all()
    np.testing.assert_allclose(table["return_variance"], published(ticks)["return_variance"], 1e-5)


@pytest.mark.parametrize("factor", [1.5, 0.5, 1e-200, 1e200])
def test_a_bad_print_moves_the_variance_by_a_bounded_amount_and_fades(ticks, factor):
    spoiled = ticks.with_columns(ticks["price"].clone().scatter(500, ticks["price"][500] * factor))
    clean, table = published(ticks), published(ticks, spoiled)
    gap = np.log(table["return_variance"] / clean["return_variance"]).to_numpy()
    assert 3 < gap[500] <= LARGEST_RISE + 1
    assert np.abs(gap).max() < 2 * REACH
    assert np.abs(gap[600:]).max() < 0.01
    assert table["var99_10s"].is_finite().all()


def test_the_variance_recovers_after_the_price_has_stood_still(ticks):
    frozen = ticks.with_columns(
        ticks["price"].clone().scatter(range(200, 900), ticks["price"][900])
    )
    ratio = published(ticks, frozen)["return_variance"] / published(ticks)["return_variance"]
    assert 0 < ratio[899] < 0.3
    np.testing.assert_allclose(ratio[1000:], 1, atol=0.01)


def test_mid_quotes_are_used_where_there_are_any(ticks):
    side = np.random.default_rng(0).choice([-0.02, 0.02], len(ticks))
    price = pl.col("price")
    quoted = ticks.with_columns(bid=price - 0.02, ask=price + 0.02, price=price + side)
    mid, trade = (np.diff(np.log(each["price"][:500].to_numpy())) for each in (ticks, quoted))
    forced = {"kind": "trade", "price": "trade"}
    np.testing.assert_allclose(published(quoted)["log_return"][1:500], mid, atol=1e-12)
    np.testing.assert_allclose(
        published(quoted, clock=forced)["log_return"][1:500], trade, 0, 1e-12
    )


def test_the_time_of_day_curve_follows_the_volatility():
    def smile(fraction):
        return 1e-4 * (1 + 4 * (fraction - 0.5) ** 2)

    days = (brownian(smile, 4, seed, pace=0.3) for seed in (1, 2))
    table = published(*days, seasonality={"kind": "ipi"}, horizons=["1m"])
    time = table["time"].dt
    fraction = ((time.hour() - 10) / 6 + time.minute() / 360).to_numpy()
    for estimate in (table["volatility"], table["sd_1m"] / 60**0.5):
        assert np.quantile(np.abs(estimate.to_numpy() / smile(fraction) - 1), 0.95) < 0.1


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"clock": {"kind": "price", "threshold": 0.05}},
        {"clock": {"kind": "price", "threshold": 0.05}, "model": {"kind": "acd"}},
        {"clock": {"kind": "price", "threshold": 2, "unit": "bps"}, "model": {"kind": "acd"}},
    ],
)
def test_recovers_the_volatility_of_a_brownian_price(changes):
    days = (brownian(lambda _: 1e-4, 2, seed) for seed in (3, 4))
    assert published(*days, **changes)["volatility"].mean() == pytest.approx(1e-4, rel=0.1)


def test_the_value_at_risk_covers_a_brownian_price_and_rises_with_the_horizon():
    training, later = (brownian(lambda _: 1e-4, 2, seed) for seed in (5, 6))
    models = it.fit(training, config(horizons=["10s", "1m", "1h"]))
    table = it.Engine(models).process(later)["v"]
    moves = horizon_returns(table["duration"].to_numpy(), table["log_return"].to_numpy(), 10)
    assert np.mean(moves < -table["var99_10s"].to_numpy()) == pytest.approx(0.01, abs=0.003)
    assert table["sd_1h"].mean() == pytest.approx(60e-4, rel=0.1)
    assert (table["var99_10s"] < table["var99_1m"]).all()
    assert "to fit the risk over 1h;" in models.result("X", "v").summary()


@pytest.mark.parametrize(
    ("name", "split"), [("ibm-1990.csv.gz", "1991-01-01"), ("ibm-2013.csv.gz", "2013-10-10")]
)
def test_beats_a_constant_variance_on_later_days(data, name, split):
    settings = it.load_config(Path(__file__).parents[3] / "configs" / "volatility.toml")
    trades = it.read_ticks(data / name, timezone="America/New_York")
    models = it.fit(trades, settings, end=split)
    table = it.Engine(models).process(trades)["tick_volatility"]
    scored = table.select("time", pl.col("log_return") ** 2, pl.col("return_variance").shift())
    later = pl.col("time").dt.to_string("%F") >= split
    constant = scored.filter(~later)["log_return"].mean()
    _, squares, variances = scored.filter(later).drop_nulls()
    assert not models.failures
    assert (variances.log() + squares / variances).mean() < (
        np.log(constant) + squares.mean() / constant
    )
