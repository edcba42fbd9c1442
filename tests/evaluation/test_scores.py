"""Each score against a literal loop over the engine's records."""

import bisect
import itertools
import json
import math

import numpy as np
import polars as pl
import pytest
from scipy import stats

import intertick as it
from intertick.engine.model_file import unwrap
from intertick.estimation.diagnostics import ljung_box, zero_mean_test
from intertick.evaluation.observer import Observer
from intertick.evaluation.replay import replay
from intertick.evaluation.schedule import Schedule
from tests.markets import FIXED_ACD, NEW_YORK, SECOND, as_rows, config, market, ns, table

START = "2024-03-11"
HORIZONS = {"10s": 10, "1m": 60, "5m": 300}
SLOW_ACD = {"kind": "acd", "params": {"omega": 3.0, "alpha": [0.1], "beta": [0.8]}}


@pytest.fixture(scope="module")
def ticks():
    return market()


def scored(ticks, settings, **window):
    """The evaluation, symbol A's fit of "f", and its records."""
    models = it.fit(ticks, settings, end=START)
    records = it.Engine(models).process(ticks)["f"].filter(symbol="A")
    result = it.evaluate(ticks, models, **{"start": START, **window})
    return result, unwrap(models).symbols["A"].fits["f"], as_rows(records)


def own(frame, **keys):
    (row,) = frame.filter(**{"symbol": "A", "forecaster": "f", **keys}).to_dicts()
    return row


def pairs(records):
    """Each forecast from the start on, the next record, and the seconds left until the close."""
    closes = [ns("2024-03-11 16:00"), ns("2024-03-12 16:00")]
    for record, following in itertools.pairwise([*records, {"duration": None}]):
        if record["time"] >= ns(START):
            close = closes[bisect.bisect(closes, record["time"])]
            yield record, following, (close - record["time"]) / SECOND


def mean_losses(forecasts, outcomes):
    f, x = np.array(forecasts), np.array(outcomes)
    return [np.mean((x - f) ** 2), np.mean(abs(x - f)), np.mean(np.log(f) + x / f)]


def losses_of(row, prefix=""):
    return pytest.approx([row[prefix + name] for name in ("mse", "mae", "qlike")])


def test_probabilities_and_quantiles(ticks):
    result, fit, records = scored(ticks, config(model=SLOW_ACD, horizons=list(HORIZONS)))
    spells = [(r, after["duration"] or math.inf, left) for r, after, left in pairs(records)]
    own_scores, fixed_scores = [], []
    for record, length, left in spells:
        seen = [(name, seconds) for name, seconds in HORIZONS.items() if seconds < left]
        if seen:
            index = bisect.bisect_left([seconds for _, seconds in seen], length)
            forecast = [record[f"p_within_{name}"] for name, _ in seen]
            own_scores.append(math.log(np.diff([0, *forecast, 1])[index]))
            share = np.diff([0, *fit.baseline.p_within[: len(seen)], 1])[index]
            fixed_scores.append(math.log(max(share, 0.5 / fit.report.nobs)))
    row = own(result.scores)
    assert row["log_score"] == pytest.approx(np.mean(own_scores))
    assert row["histogram_log_score"] == pytest.approx(np.mean(fixed_scores))
    assert (row["spells"], row["cut_short"], row["resolution"]) == (len(spells) - 2, 2, 0.001)
    test = own(result.comparisons, against="(histogram)", loss="log_score")
    assert test["statistic"] == pytest.approx(
        zero_mean_test(np.subtract(own_scores, fixed_scores))[0]
    )

    for (name, seconds), share in zip(HORIZONS.items(), fit.baseline.p_within, strict=True):
        seen = [(r[f"p_within_{name}"], x <= seconds) for r, x, left in spells if seconds < left]
        p, y = np.array(seen).T
        expected = [len(y), p.mean(), y.mean(), np.mean((y - p) ** 2), np.mean((y - share) ** 2)]
        columns = ("n", "forecast", "observed", "brier", "histogram_brier")
        assert [own(result.horizons, horizon=name)[c] for c in columns] == pytest.approx(expected)
    held = [length <= record["q95"] for record, length, left in spells if record["q95"] < left]
    assert own(result.coverage, field="q95")["coverage"] == pytest.approx(np.mean(held))


def test_means_never_span_the_night(ticks):
    result, fit, records = scored(ticks, config(model=SLOW_ACD, steps=[5]))
    for field, steps in (("expected_duration", 1), ("time_to_5", 5)):
        known = [
            (record[field], (last["time"] - record["time"]) / SECOND)
            for record, last in zip(records, records[steps:], strict=False)
            if record["time"] >= ns(START) and last["time"] - record["time"] < 7 * 3600 * SECOND
        ]
        forecasts, outcomes = zip(*known, strict=True)
        row = own(result.losses, field=field)
        assert row["n"] == len(known) and mean_losses(forecasts, outcomes) == losses_of(row)
        assert mean_losses(steps * fit.baseline.mean, outcomes) == losses_of(row, "histogram_")


def test_fine_stamps_leave_the_published_pit_alone(ticks):
    jitter = pl.Series(np.sort(np.random.default_rng(0).integers(10**6, size=len(ticks))))
    fine = ticks.filter(symbol="A").unique("time", maintain_order=True)
    fine = fine.with_columns(pl.col("time") + jitter.head(len(fine)).cast(pl.Duration("ns")))
    result, _, records = scored(fine, config(model=SLOW_ACD, session=None))
    pit = [
        after["pit"] for r, after in itertools.pairwise(records) if r["time"] >= ns(START, "UTC")
    ]
    row = own(result.scores)
    expected = stats.chisquare(np.histogram(pit, 20, (0, 1 + 1e-12))[0])
    assert (row["chi_square"], row["chi_square_p"]) == pytest.approx(tuple(expected))
    assert row["ljung_box"] == pytest.approx(ljung_box(pit, 20).statistic)


@pytest.mark.parametrize("clock", [{"kind": "trade"}, {"kind": "bar", "interval": "10m"}])
def test_the_laws_behind_the_pit_are_those_that_were_published(ticks, clock):
    ticks = ticks.filter(symbol="A")
    models = it.fit(ticks, config(clock, seasonality={"kind": "kernel"}), end=START)
    terms = replay(Schedule.of(unwrap(models)), "A", ticks).terms["f"]
    observer = Observer("A", ticks, models.config, 2**62)
    (packed,) = unwrap(models).forecasters
    outcomes = observer.pair(packed.settings, terms, ns(START), 2**62)
    rows = np.flatnonzero(outcomes.value > 0)[::3]
    waits = outcomes.value[rows], outcomes.published["q95"][rows]
    pit, level = outcomes.laws.probabilities(rows, *waits)
    assert len(rows) > 20 and pit == pytest.approx(outcomes.pit[rows], abs=1e-12)
    assert level == pytest.approx(0.95)


def test_bars_from_the_first_of_the_day_to_the_one_that_ends_at_the_end(ticks):
    settings = config({"kind": "bar", "interval": "30m"}, steps=[2])
    result, _, records = scored(ticks, settings, end="2024-03-12 12:00")
    bars = [
        (before, bar)
        for before, bar in itertools.pairwise(records)
        if ns(START) < bar["time"] <= ns("2024-03-12 12:00")
    ]
    values = np.array([bar["value"] for _, bar in bars])
    assert own(result.scores)["spells"] == len(bars) == 13 + 5
    expected = mean_losses([before["expected_value"] for before, _ in bars], values)
    assert expected == losses_of(own(result.losses, field="expected_value"))
    sums = [before["expected_sum_2"] for before, _ in bars[:-1]]
    expected = mean_losses(sums, values[:-1] + values[1:])
    assert expected == losses_of(own(result.losses, field="expected_sum_2"))
    assert result.ranking["loss"].to_list() == ["qlike"] * 2 and result.warnings == ()


def test_a_price_clocks_volatility_against_realised_variance(ticks):
    ticks = ticks.unique(["symbol", "time"], maintain_order=True)
    result, _, records = scored(ticks, config({"kind": "price", "threshold": 0.1}, SLOW_ACD))
    prices = {tick["time"]: tick["price"] for tick in as_rows(ticks.filter(symbol="A"))}
    variance, seconds, move = np.array(
        [
            (r["volatility"] ** 2, after["duration"], prices[after["time"]] / prices[r["time"]])
            for r, after, _ in pairs(records)
            if after["duration"]
        ]
    ).T
    row, squares = own(result.losses, field="volatility"), np.log(move) ** 2
    assert row["observed"] / (squares.sum() / seconds.sum()) == pytest.approx(1)
    qlike = np.sum(seconds * np.log(variance) + squares / variance) / seconds.sum()
    assert row["qlike"] == pytest.approx(qlike)
    assert result.verdicts[1].startswith("Volatility on the price clock, 0.1: ")


def test_return_variance(ticks):
    volatility = {"a1": 0.1, "theta": 0.0, "gamma": 0.1, "mu": -16.0, "rate": 1.0}
    model = {"kind": "ecogarch", "params": SLOW_ACD["params"] | volatility}
    result, _, records = scored(ticks, config(model=model, horizons=["5m"]))
    known = [(r, after) for r, after, _ in pairs(records) if after["duration"]]
    expected = mean_losses(
        [r["return_variance"] for r, _ in known], [after["log_return"] ** 2 for _, after in known]
    )
    assert own(result.losses, field="return_variance")["qlike"] == pytest.approx(expected[2])


def test_a_censored_spell_counts_only_at_horizons_that_the_night_does_not_hide():
    moves = [
        "03-07 10:00",
        "03-08 11:00",
        "03-08 15:00",
        "03-11 09:33",
        "03-11 12:00",
        "03-11 13:00",
    ]
    ticks = [it.Tick("A", ns(f"2024-{time}"), 100.0 + i, 1.0) for i, time in enumerate(moves)]
    ticks = table([*ticks, it.Tick("A", ns("2024-03-11 15:45"), 105.0, 1.0)])
    params = {"mu": [-2.5, -1.5, 0.4], "alpha": [0.8], "beta": [-0.5]}
    model = {"kind": "sacph", "bounds": ["30m", "2h", "24h"], "params": params}
    clock = {"kind": "price", "threshold": 1.0, "overnight": "censor"}
    result = it.evaluate(ticks, it.fit(ticks, config(clock, model, horizons=model["bounds"])))
    # The spell from 09:33 has no known start. Two hours from Friday 15:00 is in the night, and
    # a day from any time on Friday in the weekend.
    rows = result.horizons.select("horizon", "n", "observed").rows()
    assert rows == [("30m", 5, 0), ("2h", 4, 1 / 4), ("24h", 1, 0)]
    assert result.scores.select("spells", "censored", "cut_short").row(0) == (4, 1, 1)
    assert own(result.losses, field="expected_duration")["observed"] == (25 + 4 + 1) / 3 * 3600
    # Volatility is per second of the wall clock, so the weekend's move and its 65.55 hours count.
    squares = sum(math.log((price + 1) / price) ** 2 for price in (100, 101, 102, 104))
    realised = own(result.losses, field="volatility")["observed"]
    assert realised * (25 + 4 + 65.55 + 1) * 3600 == pytest.approx(squares)


def test_only_forecasters_of_one_clock_are_compared_and_on_shared_horizons(ticks):
    trades = {"kind": "trade"}
    forecasters = [
        {"name": "f", "clock": trades, "model": SLOW_ACD, "horizons": ["10s", "1m"]},
        {"name": "blocks", "clock": {"kind": "volume", "threshold": 2000}, "model": SLOW_ACD},
        {"name": "hasty", "clock": trades, "model": FIXED_ACD, "horizons": ["1s", "60s"]},
    ]
    result, *_ = scored(ticks, {"session": NEW_YORK, "forecaster": forecasters})
    assert set(result.comparisons.select("forecaster", "against").rows()) == {
        ("f", "hasty"),
        *((each["name"], "(histogram)") for each in forecasters),
    }
    alone, *_ = scored(ticks, config(model=SLOW_ACD, horizons=["1m"]))
    ranking = result.ranking.filter(clock="trade clock")
    assert ranking["forecaster"].to_list() == ["f", "(histogram)", "hasty"]
    assert ranking["score"][0] == alone.ranking["score"][0]
    (warning,) = result.warnings
    assert "f, hasty differ" in warning and "they share (1m)" in warning
    assert result.verdicts[0].startswith("Trade clock: f is best. It alone beats the static")
    assert own(result.comparisons, against="hasty", loss="log_score")["p_value"] < 0.01
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["ranking"][0]["rank"] == 1


def test_warns_when_no_shared_horizon_leaves_the_ranking_to_qlike(ticks):
    forecasters = [
        {"name": name, "clock": {"kind": "trade"}, "model": SLOW_ACD, "horizons": [horizon]}
        for name, horizon in (("f", "10s"), ("g", "1m"))
    ]
    result, *_ = scored(ticks, {"session": NEW_YORK, "forecaster": forecasters})
    (warning,) = result.warnings
    assert "by the mean's QLIKE" in warning and set(result.ranking["loss"]) == {"qlike"}


def test_warns_of_as_many_late_ticks_as_the_engine_skips(ticks):
    models = it.fit(ticks, config(), end=START)
    a, b = (ticks.filter(symbol=symbol) for symbol in "AB")
    assert it.evaluate(pl.concat([a, b]), models, start=START).warnings == ()
    shuffled, engine = pl.concat([a[:-200], a[-100:], a[-200:-100], b]), it.Engine(models)
    engine.process(shuffled)
    (warning,) = it.evaluate(shuffled, models, start=START).warnings
    assert f"Late ticks were sorted into place: {engine.skipped['late']}." in warning


@pytest.mark.parametrize(
    ("session", "last", "end", "seen"),
    [
        (NEW_YORK, "03-11 10:30", None, ["1m"]),
        (NEW_YORK, "03-12 12:00", "2024-03-11 12:00", ["1m", "1h"]),
        (NEW_YORK, "03-12 12:00", None, ["1m", "1h", "3h"]),
        (None, "03-12 12:00", None, ["1m", "1h", "3h", "20h"]),
    ],
    ids=["the table's end", "the end", "the close", "no close"],
)
def test_a_symbols_final_silence_counts_against_its_last_forecast(session, last, end, seen):
    times = [ns("2024-03-11 10:00") + i * SECOND for i in range(60)]
    halted = [it.Tick("A", time, 100.0, 1.0) for time in times]
    models = it.fit(table(halted), config(session=session, horizons=["1m", "1h", "3h", "20h"]))
    both = table([*halted, it.Tick("B", ns(f"2024-{last}"), 100.0, 1.0)])
    result = it.evaluate(both, models, end=end)
    assert result.scores.select("spells", "cut_short").row(0) == (59, 1)
    rows = result.horizons.select("horizon", "n", "observed").rows()
    assert rows == [(horizon, 60, 59 / 60) for horizon in seen]


@pytest.mark.parametrize("strays", [0, 1, 20])
def test_a_right_model_on_whole_seconds_with_a_few_stray_stamps(strays):
    lengths = np.ceil(np.random.default_rng(0).exponential(3, 6000)).astype(np.int64)
    times = ns("2024-03-11 09:30") + np.cumsum(lengths) * SECOND
    times[10 : 10 + 250 * strays : 250] += SECOND // 1000
    ticks = table([it.Tick("A", int(time), 100.0, 1.0) for time in times])
    model = {"kind": "acd", "params": {"omega": 3.0, "alpha": [0.0], "beta": [0.0]}}
    result = it.evaluate(ticks, it.fit(ticks, config(model=model)))
    assert own(result.scores)["resolution"] == 1 and own(result.scores)["chi_square_p"] > 0.05
    # No recorded length is below q05, which is 0.15 s.
    for level, n, coverage, p in result.coverage.select("level", "n", "coverage", "p_value").rows():
        z = abs(coverage - level) / math.sqrt(level * (1 - level) / n)
        assert z < 3 and p == pytest.approx(2 * stats.norm.sf(z))


def test_warns_of_days_fitted_on_and_names_a_start_that_is_fair(ticks, caplog):
    models = it.fit(ticks, config(), end=START)
    (warning,) = it.evaluate(ticks, models).warnings
    assert "were fitted on" in warning and warning in caplog.text
    assert it.evaluate(ticks, models, start=warning.split()[-3]).warnings == ()


def test_says_what_it_could_not_score(ticks):
    models = it.fit(ticks.filter(symbol="A"), config(), end=START)
    assert it.evaluate(ticks, models, start=START).warnings == ("Not scored: 'B' (no model).",)
    for table_of_ticks, window, message in (
        (ticks.filter(symbol="B"), {}, r"ticks are of \['B'\], but the models are for \['A'\]"),
        (ticks, {"start": "2025-01-01"}, "ticks run from 2024-03-07 09:29"),
        (ticks, {"start": START, "end": START}, "start must be before the end"),
        (ticks.clear(), {}, "no ticks"),
    ):
        with pytest.raises(it.InputError, match=message):
            it.evaluate(table_of_ticks, models, **window)


def test_the_histograms_known_score_on_real_trades(data):
    edges = [f"{ms}500us" for ms in (3, 10, 30, 100, 300, 1000, 3000, 10_000)]
    ticks = it.read_ticks(data / "ibm-2013.csv.gz", timezone="America/New_York")
    models = it.fit(ticks, config(horizons=edges), end="2013-10-10")
    (row,) = it.evaluate(ticks, models, start="2013-10-10").scores.to_dicts()
    assert row["histogram_log_score"] == pytest.approx(-2.033, abs=5e-4)
    assert row["histogram_worst_gap"] == pytest.approx(0.036, abs=5e-4)
