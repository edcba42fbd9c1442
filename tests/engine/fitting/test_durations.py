"""`it.durations` against plain table arithmetic, and against the engine's records."""

import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal, assert_series_equal

import intertick as it
from tests.markets import NEW_YORK, config, market


@pytest.fixture(scope="module")
def ticks():
    return market(symbols=["A", "B"], days=3)


def test_trade_durations_are_the_gaps_within_a_day(data):
    ticks = it.read_ticks(data / "ibm-2013.csv.gz", timezone="America/New_York")
    local = pl.col("time").dt.convert_time_zone("America/New_York")
    expected = (
        ticks.filter(local.dt.time().is_between(pl.time(9, 30), pl.time(16), closed="left"))
        .unique("time", keep="first", maintain_order=True)
        .with_columns(
            duration=pl.col("time").diff().over(local.dt.date()).dt.total_nanoseconds() / 1e9,
            weekday=local.dt.weekday() - 1,
            day_fraction=(local.dt.time().shift().cast(pl.Int64) / 3.6e12 - 9.5) / 6.5,
            **{"return": pl.col("price").log().diff()},
        )
        .drop_nulls("duration")
    )
    table = it.durations(data / "ibm-2013.csv.gz", session=NEW_YORK)
    assert_frame_equal(table.select(expected.columns), expected, rel_tol=1e-9, abs_tol=1e-12)
    assert (table["season"] == 1).all() and table["adjusted"].equals(table["duration"])


@pytest.mark.parametrize(
    ("clock", "model"),
    [
        ({"kind": "trade", "min_gap": "1s"}, "acd"),
        ({"kind": "volume", "events_per_day": 200}, "acd"),
        ({"kind": "price", "threshold": 0.04, "overnight": "censor"}, "sacph"),
        ({"kind": "bar", "interval": "5m"}, "acd"),
    ],
)
def test_the_spells_are_those_that_the_engine_sees(ticks, clock, model):
    settings = config(clock, {"kind": model}, cleaning={}, allow_unconverged=True)
    name = "value" if clock["kind"] == "bar" else "duration"
    records = it.Engine(it.fit(ticks, settings)).process(ticks)["f"].drop_nulls(name)
    table = it.durations(ticks, clock, session=NEW_YORK, cleaning={})
    assert table["time"].is_sorted()
    table, records = table.sort("time", "symbol"), records.sort("time", "symbol")
    assert_frame_equal(*(each.select("symbol", "time", name) for each in (table, records)))
    if "overnight" in clock:
        assert_series_equal(table["lower"] < table["upper"], records["censored"], check_names=False)
        assert records["censored"].any()
        assert table["adjusted"].is_null().equals(records["censored"])


def test_the_season_is_the_one_that_a_fit_takes_out(ticks):
    loaded = it.Config(**config(model={"kind": "acd"}, seasonality={"kind": "spline"}))
    (forecaster,) = loaded.forecasters
    table = it.durations(
        ticks, forecaster.clock, session=loaded.session, seasonality=forecaster.seasonality
    ).filter(symbol="B")
    np.testing.assert_allclose(table["adjusted"] * table["season"], table["duration"])
    assert table["season"].max() > 1.2 * table["season"].min()
    assert (
        it.models.ACD().fit(table["adjusted"]).params
        == it.fit(ticks, loaded).result("B", "f").params
    )


def test_start_and_end_bound_the_ticks(ticks):
    middle = ticks["time"].dt.date().unique().sort()[1]
    before, after = (it.durations(ticks, session=NEW_YORK, **{k: middle}) for k in ("end", "start"))
    assert len(before) and len(after)
    assert_frame_equal(pl.concat([before, after]), it.durations(ticks, session=NEW_YORK))


def test_a_symbol_that_cannot_be_done_is_named_and_the_rest_are_kept(ticks, caplog):
    lone = ticks.head(1).with_columns(symbol=pl.lit("LONE"))
    table = it.durations(pl.concat([ticks, lone]), session=NEW_YORK)
    assert set(table["symbol"]) == {"A", "B"} and "'LONE' has no spells" in caplog.text
    with pytest.raises(it.FitError, match="complete no spell"):
        it.durations(lone)

    still = ticks.with_columns(price=pl.when(symbol="A").then("price").otherwise(1.0))
    bars = {"kind": "bar", "interval": "5m", "measure": "variance"}
    table = it.durations(still, bars, session=NEW_YORK, seasonality={"kind": "ipi"})
    assert table["adjusted"].is_null().equals(table["symbol"] == "B")
    assert "'B' has no `season` or `adjusted`" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"clock": {"kind": "trad"}}, "^clock: .*did you mean 'trade'"),
        ({"seasonality": {"kind": "ipi", "width": 1}}, "^seasonality: unknown key"),
        ({"session": {"timezone": "Mars"}}, "^session"),
    ],
)
def test_an_error_names_the_argument(ticks, arguments, message):
    with pytest.raises(it.InputError, match=message):
        it.durations(ticks, **arguments)


@pytest.mark.parametrize(("kind", "column"), [("acd", "adjusted"), ("sacph", "duration")])
def test_a_fit_from_ticks_runs_on_the_table_with_its_covariates(kind, column):
    ticks, curve = market(symbols=["A"], days=1), {"kind": "spline"}
    names = ["season", "size", "return", "spread"]
    models = it.fit(ticks, config(model={"kind": kind, "covariates": names}, seasonality=curve))
    model = models.result("A", "f").model
    table = it.durations(ticks, session=NEW_YORK, seasonality=curve)
    covariates = table.select(
        pl.col("season").log(),
        pl.col("size").log().shift(),
        pl.col("return").abs().shift() * 1e4,
        pl.col("spread").shift() * 1e4,
    )
    with warnings.catch_warnings(action="error"):
        pit = model.pit(table[column], covariates=covariates)
    # The table lacks the day's first tick, which the filter soon forgets.
    np.testing.assert_allclose(pit[-500:], it.Engine(models).process(ticks)["f"]["pit"][-500:])
    with pytest.warns(UserWarning, match=r"size \(the log of .* is left out"):
        model.predict(table[column])
    with pytest.warns(UserWarning, match="size is mostly outside its training range; give the log"):
        model.predict(table[column], covariates=table.select(names).shift())
