"""What a result holds, and forecasts beyond the end of a series."""

import dataclasses
import datetime as dt
import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import intertick as it
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.errors import InputError
from intertick.estimation.result import DENSITY
from intertick.estimation.spells import Spells
from intertick.models import SACPH, Request
from intertick.models.series import means_ahead
from tests.markets import config, market
from tests.models.sacph.reference import BOUNDS, censor, example, weibull_example
from tests.models.sacph.test_fitting import flat

EXAMPLES = pytest.mark.parametrize("make", [example, weibull_example])
X = example().simulate(600, seed=1)


@pytest.fixture(scope="module")
def fresh():
    return SACPH(bounds=BOUNDS).fit(X)


@pytest.fixture(scope="module")
def from_ticks():
    """A model file of censored spells, and the same fit before it was stored."""
    ticks, model = market(symbols=["A"]), SACPH(bounds=4, covariates=["season", "size"])
    clock = {"kind": "price", "threshold": 0.04, "overnight": "censor"}
    settings = config(clock, model, seasonality={"kind": "fourier"}, horizons=[])
    spells = collect_spells(ticks, settings, "f")["A"]
    return it.fit(ticks, settings), model.fit_spells(spells, Request())


def test_a_likelihood_names_its_bins(fresh):
    fixed, other_order = example().fit(X), SACPH(bounds=BOUNDS, order=(1, 0)).fit(X)
    assert fresh.likelihood_of == fixed.likelihood_of == other_order.likelihood_of
    assert fresh.likelihood_of.startswith("the probabilities of 7 bins")
    moved = example().with_settings(bounds=BOUNDS * (1 + 1e-12)).fit(X)
    hazard = it.models.Hazard(bounds=BOUNDS, hidden=0).fit(X)
    assert len({DENSITY, *(each.likelihood_of for each in (fresh, moved, hazard))}) == 4
    assert len(it.compare([fresh, fixed, other_order])) == 3
    with pytest.raises(InputError, match="the probabilities of 7 bins"):
        it.compare([fresh, moved])
    for result in (fresh, fixed, dataclasses.replace(fresh, title="copy")):
        assert result.summary().count("AIC and BIC change with the bounds") == 1


def test_a_fit_from_the_first_release_names_its_bins_and_has_no_serial_tests():
    models = it.load_models(Path(__file__).parents[2] / "stored" / "v1" / "models.json")
    name = next(each.name for each in models.config.forecasters if each.model.kind == "sacph")
    result = models.result(models.symbols[0], name)
    assert "bins" in result.likelihood_of
    with pytest.raises(InputError, match="older release"):
        result.serial_test()


def test_the_covariance_has_a_row_for_each_number_and_none_for_fixed_ones():
    result = SACPH(bounds=BOUNDS, params={"beta": [-0.7]}).fit(X)
    for matrix, errors in [
        (result.covariance, result.std_errors),
        (result.robust_covariance, result.robust_std_errors),
    ]:
        assert np.sqrt(np.diag(matrix)) == pytest.approx(flat(errors), nan_ok=True)
        assert np.isnan(matrix).all(axis=0).tolist() == [False] * 7 + [True]
    assert np.isnan(example().fit(X).covariance).all()


def test_a_results_serial_test_allows_for_what_it_estimated(fresh):
    for lag in (1, 30):
        assert fresh.serial_test(lag) == pytest.approx(fresh.model.serial_test(X, lag), rel=1e-6)
    assert example().fit(X).serial_test(3) == example().serial_test(X, 3, estimated=False)
    assert dataclasses.replace(fresh, notes=()).serial_test(2) == fresh.serial_test(2)
    with pytest.raises(InputError, match="from 1 to 599"):
        fresh.serial_test(0)


def test_a_model_file_keeps_the_tests_and_the_covariance(from_ticks, tmp_path):
    models, unstored = from_ticks
    models.save(tmp_path / "models.json")
    for result in (
        each.result("A", "f") for each in (models, it.load_models(tmp_path / "models.json"))
    ):
        for lag in (1, 20):
            assert result.serial_test(lag) == pytest.approx(unstored.serial_test(lag), rel=1e-6)
        assert result.covariance == pytest.approx(unstored.covariance, rel=1e-5)
        assert (result.likelihood_of, result.notes) == (unstored.likelihood_of, unstored.notes)
        assert result._data.id == unstored._data.id
        with pytest.raises(InputError, match="lags 1 to 20 only"):
            result.serial_test(21)

    document = json.loads(models.to_bytes())
    document["symbols"]["A"]["fits"]["f"]["report"]["tests"]["serial"][0] = "high"
    with pytest.raises(InputError, match="damaged"):
        it.ModelFile(document, "edited").result("A", "f").serial_test()


def test_the_data_of_a_fit_from_ticks_reproduce_it(from_ticks):
    result = from_ticks[1]
    data = result._data
    assert set(data.keywords) == {"upper", "covariates"}
    assert result.model.fit(data.values, **data.keywords).loglik == pytest.approx(result.loglik)
    assert result.model.pit(data.values, **data.keywords).mean() == pytest.approx(0.5, abs=0.05)


@EXAMPLES
@pytest.mark.parametrize("eta", [None, 3.0])
def test_forecasts_are_the_steps_of_the_filters_time_to(make, eta):
    model = make(eta, alpha=(0.6, 0.25), beta=(-0.4, -0.1))
    expected = means_ahead(model.build_filter, Spells.from_values(X).events, 12)
    assert model.forecast(X, 12) == pytest.approx(expected, rel=1e-10)
    assert model.forecast(X, 0).shape == (0,)


@EXAMPLES
def test_the_next_forecast_is_what_a_longer_series_would_give(make):
    rng, model = np.random.default_rng(0), make(gamma=(0.5, -0.3))
    z, (x, upper) = rng.normal(size=(40, 2)), censor(X[:40], 0.3, rng)
    whole, cut = {"upper": upper, "covariates": z}, {"upper": upper[:-1], "covariates": z}
    assert model.forecast(x[:-1], **cut) == pytest.approx(model.predict(x, **whole)[-1:])
    ahead = model.probabilities(x[:-1], BOUNDS, ahead=True, **cut)
    assert ahead == pytest.approx(model.probabilities(x, BOUNDS, **whole))


@EXAMPLES
def test_future_covariates_are_used_and_missing_ones_are_the_training_mean(make):
    model = make(alpha=(), beta=(), gamma=(0.5,), covariate_ranges=[[0, 2, 5]])
    expected = model.predict([1.0] * 4, covariates=[4, 0, 2, 2])
    assert model.forecast([1.0], 4, covariates=[3, 4, 0]) == pytest.approx(expected)
    last = model.probabilities([1.0], [1], ahead=True, covariates=[3])[-1]
    assert last == pytest.approx(model.probabilities([1.0], [1], covariates=[2])[0])
    with pytest.raises(InputError, match="each of 1 spells"):
        model.forecast([1.0], 2, covariates=[1, 2, 3, 4])
    with pytest.raises(InputError, match="at most 1000"):
        model.forecast([1.0], 1001, covariates=[1])


@pytest.mark.parametrize(
    "convert",
    [
        lambda ms: np.array(ms, "m8[ms]").astype("m8[ns]"),
        lambda ms: list(np.array(ms, "m8[ms]").astype("m8[ns]")),
        lambda ms: [dt.timedelta(milliseconds=each) for each in ms],
        lambda ms: pd.to_timedelta(ms, unit="ms"),
        lambda ms: pl.Series(ms).cast(pl.Duration("ms")),
    ],
)
def test_timedeltas_are_seconds(convert):
    assert SACPH(bounds=convert([100, 2500])).bounds == (0.1, 2.5)
    found = example().probabilities(
        convert([100, 700]), convert([1500]), upper=convert([3000, 700]), ahead=True
    )
    expected = example().probabilities([0.1, 0.7], [1.5], upper=[3, 0.7], ahead=True)
    assert np.array_equal(found, expected)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [(np.timedelta64(5, "ns"), "a count or a list"), (np.array([1, 2], "M8[ns]"), "timestamps")],
)
def test_times_that_are_no_bounds_are_refused(bounds, message):
    with pytest.raises(InputError, match=message):
        SACPH(bounds=bounds)
