import dataclasses

import numpy as np
import polars as pl
import pytest

import intertick as it
from intertick import Tick
from intertick.engine.model_file import unwrap
from tests.markets import SECOND, config, market, ns, table

ACD = {"kind": "acd"}


def test_a_symbol_that_cannot_be_fitted_leaves_the_others():
    start = ns("2024-03-07 10:00")
    few = [Tick("FEW", start + i * i * SECOND, 1.0) for i in range(31)]
    even = [Tick("EVEN", start + i * SECOND, 1.0) for i in range(200)]
    shut = [Tick("SHUT", ns("2024-03-07 20:00"), 1.0)]
    ticks = pl.concat([market(days=1), table(few + even + shut)], how="diagonal_relaxed")
    models = it.fit(ticks, config(model=ACD))
    assert models.symbols == ["A", "B"]
    reasons = {failure.symbol: failure.reason for failure in models.failures}
    assert "only 30 spells" in reasons["FEW"]
    assert "are equal" in reasons["EVEN"]
    assert "inside the session" in reasons["SHUT"]
    with pytest.raises(it.FitError, match=r"nothing could be fitted.*only 30 spells"):
        it.fit(table(few), config(model=ACD))


def test_an_unconverged_fit_is_deployed_only_on_request(monkeypatch):
    fit_spells = it.models.ACD.fit_spells

    def stall(self, spells, request):
        return dataclasses.replace(fit_spells(self, spells, request), converged=False)

    monkeypatch.setattr(it.models.ACD, "fit_spells", stall)
    with pytest.raises(it.FitError, match="did not converge"):
        it.fit(market(days=1), config(model=ACD))
    kept = it.fit(market(days=1), config(model=ACD, allow_unconverged=True))
    assert "DID NOT CONVERGE" in kept.result("A", "f").summary()


def test_start_is_inclusive_and_end_exclusive_in_the_sessions_zone():
    ticks = table([Tick("A", ns(f"2024-03-07 10:0{minute}"), 1.0) for minute in range(6)])
    models = it.fit(ticks, config(), start="2024-03-07 10:01", end="2024-03-07 10:04")
    profile = unwrap(models).symbols["A"].profile
    assert (profile.first_time, profile.ticks) == (ns("2024-03-07 10:01"), 3)
    with pytest.raises(it.FitError, match="no tick lies between"):
        it.fit(ticks, config(), start="2025-01-01")


def test_a_fit_depends_neither_on_jobs_nor_on_other_symbols():
    ticks, settings = market(days=1), config(model=ACD)
    both = it.fit(ticks, settings, jobs=2)
    assert both.to_bytes() == it.fit(ticks, settings, jobs=1).to_bytes()
    alone = it.fit(ticks.filter(symbol="B"), settings)
    assert unwrap(alone).forecasters[0].model_ids[0] == unwrap(both).forecasters[0].model_ids[1]
    assert unwrap(both).forecasters[0].model_ids[0] != unwrap(both).forecasters[0].model_ids[1]


def test_simulated_ticks_give_back_the_parameters():
    truth = {"omega": 1.0, "alpha": [0.1], "beta": [0.8], "shape": 0.8}
    model = {"kind": "acd", "innovation": "weibull"}
    models = it.fit(market(symbols=["A"], days=1), config(model={**model, "params": truth}))
    ticks = it.simulate(models, ticks=20_000, seed=1)
    assert len(ticks) == 20_000
    assert ticks.head(50).equals(it.simulate(models, ticks=50, seed=1))
    assert set(ticks["time"].dt.weekday()) == {1, 2, 3, 4, 5}
    result = it.fit(ticks, config(model=model)).result("A", "f")
    for name, value in truth.items():
        assert np.abs(np.subtract(result.params[name], value) / result.std_errors[name]) < 3.5


@pytest.mark.parametrize(
    "clock",
    [
        {"kind": "price", "threshold": 0.05},
        {"kind": "price", "threshold": 5, "unit": "bps"},
        {"kind": "volume", "threshold": 1000},
        {"kind": "bar", "interval": "5m"},
        {"kind": "bar", "interval": "5m", "measure": "variance"},
    ],
)
def test_simulated_ticks_are_calibrated_on_the_clock_that_drew_them(clock):
    from scipy import stats

    models = it.fit(market(symbols=["A"]), config(clock, ACD))
    found = it.Engine(models).process(it.simulate(models, ticks=3000, seed=2))["f"]
    assert len(found) >= 999
    assert stats.kstest(found["pit"].drop_nulls(), "uniform").pvalue > 0.001
