import copy
import logging
import math
import pickle

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import intertick as it
from intertick import Tick
from intertick.engine.model_file import unwrap
from tests.markets import FIXED_ACD, NEW_YORK, SECOND, as_objects, config, market, ns, table

START = ns("2024-03-07 10:00")
TICKS = [Tick("A", START + second * SECOND, 10.0) for second in (0, 2, 6)]
WEIBULL = {**FIXED_ACD, "innovation": "weibull", "params": {**FIXED_ACD["params"], "shape": 0.7}}


def weibull(mean):
    return stats.weibull_min(0.7, scale=mean / math.gamma(1 + 1 / 0.7))


@pytest.fixture
def engine():
    settings = config(model=WEIBULL, horizons=["10s", "100ms"], quantiles=[0.5, 0.975], steps=[3])
    return it.Engine(it.fit(table(TICKS), settings))


def test_the_record_field_by_field(engine):
    (first,), (second,) = engine.update(TICKS[0]), engine.update(TICKS[1])
    psi = 0.1 + 0.1 * 2 + 0.8 * 3
    law = weibull(psi)
    assert (first.duration, first.censored, first.pit, first.seq) == (None, None, None, 1)
    expected = {
        "symbol": "A",
        "time": TICKS[1].time,
        "forecaster": "f",
        "model_id": first["model_id"],
        "seq": 2,
        "duration": 2.0,
        "censored": False,
        "pit": weibull(3).cdf(2),
        "expected_duration": psi,
        "p_within_100ms": law.cdf(0.1),
        "p_within_10s": law.cdf(10),
        "q50": law.median(),
        "q975": law.ppf(0.975),
        "time_to_3": psi + (0.1 + 0.9 * psi) + (0.19 + 0.81 * psi),
        "hazard": -law.logsf(0.1) / 0.1,
        "volatility": None,
    }
    assert list(second) == list(expected)
    for name, value in expected.items():
        assert second[name] == (
            pytest.approx(value, rel=1e-12) if isinstance(value, float) else value
        )


def test_the_forecast_and_hazard_after_a_wait(engine):
    assert engine.forecast("A", START) == []
    engine.update(TICKS[0])
    (waiting,), law = engine.forecast("A", START + 5 * SECOND), weibull(3)
    assert (waiting.waited, waiting.seq, waiting.duration) == (5, 1, None)
    assert waiting.p_silence == pytest.approx(law.sf(5))
    assert waiting.p_within_10s == pytest.approx(1 - law.sf(15) / law.sf(5))
    assert waiting.q50 == pytest.approx(law.isf(law.sf(5) / 2) - 5)
    assert waiting.expected_duration == pytest.approx(law.expect(lb=5, conditional=True) - 5)
    assert engine.hazard("A", START + 5 * SECOND) == {"f": pytest.approx(law.pdf(5) / law.sf(5))}
    assert engine.forecast("A", ns("2024-03-07 16:00")) == []
    assert engine.forecast("A", ns("2024-03-08 10:00")) == []
    with pytest.raises(it.InputError, match="before the last tick"):
        engine.forecast("A", START - 1)
    with pytest.raises(it.InputError, match="no model was fitted for the symbol 'B'"):
        engine.forecast("B", START)


def test_ids_as_pandas_gives_them(engine):
    ids = [math.nan, math.nan, pd.NA, pd.NA, 7.0, 7]
    ticks = [Tick("A", START + n * SECOND, 10.0, id=each) for n, each in enumerate(ids)]
    assert [len(engine.update(tick)) for tick in ticks] == [1, 1, 1, 1, 1, 0]


def test_ticks_in_reverse_order_give_a_warning(engine, caplog):
    engine.process(table(TICKS[::-1]))
    assert "2 late" in caplog.text and "time order" in caplog.text


def test_wrong_arguments_are_named(engine):
    with pytest.raises(it.InputError, match=r"expected an intertick\.Tick"):
        engine.update({"symbol": "A"})
    with pytest.raises(it.InputError, match="load_models"):
        it.simulate("models.json")
    with pytest.raises(it.InputError, match="load_config"):
        it.fit(table(TICKS), "config.toml")
    with pytest.raises(it.InputError, match=r"did you mean 'horizons'\?$"):
        it.fit(table(TICKS), config(horizon=[]))
    with pytest.raises(it.FitError, match="longer interval"):
        it.fit(market(days=1), config({"kind": "bar", "interval": "1ms"}))


def test_polars_pandas_and_arrow_give_the_same():
    ticks = market(days=1)
    models = it.fit(ticks, config())
    expected = it.Engine(models).process(ticks)["f"]
    for other in (ticks.to_arrow(), pd.DataFrame(ticks.to_pandas())):
        assert it.fit(other, config()).id == models.id
        assert_frame_equal(it.Engine(models).process(other)["f"], expected, check_exact=True)
    assert it.Engine(models).process(ticks.clear())["f"].schema == expected.schema


def test_the_seasonal_factor_is_taken_out_and_put_back():
    ticks = market(symbols=["A"])
    models = it.fit(ticks, config(seasonality={"kind": "kernel"}))
    curve = unwrap(models).symbols["A"].fits["f"].curve
    found = it.Engine(models).process(ticks)["f"]
    found = found.filter(pl.col("time").cast(pl.Int64) < ns("2024-03-07 16:00"))
    factors = curve.at((found["time"].cast(pl.Int64) - ns("2024-03-07 09:30")) / (23_400 * SECOND))
    psi = found["expected_duration"].to_numpy() / factors
    adjusted = found["duration"].to_numpy()[1:] / factors[:-1]
    assert factors.max() > 1.2 * factors.min()
    assert psi[1:] == pytest.approx(0.1 + 0.1 * adjusted + 0.8 * psi[:-1])


class TestRestoringOtherModels:
    @pytest.fixture
    def snapshot(self, engine):
        engine.process(table(TICKS[:2]))
        return engine.snapshot()

    def restored(self, snapshot, **settings):
        engine = it.Engine(it.fit(table(TICKS), config(**settings)))
        engine.restore(snapshot)
        return engine.update(TICKS[2])[0]

    def test_a_refit_of_the_same_shape_carries_the_state_over(self, snapshot, caplog):
        refit = {**WEIBULL, "params": {**WEIBULL["params"], "omega": 0.5}}
        with caplog.at_level(logging.WARNING):
            forecast = self.restored(snapshot, model=refit)
        assert forecast.expected_duration == pytest.approx(0.5 + 0.1 * 4 + 0.8 * 2.7)
        assert "1 carried over" in caplog.text

    @pytest.mark.parametrize(
        "change",
        [{"model": {**WEIBULL, "variant": "log1"}}, {"clock": {"kind": "trade", "min_gap": "1ms"}}],
    )
    def test_a_new_shape_starts_afresh_but_seq_counts_on(self, snapshot, change):
        forecast = self.restored(snapshot, **change)
        assert (forecast.duration, forecast.seq) == (None, 3)

    @pytest.mark.parametrize(("symbol", "name"), [("B", "f"), ("A", "other")])
    def test_seq_counts_on_after_a_fit_has_been_absent(self, snapshot, symbol, name):
        ticks = table(TICKS).with_columns(symbol=pl.lit(symbol))
        for _ in range(2):
            without = it.Engine(it.fit(ticks, config(name=name)))
            without.restore(snapshot)
            snapshot = without.snapshot()
        forecast = self.restored(snapshot, model=WEIBULL)
        assert (forecast.duration, forecast.seq) == (None, 3)

    @pytest.mark.parametrize(("opens", "outcome"), [("09:30", "kept"), ("09:45", "afresh")])
    def test_bars_start_afresh_when_the_open_moves(self, opens, outcome):
        ticks, bars = market(symbols=["A"], days=1), {"kind": "bar", "interval": "30m"}
        engine = it.Engine(it.fit(ticks, config(bars)))
        engine.process(ticks.head(300))
        moved = it.Engine(it.fit(ticks, config(bars, session=NEW_YORK | {"open": opens})))
        blob = engine._live.export_symbol("A")
        assert moved._live.import_symbol("A", blob) == {"f": outcome}

    def test_a_failed_restore_changes_nothing(self, engine, snapshot):
        with pytest.raises(it.InputError, match="checksum"):
            engine.restore(snapshot[:-9] + b"x" + snapshot[-8:])
        assert engine.snapshot() == snapshot


def test_symbols_may_run_different_models():
    """As `auto` leaves them; the records stay in tick order."""
    ticks = market(days=2)
    parts = {
        "A": it.fit(ticks.filter(symbol="A"), config()),
        "B": it.fit(ticks.filter(symbol="B"), config(model={"kind": "sacph"})),
    }
    symbols = {name: unwrap(part).document["symbols"][name] for name, part in parts.items()}
    mixed = it.ModelFile({**unwrap(parts["A"]).document, "symbols": symbols}, "mixed")
    found = it.Engine(mixed).process(ticks)["f"]
    assert found["time"].is_sorted()
    for name, part in parts.items():
        alone = it.Engine(part).process(ticks)["f"].drop("model_id")
        assert_frame_equal(found.filter(symbol=name).select(alone.columns), alone, check_exact=True)
    engine = it.Engine(mixed)
    assert [r.q50 for t in as_objects(ticks) for r in engine.update(t)] == found["q50"].to_list()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_an_engine_goes_on_by_itself(duplicate):
    ticks = market(symbols=["A"], days=1)
    models, objects = it.fit(ticks, config()), as_objects(ticks)
    engine = it.Engine(models)
    for tick in objects[:100]:
        engine.update(tick)
    before, twin = engine.snapshot(), duplicate(engine)
    assert twin.skipped == engine.skipped != {}
    from_twin = [record for tick in objects[100:] for record in twin.update(tick)]
    assert engine.snapshot() == before != twin.snapshot()
    assert from_twin == [record for tick in objects[100:] for record in engine.update(tick)] != []
    assert (twin.snapshot(), twin.skipped) == (engine.snapshot(), engine.skipped)
