"""Every duration model has the same methods on a series, and they agree with the engine."""

import copy
import pickle
from functools import cache

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot

import intertick as it
from tests.markets import FIXED_ACD, config

MODELS = {
    "acd": it.models.ACD(innovation="weibull"),
    "pacd": it.models.PACD(period=2),
    "fhmd": it.models.FHMD(k=2, starts=1),
    "linear fhmd": it.models.FHMD(k=2, starts=1, forecast="linear"),
    "msmd": it.models.MSMD(k=2, starts=1),
    "sacph": it.models.SACPH(bounds=(0.5, 1.0, 2.0)),
    "ecogarch": it.models.ECOGARCH(),
    # If it went on learning, it would learn from the ticks' prices and times of day too.
    "hazard": it.models.Hazard(bounds=(0.5, 1.0, 2.0), hidden=0, adapt=0),
    "auto": it.models.Auto(candidates=[it.models.ACD()]),
}
each_model = pytest.mark.parametrize("name", MODELS)


@cache
def series():
    return np.ceil(it.models.ACD(**FIXED_ACD).simulate(1500, seed=3) * 1e6) / 1e6


@cache
def fitted(name):
    returns = [1e-3 * np.random.default_rng(0).standard_normal(1500)] * (name == "ecogarch")
    return MODELS[name].fit(series(), *returns)


@each_model
def test_the_methods_give_what_the_engine_publishes(name):
    model, x = fitted(name).model, series()
    micros = np.append(0, np.cumsum(np.round(x * 1e6))).astype(np.int64) + 1_767_600_000 * 10**6
    ticks = pl.DataFrame({"symbol": "A", "time": micros * 1000, "price": 100.0, "size": 0.0})
    settings = config(model=model, session=None, horizons=["500ms", "2s"], steps=[3])
    records = it.Engine(it.fit(ticks, settings)).process(ticks)["f"]
    means, chances = records["expected_duration"], records.select("^p_within.*$").to_numpy()

    np.testing.assert_allclose(model.probabilities(x, ["500ms", 2], ahead=True), chances, rtol=1e-9)
    np.testing.assert_allclose(model.probabilities(x, ["500ms", 2]), chances[:-1], rtol=1e-9)
    np.testing.assert_allclose(model.pit(x), records["pit"][1:], rtol=1e-9)
    np.testing.assert_allclose(model.forecast(x), means[-1:], rtol=1e-9)
    np.testing.assert_allclose(model.forecast(x, 3).mean(), records["time_to_3"][-1] / 3, rtol=1e-9)
    if name != "sacph":  # its residuals are the paper's generalised errors
        np.testing.assert_allclose(model.residuals(x) * model.predict(x), x, rtol=1e-12)


@each_model
def test_a_forecast_is_the_fitted_value_of_what_comes_next(name):
    model, x = fitted(name).model, series()
    assert model.forecast(x[:-1])[0] == pytest.approx(model.predict(x)[-1], rel=1e-9)
    assert model.forecast(x)[0] != model.predict(x)[-1]


@each_model
def test_a_result_is_short_and_can_be_drawn(name):
    result = fitted(name)
    assert len(repr(result)) < 160 and "1,500 observations" in repr(result)
    assert len(repr(result.model)) < 1500
    figure = result.plot()
    assert "on the fitted series" in figure.get_suptitle()
    assert len(figure.axes) == (6 if name == "ecogarch" else 4)
    heights = figure.axes[2].patches[-1].get_data().values
    counts = np.histogram(result.model.pit(series()), 20, (0, 1))[0]
    np.testing.assert_allclose(heights, counts / 75)
    pyplot.close(figure)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "hazard"])
def test_the_covariance_has_the_standard_errors_on_its_diagonal(name):
    result = fitted(name)
    pairs = (result.covariance, False), (result.robust_covariance, True)
    for matrix, robust in pairs:
        table = result.conf_int(0.95, robust=robust)
        errors = ((table["upper"] - table["estimate"]) / 1.959963984540054).to_numpy()
        assert table["parameter"].to_list() == result.parameter_names
        assert np.isfinite(errors).sum() >= 2
        np.testing.assert_allclose(np.sqrt(np.diag(matrix)), errors, rtol=1e-7)
        np.testing.assert_array_equal(matrix, matrix.T)


def test_fhmds_forecast_is_still_its_key():
    model = fitted("linear fhmd").model
    assert model.forecast == "linear" and it.models.FHMD().forecast == "filter"
    assert type(model.model_dump()["forecast"]) is str
    assert pickle.loads(pickle.dumps(model)) == copy.deepcopy(model) == model
    assert it.models.FHMD(forecast=model.forecast).model_dump()["forecast"] == "linear"
    assert type("Mine", (it.models.FHMD,), {"__module__": __name__})().forecast == "filter"


@pytest.mark.parametrize("steps", [-1, 1.5, 1001])
def test_a_wrong_number_of_steps_is_refused(steps):
    with pytest.raises(it.InputError, match="steps must be"):
        fitted("msmd").model.forecast(series(), steps)


def test_risk_refuses_a_series():
    with pytest.raises(it.InputError, match="works on ticks"):
        it.models.Risk().forecast(series())


@pytest.mark.parametrize("name", ["acd", "pacd", "sacph"])
def test_a_fit_says_when_its_memory_is_not_identified(name):
    def is_doubted(result):
        return any("is not identified" in note for note in result.notes)

    independent = (np.random.default_rng(seed).exponential(size=1500) for seed in range(10))
    assert sum(is_doubted(MODELS[name].fit(x)) for x in independent) >= 9
    assert not is_doubted(fitted(name))


def test_auto_on_a_series_invents_no_weekdays():
    by_weekday = it.models.PACD(season="weekday")
    result = it.models.Auto(candidates=[by_weekday, it.models.ACD()]).fit(series())
    assert result.model.kind == "acd" and "left out pacd: its seasons need" in result.notes[-1]
    with pytest.raises(it.FitError, match="need times"):
        it.models.Auto(candidates=[by_weekday]).fit(series())
