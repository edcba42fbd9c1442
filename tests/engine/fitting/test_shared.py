"""What a shared fit does around its model: the sample, the curve, thresholds and warm starts."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest

import intertick as it
from benchmarks.whole_market import market_ticks
from intertick import Tick
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.engine.fitting.shared import curves, one_forecaster
from intertick.engine.fitting.shared import market_ticks as reading
from intertick.engine.model_file import unwrap
from intertick.estimation.market import Market, balanced_quotas
from intertick.models import registry
from tests.markets import NEW_YORK, SECOND, config, ns, table

HAZARD = {"kind": "hazard", "hidden": 0, "bounds": 6}
OPEN = ns("2026-01-05 09:30")


def shared(clock=None, model=HAZARD, **settings):
    return config(clock, model, shared=True, **settings)


def with_ticks(ticks, *more):
    return pl.concat([ticks, table(more)], how="diagonal_relaxed").sort("time", maintain_order=True)


def renamed(ticks, symbol):
    return ticks.filter(symbol=symbol).with_columns(symbol=pl.lit("NEW"))


def starts(models):
    return {name: each.starts.get("f") for name, each in unwrap(models).symbols.items()}


@pytest.fixture(scope="module")
def ticks():
    """S00000 has 3,400 ticks, S00005 has 180, and S00011 has 7."""
    return market_ticks(6500, 12, days=2)


@pytest.fixture(scope="module")
def models(ticks):
    return it.fit(ticks, shared())


@pytest.mark.parametrize("total", [5, 6, 23, 100, 1000, 1500, 10**6])
def test_quotas_are_those_of_dealing_in_rounds(total):
    counts, dealt = np.array([40, 1, 900, 7, 300]), np.zeros(5, int)
    while (wanting := dealt < counts).any() and dealt.sum() + wanting.sum() <= total:
        dealt += wanting
    assert balanced_quotas(counts, total).tolist() == dealt.tolist()


def test_the_sample_spans_the_market_and_those_outside_it_start_warm_too(ticks, monkeypatch):
    monkeypatch.setattr(one_forecaster, "_MOST_SYMBOLS", 3)
    model_class, seen = registry.shared_class("hazard"), []
    fit_market = model_class.fit_market

    def spy(settings, market, request):
        seen.append((market.counts, tuple(int(each.closed.sum()) for each in market)))
        return fit_market(settings, market, request)

    monkeypatch.setattr(model_class, "fit_market", spy)
    histories = sorted(start.history for start in starts(it.fit(ticks, shared())).values())
    ((declared, loaded),) = seen
    assert len(histories) == 12 and declared == loaded
    assert sorted(declared) == [histories[0], histories[6], histories[-1]]


def sloping(symbol, mean, slope, days=3):
    """Poisson trades whose mean spell is in proportion to 1 + slope · (time of day - 1/2)."""
    random, found = np.random.default_rng(list(symbol.encode())), []
    for day in range(days):
        second = 0.0
        while second < 23_400:
            found.append(Tick(symbol, OPEN + int((86_400 * day + second) * SECOND), 10.0))
            second += random.exponential(mean * (1 + slope * (second / 23_400 - 0.5)))
    return found


def late_over_early(*symbols):
    settings = it.Config(**shared(seasonality={"kind": "ipi"}))
    spells = collect_spells(table([t for each in symbols for t in each]), config(), "f")
    market = Market.of(list(spells.values()))
    curve, _ = curves.fit_curves(settings.forecasters[0], market, settings.session)
    factors = np.ravel(curve.factors)
    return factors[len(factors) * 4 // 5] / factors[len(factors) // 5]


def test_one_curve_serves_symbols_of_any_pace():
    found = late_over_early(sloping("A", 10, 1), sloping("B", 40, 1), sloping("C", 150, 1))
    assert found == pytest.approx(1.3 / 0.7, rel=0.1)


def test_a_busy_symbol_has_no_more_say_in_the_curve_than_another(monkeypatch):
    monkeypatch.setattr(curves, "_SAMPLE", 6000)
    assert late_over_early(sloping("A", 2, 1), sloping("B", 25, -1)) == pytest.approx(1, abs=0.15)


def test_the_curve_is_stored_once_and_moves_an_unseen_symbols_forecasts():
    ticks = table(sloping("A", 20, 1.5) + sloping("B", 30, 1.5))
    models = it.fit(ticks, shared(seasonality={"kind": "ipi"}))
    assert models.to_bytes().count(b'"factors"') == 1

    def first_mean(hour):
        tick = Tick("NEW", ns(f"2026-01-12 {hour}"), 5.0)
        return it.Engine(models).process(table([tick]))["f"]["expected_duration"][0]

    assert first_mean("15:00") > 1.5 * first_mean("10:30")


@pytest.mark.parametrize(
    ("clock", "per_price"),
    [
        ({"kind": "price", "events_per_day": 40}, 1),
        ({"kind": "price", "events_per_day": 40, "unit": "bps"}, 0),
        ({"kind": "price", "threshold": 1.5, "unit": "spread"}, 1),
        ({"kind": "volume", "events_per_day": 40}, -1),
    ],
)
def test_seen_symbols_have_own_thresholds_and_others_start_at_the_median(ticks, clock, per_price):
    models, own = it.fit(ticks, shared(clock)), it.fit(ticks, config(clock))
    clocks = {name: each.clock for name, each in starts(models).items() if each and each.clock}
    assert "S00000" in clocks and "S00011" not in clocks and len(clocks) >= 4
    shares = []
    for symbol, found in clocks.items():
        assert found.threshold == unwrap(own).symbols[symbol].fits["f"].clock.threshold
        shares.append(found.threshold / ticks.filter(symbol=symbol)["price"].median() ** per_price)

    firsts = [
        Tick(name, ns("2026-01-12 10:00"), 250.0, 1.0) for name in ("S00000", "S00011", "NEW")
    ]
    records = it.Engine(models).process(table(firsts))["f"]
    thresholds = records["threshold"].to_numpy() / (1 if per_price else 1e4)
    assert thresholds[0] == pytest.approx(clocks["S00000"].threshold)
    assert thresholds[1:] == pytest.approx(np.median(shares) * 250.0**per_price, rel=0.02)


@pytest.mark.parametrize("kind", ["price", "volume"])
def test_an_unseen_symbol_finds_the_rate_that_was_asked_for(ticks, kind):
    models = it.fit(ticks, shared({"kind": kind, "events_per_day": 40}))
    unseen = renamed(market_ticks(20_000, 1, days=16, seed=1), "S00000")
    unlike = unseen.with_columns(pl.col("size") * 300, 1e-9 * pl.col("price") ** 6)
    times = it.Engine(models).process(unlike)["f"]["time"]
    # Over many days, since the market's own activity doubles on some.
    assert (times.dt.day() > 5).sum() / 15 == pytest.approx(40, rel=0.25)


def test_a_threshold_in_the_config_is_every_symbols(ticks):
    models = it.fit(ticks, shared({"kind": "volume", "threshold": 300}))
    assert not any(start.clock for start in starts(models).values() if start)
    engine, busy = it.Engine(models), ticks.filter(symbol="S00000")
    seen, unseen = (engine.process(each)["f"] for each in (busy, renamed(ticks, "S00000")))
    assert seen["time"].equals(unseen["time"])


def test_a_warm_start_takes_a_few_hundred_bytes(ticks):
    models = it.fit(ticks, shared(model={"kind": "hazard"}))
    lines = [line for line in models.to_bytes().splitlines() if line.startswith(b'"S0')]
    assert len(lines) == 12 and max(map(len, lines)) < 900
    assert all(0 < start.values.size * 4 < 500 for start in starts(models).values())


def test_a_warm_start_is_the_state_that_the_engine_would_have_reached(ticks, models):
    live = it.Engine(models)
    live.process(renamed(ticks, "S00001"))
    (forecaster,) = live._live.forecasters
    row = live._live.roster.rows["NEW"]
    packed = forecaster.filter_of(row)
    state = forecaster.own_memory(row)[-packed.state_size :]
    expected = state[list(packed.warm_places)].astype(np.float32)
    assert np.array_equal(starts(models)["S00001"].values, expected)


def test_a_seen_symbol_starts_with_its_history_and_its_pace(ticks, models):
    firsts = [Tick(name, ns("2026-01-07 10:00"), 40.0) for name in ("S00000", "NEW", "S00005")]
    records = it.Engine(models).process(table(firsts))["f"]
    spells = collect_spells(ticks, config(), "f")
    counts = {symbol: int(each.closed.sum()) for symbol, each in spells.items()}
    assert records["history"].to_list() == [counts["S00000"], 0, counts["S00005"]]
    assert records["expected_duration"][0] < records["expected_duration"][2] / 5


def test_a_single_tick_is_enough_to_be_served(ticks):
    one, shut = Tick("ONE", OPEN + SECOND, 7.0), Tick("SHUT", OPEN - SECOND, 7.0)
    models = it.fit(with_ticks(ticks, one, shut), shared())
    assert models.failures == () and "ONE" in models.symbols and "SHUT" not in models.symbols
    later = [Tick(name, ns("2026-01-07 10:00"), 7.0) for name in ("ONE", "SHUT")]
    records = it.Engine(models).process(table(later))["f"]
    assert (
        records["history"].to_list() == [0, 0]
        and records["expected_duration"][0] == records["expected_duration"][1] > 0
    )


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_one_symbols_absurd_prices_do_not_spoil_the_markets_fit(ticks, scale):
    junk = renamed(ticks, "S00001").with_columns(pl.col("price", "bid", "ask") * scale)
    models = it.fit(pl.concat([ticks, junk]), shared({"kind": "price", "events_per_day": 40}))
    own = {symbol for symbol, start in starts(models).items() if start and start.clock}
    assert "S00001" in own and "NEW" in set(models.symbols) - own


def test_only_a_symbols_latest_ticks_are_learned_from_but_all_are_counted(
    ticks, models, monkeypatch
):
    monkeypatch.setattr(reading, "_LATEST_TICKS", 1000)
    cut = it.fit(ticks, shared())
    latest = it.fit(ticks.group_by("symbol").tail(1000), shared())
    assert starts(cut) == starts(latest) != starts(models)
    for symbol, fitted in unwrap(cut).symbols.items():
        found, whole = fitted.profile, unwrap(models).symbols[symbol].profile
        assert (found.first_time, found.last_time) == (whole.first_time, whole.last_time)
        assert found.ticks == whole.ticks


MIXED = {
    "session": NEW_YORK,
    "forecaster": [
        {**config(model={"kind": "acd"})["forecaster"][0], "name": "own"},
        shared()["forecaster"][0],
        {**shared(model={"kind": "risk"})["forecaster"][0], "name": "risk"},
    ],
}


def test_shared_and_own_forecasters_in_one_config_leave_each_other_alone(ticks, models):
    calls = []
    mixed = it.fit(ticks, MIXED, progress=lambda *call: calls.append(call))
    own = it.fit(ticks, {**MIXED, "forecaster": MIXED["forecaster"][:1]})
    assert mixed.failures == own.failures != () and mixed.symbols == models.symbols
    assert calls == [(done, len(calls)) for done in range(1, len(calls) + 1)]
    records = it.Engine(mixed).process(ticks)
    assert records["own"].equals(it.Engine(own).process(ticks)["own"])
    assert records["f"].equals(it.Engine(models).process(ticks)["f"])
    assert records["risk"]["symbol"].n_unique() == 12 > records["own"]["symbol"].n_unique()


def test_the_file_depends_on_neither_jobs_nor_the_source_nor_the_executor(ticks, tmp_path):
    expected = it.fit(ticks, MIXED, jobs=1).to_bytes()
    ticks.sort("symbol", descending=True, maintain_order=True).write_parquet(tmp_path / "t.parquet")
    assert it.fit(tmp_path / "t.parquet", MIXED, jobs=5).to_bytes() == expected
    with ThreadPoolExecutor(2) as pool:
        assert it.fit(ticks, MIXED, executor=pool).to_bytes() == expected


def test_an_executor_with_nothing_to_do_is_remarked_on(ticks, caplog):
    with ThreadPoolExecutor(1) as pool:
        it.fit(ticks, shared(), executor=pool)
    assert "Every forecaster is shared" in caplog.text


@pytest.mark.parametrize("kind", sorted(set(registry.BUILT_IN) - {"hazard", "risk"}))
def test_other_kinds_refuse_to_be_shared(ticks, kind):
    with pytest.raises(it.InputError, match=f"needs a model of kind hazard or risk, not '{kind}'"):
        it.fit(ticks, shared(model={"kind": kind}))


@pytest.mark.parametrize(
    ("change", "settings", "reason"),
    [
        (lambda t: t.head(30), shared(), "spells in all symbols together"),
        (lambda t: t.group_by("symbol").head(1), shared(), "no symbol's ticks complete a spell"),
        (lambda t: t, shared(session={"open": "01:00", "close": "02:00"}), "check the time zone"),
        (lambda t: t.drop("bid", "ask"), shared({"kind": "trade", "price": "mid"}), "bid and ask"),
        (lambda t: t.drop("size"), shared({"kind": "volume", "threshold": 5}), "trade sizes"),
        (lambda t: t, shared({"kind": "price", "threshold": 1e6}), "a smaller step"),
    ],
)
def test_a_market_that_cannot_be_fitted_says_why(ticks, change, settings, reason):
    with pytest.raises(it.FitError, match=f"shared forecaster 'f' could not be fitted.*{reason}"):
        it.fit(change(ticks), settings)
