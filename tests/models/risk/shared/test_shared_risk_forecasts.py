"""A shared fit of risk on simulated markets whose truth is known."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import intertick as it
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.engine.model_file import unwrap
from intertick.estimation.market import Market
from intertick.models.risk.shared import running_scales, sample
from intertick.models.risk.shared.model import SharedRisk
from intertick.models.series import new_state
from tests.markets import SECOND, config
from tests.models.risk.market import USUAL, at, fitted, market

HORIZONS = {"10s": 10, "1m": 60, "5m": 300}
DAY = 24 * 3600
TIME = pl.col("time").to_physical()


def settings(**changes):
    keys = {"model": {"kind": "risk"}, "horizons": list(HORIZONS), "shared": True} | changes
    return config(session=None, **keys)


def several(hours, seeds=(1, 2, 3), **keys):
    """Symbols that differ in pace and in volatility."""
    return pl.concat(
        market(seed, hours, wait=2.0 * seed, **keys).ticks.with_columns(
            symbol=pl.lit(f"S{seed}"), price=pl.col("price") ** (seed / 2)
        )
        for seed in seeds
    ).sort("time")


@pytest.fixture(scope="module", autouse=True)
def small_samples():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sample, "_MOST_ORIGINS", 15_000)
        patch.setattr(sample, "_MOST_SQUARES", 50_000)
        yield


@pytest.fixture(scope="module")
def models():
    return it.fit(several(12, swing=0.6), settings())


def run(models, ticks):
    return it.Engine(models).process(ticks)["f"]


def outcomes(simulated, records, name, first_hour):
    """Every 5 s from that hour on: the record, the next return, and the earlier ones' variance."""
    times = np.arange(simulated.seconds[0], simulated.seconds[-1] - HORIZONS[name], 5.0)
    starts, ends = (
        np.searchsorted(simulated.seconds, times + after, "right") - 1
        for after in (0, HORIZONS[name])
    )
    logs = np.log(simulated.ticks["price"].to_numpy())
    returns, later = logs[ends] - logs[starts], times >= first_hour * 3600
    running = np.cumsum(returns**2) / np.arange(1, len(times) + 1)
    return records[starts[later]], returns[later], np.roll(running, HORIZONS[name] // 5)[later]


def gain(simulated, records, name, first_hour):
    """Over the running variance, in QLIKE."""
    forecasts, returns, running = outcomes(simulated, records, name, first_hour)
    variance = forecasts[f"sd_{name}"].to_numpy() ** 2
    return np.mean(np.log(running / variance) + returns**2 / running - returns**2 / variance)


def test_an_unseen_symbol_keeps_the_gain_of_its_own_fit(models):
    simulated = market(7, 36, swing=0.6)
    shared, own = (run(each, simulated.ticks) for each in (models, fitted(simulated.ticks, 12)))
    assert set(shared.columns) == {*own.columns, "history"}
    for name in HORIZONS:
        assert gain(simulated, shared, name, 12) > 0.9 * gain(simulated, own, name, 12) > 0.1


@pytest.mark.parametrize(
    ("hours", "keys", "factor"),
    [
        (24, {}, 50),
        (24, {}, 1 / 50),
        (24, {"noise": 3e-4}, 1),
        (24 * 10, {"wait": 60, "tick": 0.25}, 1),
    ],
    ids=["wild", "calm", "bouncing", "thin"],
)
def test_an_unlike_symbol_learns_its_own_scales_and_tails(models, hours, keys, factor):
    simulated = market(8, hours, scale=lambda _: factor, **keys)
    records = run(models, simulated.ticks)
    forecasts, returns, _ = outcomes(simulated, records, "1m", hours / 8)
    assert np.mean((returns / forecasts["sd_1m"].to_numpy()) ** 2) == pytest.approx(1, abs=0.15)
    breaches = np.abs(returns) > np.where(returns < 0, *forecasts["var99_1m", "var99_short_1m"])
    assert 0.013 < breaches.mean() < 0.027
    shortfalls = np.where(returns < 0, *forecasts["es99_1m", "es99_short_1m"])
    assert np.mean((np.abs(returns) / shortfalls)[breaches]) == pytest.approx(1, abs=0.15)
    truth = simulated.volatility[simulated.seconds.astype(int)]
    found, true = (
        np.mean(each[len(each) // 8 :] ** 2) for each in (records["volatility"].to_numpy(), truth)
    )
    assert np.sqrt(found / true) == pytest.approx(1, abs=0.25)


def test_where_the_weights_mislead_it_soon_does_as_well_as_the_running_variance():
    # In training, every afternoon is wild and bursts last. The new symbol has neither.
    ticks = several(72, (2, 3), swing=1.0, scale=lambda s: np.where(s % DAY < DAY / 2, 1, 6))
    simulated = market(9, 48, swing=0.0)
    frozen, learning = (
        run(it.fit(ticks, settings(model={"kind": "risk", "adapt": adapt})), simulated.ticks)
        for adapt in (0, 1)
    )
    for name in HORIZONS:
        assert gain(simulated, frozen, name, 2) < -0.08
        # Finding out has a price, but that is a total and does not grow with each horizon.
        assert gain(simulated, learning, name, 2) * 46 * 3600 / HORIZONS[name] > -10


def test_the_first_tick_has_a_forecast_and_a_warm_start_knows_the_scale(models):
    engine = it.Engine(models)
    ticks = (it.Tick(symbol, int(at(DAY)), 100.0, 100) for symbol in ("S1", "S3", "new"))
    calm, wild, new = (engine.update(tick)[0].sd_1m / (USUAL * 60**0.5) for tick in ticks)
    assert 0.3 < calm < new < wild < 3 and wild > 2 * calm
    (later,) = engine.forecast("new", int(at(DAY)) + 5 * SECOND)
    assert 0 < later.sd_1m < later.var99_1m < later.es99_1m


def test_without_sizes_a_warm_start_still_lets_trades_stand_in_for_volume():
    models = it.fit(several(3).drop("size"), settings())
    state = new_state(unwrap(models).forecasters[0].filter_at(0))[0]
    assert state[running_scales._SIZE] == running_scales._UNKNOWN_SIZE


@pytest.mark.parametrize("factor", [0.5, 1000])
def test_a_split_among_the_first_ticks_is_outgrown(models, factor):
    simulated = market(10, 8)
    split = pl.col("price") * pl.when(pl.int_range(pl.len()) > 0).then(factor).otherwise(1)
    ratios = (
        run(models, simulated.ticks.with_columns(split))["var99_1m"]
        / run(models, simulated.ticks)["var99_1m"]
    )
    assert ratios.tail(5000).mean() == pytest.approx(1, abs=0.1)


def test_a_refit_keeps_all_that_a_symbol_has_learned(models):
    ticks = market(11, 3, noise=3e-4).ticks
    engine, refitted = it.Engine(models), it.Engine(it.fit(several(2, (4, 5)), settings()))
    engine.process(ticks)
    refitted.restore(engine.snapshot())
    before = engine.state("A", "f")
    assert before["checks"] == pytest.approx([4 * 3 * 3600 / h for h in HORIZONS.values()], abs=12)
    refitted.update(it.Tick("A", ticks.select(TIME)[-1].item() + 1, ticks["price"][-1], 100))
    assert refitted.state("A", "f") == before and before["variance_factors"] != [1, 1, 1]


def test_the_state_is_small_and_any_finite_warm_start_is_safe(models):
    packed = models.result("A", "f").model.build_filter(models.config.forecasters[0].request)
    assert packed.state_size * 8 < 3500 and len(packed.warm_places) < 64
    events = collect_spells(market(12, 0.2).ticks, settings(shared=False), "f")["A"].events
    random, out = np.random.default_rng(0), np.empty(len(packed.fields))
    extremes = [0.0, 1e-45, 1e-9, 1.0, 1e9, 3e38]
    for _ in range(200):
        values = random.choice(extremes, len(packed.warm_places))
        values *= random.choice([1, 1, 1, -1], len(values))
        state, work = new_state(packed.starting_from(values))
        for event in events[:200]:
            packed.kernels.step(packed.theta, state, work, event)
        packed.kernels.own_fields(packed.theta, state, work, out)
        assert np.isfinite(state).all() and out[0] > 0 and (out[2:] > 0).all()


def test_the_sample_is_bounded_balanced_and_repeatable(models, monkeypatch):
    monkeypatch.setattr(sample, "_MOST_EVENTS", 12_000)
    monkeypatch.setattr(sample, "_MOST_ORIGINS", 3000)
    symbols = collect_spells(several(4, range(1, 9)), settings(shared=False), "f")
    whole, request = Market.of(list(symbols.values())), models.config.forecasters[0].request
    drawn = sample.Sample(whole, request, [10.0])
    assert max(whole.counts) + min(whole.counts) < drawn.spells <= 12_000
    counts = np.bincount(drawn.outcomes(10.0).symbols)
    assert counts == pytest.approx(np.full(drawn.symbols, 3000 / drawn.symbols), abs=3)
    first, second = (SharedRisk.fit_market(it.models.Risk(), whole, request) for _ in range(2))
    assert first.model == second.model


def test_what_cannot_be_fitted_is_refused_with_the_cause():
    ticks = several(1)
    with pytest.raises(it.FitError, match="no symbol's price changes 10 times"):
        it.fit(ticks.with_columns(price=1.0), settings())
    with pytest.raises(it.FitError, match="under 2 times the horizon 1h"):
        it.fit(ticks, settings(horizons=["1h"]))
    own = fitted(ticks).result("S1", "f").model
    with pytest.raises(it.IntertickError, match="one symbol"):
        it.fit(ticks, settings(model=own))


WITHOUT_JIT = """
import sys

import intertick as it
from tests.models.risk.market import market

engine = it.Engine(it.load_models(sys.argv[1]))
records = engine.process(market(13, 0.15).ticks)["f"]
(later,) = engine.forecast("A", records["time"].to_physical()[-1] + 10**10)
print(records["es99_1m"].sum() + later.es99_1m)
"""


def test_it_forecasts_the_same_without_the_compiler(models, tmp_path, monkeypatch, capsys):
    models.save(path := str(tmp_path / "models.json"))
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_JIT, path],
        cwd=Path(__file__).parents[4],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    monkeypatch.setattr(sys, "argv", ["", path])
    exec(WITHOUT_JIT)
    assert float(done.stdout) == pytest.approx(float(capsys.readouterr().out), rel=1e-9)
