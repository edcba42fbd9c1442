"""The risk model on simulated markets whose truth is known."""

import numpy as np
import polars as pl
import pytest

import intertick as it
from tests import markets
from tests.markets import NEW_YORK, SECOND, config, ns
from tests.models.risk.market import USUAL, at, fitted, market, scores_on

DAY = 24 * 3600
PRICES = pl.col("price", "^bid$", "^ask$")


def run(models, ticks):
    return it.Engine(models).process(ticks)["f"]


@pytest.fixture(scope="module")
def calm():
    simulated = market(5, 20, swing=0.0)
    return simulated, fitted(simulated.ticks, 10)


def test_it_tracks_a_stochastic_volatility_through_noise_and_jumps():
    # The bounce alone makes the tick-to-tick volatility three times the true one.
    scores = scores_on(market(1, 48, noise=3e-4, jumps=1), 24)
    assert scores.volatility_ratio == pytest.approx(1, abs=0.15) and scores.correlation > 0.65
    assert scores.variance_ratio == pytest.approx(1, abs=0.1)
    assert 0.7 < scores.falls < 1.4 and 0.7 < scores.rises < 1.4


def test_a_brownian_price_gets_the_normal_laws_figures(calm):
    simulated, models = calm
    means = run(models, simulated.ticks).tail(15_000).mean().row(0, named=True)
    assert means["volatility"] == pytest.approx(USUAL, rel=0.06)
    for name, seconds in {"10s": 10, "1m": 60, "5m": 300}.items():
        sd = USUAL * seconds**0.5
        assert means[f"sd_{name}"] == pytest.approx(sd, rel=0.08)
        for side in ("", "_short"):
            assert means[f"var99{side}_{name}"] == pytest.approx(2.326 * sd, rel=0.15)
            assert means[f"es99{side}_{name}"] == pytest.approx(2.665 * sd, rel=0.2)


@pytest.mark.parametrize("change", [3, 1 / 3])
def test_learning_keeps_the_levels_when_the_market_changes_after_the_fit(change):
    simulated = market(2, 36, swing=0.1, scale=lambda s: np.where(s < DAY / 2, 1, change))
    learning, frozen = (scores_on(simulated, 12, adapt=adapt) for adapt in (1, 0))
    assert 0.6 < (learning.falls + learning.rises) / 2 < 1.5
    assert learning.variance_ratio == pytest.approx(1, abs=0.2)
    assert abs(np.log(frozen.variance_ratio)) > 2 * abs(np.log(learning.variance_ratio))


def test_a_thin_symbol_whose_price_mostly_stays_put():
    simulated = market(3, 24 * 12, wait=60, tick=0.25)
    assert (simulated.ticks["price"].diff() == 0).mean() > 0.7
    scores = scores_on(simulated, 24 * 6, horizons=["1m", "10m", "1h"])
    assert scores.variance_ratio == pytest.approx(1, abs=0.2)
    assert 0.5 < scores.falls < 1.6 and 0.5 < scores.rises < 1.6


@pytest.mark.parametrize("is_split", [True, False])
def test_a_split_or_a_bad_print_has_a_bounded_effect_that_fades(calm, is_split):
    (simulated, models), index = calm, 20_000
    hit = pl.int_range(pl.len()) >= index if is_split else pl.int_range(pl.len()) == index
    clean, ratios = run(models, simulated.ticks), []
    for factor in (0.5, 0.001):
        records = run(
            models, simulated.ticks.with_columns(PRICES * pl.when(hit).then(factor).otherwise(1))
        )
        assert records["shock"][index] < -100
        ratios.append((records["var99_1m"] / clean["var99_1m"]).to_numpy())
    assert ratios[0] == pytest.approx(ratios[1]) and 1.5 < ratios[0].max() < 5
    after = simulated.seconds - simulated.seconds[index]
    assert ratios[0][after > 3600].max() < (1.3 if is_split else 1.1)
    assert ratios[0][-1] == pytest.approx(1, abs=0.1)


def test_a_split_and_bad_prints_in_training_hardly_change_the_fit(calm):
    (simulated, models), index = calm, pl.int_range(pl.len())
    factors = pl.when(index >= 9000).then(0.5).otherwise(1) * pl.when(index % 3001 == 7).then(
        9
    ).otherwise(1)
    spoilt = fitted(simulated.ticks.with_columns(PRICES * factors), 10)
    ratios = (
        run(spoilt, simulated.ticks)["sd_10s", "sd_5m", "es99_5m"]
        / run(models, simulated.ticks)["sd_10s", "sd_5m", "es99_5m"]
    )
    assert ratios.mean().row(0) == pytest.approx((1, 1, 1), abs=0.05)


def test_a_forecast_as_of_now_fades_a_burst_and_its_shock():
    simulated = market(5, 20, swing=1.0)
    models = fitted(simulated.ticks)
    engine, now, price = (
        it.Engine(models),
        int(at(simulated.seconds[999])),
        simulated.ticks["price"][999],
    )
    engine.process(simulated.ticks.head(1000))
    for step in range(1, 21):
        (record,) = engine.update(it.Tick("A", now := now + SECOND // 10, price * 1.001**step, 100))
    soon, later = (engine.forecast("A", now + wait * SECOND)[0] for wait in (1, 100))
    assert record.shock > 10 and soon.shock > 10 and later.shock == 0
    assert later.sd_10s < 0.8 * soon.sd_10s and soon.sd_10s == pytest.approx(record.sd_10s, rel=0.3)
    assert (later.waited, later.p_silence, later.seq) == (100, None, record.seq)
    assert engine.hazard("A", now) == {}


@pytest.fixture(scope="module")
def days():
    """Ten New York days, three times as volatile in their first half hour."""
    simulated = market(
        4, 24 * 10, wait=5, swing=0.1, scale=lambda s: np.where(s % DAY < 1800, 3, 1)
    )
    shift = pl.duration(hours=14, minutes=30, time_unit="ns")
    ticks = simulated.ticks.with_columns(pl.col("time") + shift)
    return ticks, fitted(ticks, session=NEW_YORK, horizons=["1m", "30m"])


def test_a_horizon_that_crosses_the_close_runs_on_after_the_open_without_the_gap(days):
    ticks, models = days
    records = run(models, ticks)
    minute = (pl.col("time").to_physical() - ns("2026-01-05 09:30")) // (60 * SECOND) % 1440

    def mean_sd(name, at_minute):
        return records.filter(minute == at_minute)[name].mean() / USUAL

    assert mean_sd("sd_1m", 5) / 60**0.5 == pytest.approx(3, rel=0.2)
    assert mean_sd("sd_30m", 180) / 1800**0.5 == pytest.approx(1, rel=0.2)
    # Ten minutes before the close, twenty of the thirty are the next morning's.
    assert mean_sd("sd_30m", 380) == pytest.approx((600 + 9 * 1200) ** 0.5, rel=0.2)
    gapped = run(models, ticks.with_columns(PRICES * 2 ** pl.col("time").dt.day()))
    assert gapped["sd_30m"].to_numpy() == pytest.approx(records["sd_30m"].to_numpy())


def test_there_is_a_forecast_before_the_days_first_trade_but_none_while_shut(days):
    ticks, models = days
    engine = it.Engine(models)
    last = engine.process(ticks.filter(pl.col("time").to_physical() < ns("2026-01-07 16:00")))["f"]
    assert engine.forecast("A", ns("2026-01-07 20:00")) == []
    (opening,) = engine.forecast("A", ns("2026-01-08 09:30:05"))
    assert opening.sd_1m > 1.5 * last["sd_1m"][-100:].mean()


def test_it_follows_the_mid_quote_and_sees_the_moves_of_tied_ticks():
    ticks = markets.market(symbols=["A"], days=2)
    models = fitted(ticks, session=NEW_YORK)
    fields = ["sd_1m", "shock"]
    assert run(models, ticks.with_columns(price="ask"))[fields].equals(run(models, ticks)[fields])

    engine, now = it.Engine(models), ns("2024-03-07 10:00")
    for second, price in [(0, 100.0), (20, 100.0), (20, 101.0), (21, 101.0)]:
        records = engine.update(it.Tick("A", now + second * SECOND, price, 100))
    assert records[0].shock > 10
    (later,) = engine.update(it.Tick("A", now + 30 * SECOND, 101.0, 100))
    assert later.shock == 0


def test_a_refit_keeps_the_averages_and_drops_the_old_fits_corrections(calm):
    simulated, models = calm
    wild = simulated.ticks.with_columns(PRICES**3)
    engine = it.Engine(models)
    engine.process(wild.head(20_000))
    assert min(engine.state("A", "f")["variance_factors"]) > 1.3
    checks = engine.state("A", "f")["checks"]
    assert checks == pytest.approx(
        [4 * simulated.seconds[20_000] / h for h in (10, 60, 300)], abs=12
    )
    refitted = it.Engine(fitted(wild, 10))
    refitted.restore(engine.snapshot())
    first = refitted.process(wild.slice(20_000, 1))["f"]
    assert refitted.state("A", "f") == {"variance_factors": [1, 1, 1], "checks": checks}
    assert first["sd_1m"][0] == pytest.approx(3 * USUAL * 60**0.5, rel=0.15)
    assert first["shock"][0] is not None


def test_the_fields_are_named_for_the_levels(calm):
    records = run(fitted(calm[0].ticks, 2, horizons=["1.5s"], levels=[0.975, 0.9]), calm[0].ticks)
    known = {column.name for column in records if not column.is_null().all()}
    tails = {f"{a}{b}{c}_1.5s" for a in ("var", "es") for b in (90, 975) for c in ("", "_short")}
    identity = {"symbol", "time", "forecaster", "model_id", "seq"}
    assert known == {*identity, "volatility", "shock", "sd_1.5s", *tails}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"clock": {"kind": "price", "threshold": 1}}, "needs every trade"),
        ({"horizons": []}, "at least one horizon"),
        ({"model": {"kind": "risk", "levels": [99]}}, "levels"),
        ({"model": {"kind": "risk", "levels": [0.99, 0.99]}}, "twice"),
        ({"model": {"kind": "risk", "params": {"variance": 1}}}, "scales of a fit"),
        ({"model": {"kind": "auto", "candidates": [{"kind": "risk"}]}}, "its own forecaster"),
    ],
)
def test_a_wrong_config_is_refused(settings, message):
    with pytest.raises(it.InputError, match=message):
        it.Config(**config(**{"model": {"kind": "risk"}} | settings))


def test_too_little_data_is_refused_with_the_cause(calm):
    ticks, model = calm[0].ticks, calm[1].result("A", "f").model
    with pytest.raises(it.FitError, match="only 29 spells"):
        fitted(ticks.head(30))
    with pytest.raises(it.FitError, match="changes only 0 times"):
        fitted(ticks.with_columns(price=1.0))
    with pytest.raises(it.FitError, match="under 2 times the horizon 1h"):
        fitted(ticks, 1, horizons=["1h"])
    with pytest.raises(it.FitError, match="for other horizons"):
        it.fit(ticks, config(model=model, session=None, horizons=["1s", "2s", "3s"]))
    with pytest.raises(it.InputError, match="works on ticks"):
        it.models.Risk().fit(np.arange(1.0, 100.0))
    assert "horizon 1h only" in fitted(ticks, 5, horizons=["1h"]).result("A", "f").notes[0]


def test_a_stuck_price_is_not_taken_for_a_calm_market(calm):
    simulated, models = calm
    first, last = np.searchsorted(simulated.seconds, [11 * 3600, 12 * 3600])
    moves = np.diff(np.log(simulated.ticks["price"].to_numpy()), prepend=0)
    moves[first:last] = 0
    stuck = run(models, simulated.ticks.with_columns(price=np.exp(np.cumsum(moves))))
    ratios = stuck["var99_5m"] / run(models, simulated.ticks)["var99_5m"]
    assert ratios.min() > 0.6 and ratios[last + 900 :].min() > 0.85


def test_the_move_at_the_end_of_a_halt_is_checked_but_the_halt_teaches_nothing(calm):
    simulated, models = calm
    engine, now = it.Engine(models), int(at(simulated.seconds[999]))
    engine.process(simulated.ticks.head(1000))
    before = engine.state("A", "f")
    for seconds in (DAY, DAY + 301):
        engine.update(it.Tick("A", now + seconds * SECOND, 90.0, 100))
    after = engine.state("A", "f")
    assert 4 <= after["checks"][2] - before["checks"][2] <= 5
    assert after["variance_factors"][2] >= 0.97 * before["variance_factors"][2]


def test_a_forecast_sees_ticks_that_are_tied_by_min_gap(calm):
    ticks, clock = calm[0].ticks.head(5000), {"kind": "trade", "min_gap": "1s"}
    engine = it.Engine(it.fit(ticks, config(clock, {"kind": "risk"}, session=None)))
    engine.process(ticks)
    now, price = ticks["time"].to_physical()[-1] + 5 * SECOND, ticks["price"][-1]
    engine.update(it.Tick("A", now, price, 100))
    assert engine.update(it.Tick("A", now + 1000, 0.97 * price, 100)) == []
    assert engine.forecast("A", now + 2000)[0].shock < -50


def test_a_run_of_bad_prints_does_not_feed_on_itself(calm):
    (simulated, models), index = calm, pl.int_range(pl.len())
    hit = index.is_between(20_000, 20_020) & (index % 2 == 0)
    spoilt = run(models, simulated.ticks.with_columns(PRICES * (1 + 9 * hit)))
    assert (spoilt["var99_1m"] / run(models, simulated.ticks)["var99_1m"]).max() < 6
