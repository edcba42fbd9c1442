"""The flexible Fourier form, estimated with the model."""

import numpy as np
import pytest
from scipy.stats import chi2

import intertick as it
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.errors import InputError
from intertick.models import SACPH, Request
from tests.events.seasonality.test_from_ticks import DAY, mean_gap, two_weeks
from tests.markets import config, market
from tests.models.sacph.reference import BOUNDS, example, weibull_example
from tests.models.sacph.test_fitting import flat

DELTA = [0.6, -0.4, 0.2]
BASELINES = {"bins": {"bounds": BOUNDS}, "weibull": {"baseline": "weibull"}}


@pytest.mark.parametrize("baseline", BASELINES)
def test_the_terms_are_estimated_as_covariates_are(baseline):
    rng = np.random.default_rng(0)
    t, z = np.sort(rng.random((10, 300))).ravel(), rng.normal(size=3000)
    matrix = np.column_stack([z, t, np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)])
    truth = (example if baseline == "bins" else weibull_example)(gamma=(0.3, *DELTA))
    x = truth.simulate(len(t), seed=1, covariates=matrix)

    result = SACPH(fourier=1, **BASELINES[baseline]).fit(x, covariates=z, day_fraction=t)
    by_hand = SACPH(**BASELINES[baseline]).fit(x, covariates=matrix)
    assert flat(result.params) == pytest.approx(flat(by_hand.params), abs=1e-5)
    assert result.covariance == pytest.approx(by_hand.covariance, rel=1e-3, abs=1e-8)
    gaps = np.subtract(result.params["delta"], DELTA) / result.std_errors["delta"]
    assert np.abs(gaps).max() < 3.5
    assert result.statistics["Fourier terms p-value"] < 1e-3
    drawn = result.model.simulate(50, 2, covariates=z[:50], day_fraction=t[:50])
    assert drawn == pytest.approx(by_hand.model.simulate(50, 2, covariates=matrix[:50]), rel=1e-3)
    ahead = result.model.forecast(x[:-1], 3, covariates=z, day_fraction=t)
    assert ahead == pytest.approx(by_hand.model.forecast(x[:-1], 3, covariates=matrix), rel=1e-4)


def test_with_no_pattern_the_wald_test_is_close_to_the_likelihood_ratio():
    x, t = weibull_example().simulate(3000, seed=4), np.random.default_rng(0).random(3000)
    plain = SACPH(baseline="weibull").fit(x)
    result = SACPH(baseline="weibull", fourier=2).fit(x, day_fraction=t)
    expected = chi2(5).sf(2 * (result.loglik - plain.loglik))
    assert result.statistics["Fourier terms p-value"] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("baseline", BASELINES)
def test_the_engine_gives_the_series_forecasts_and_later_spells_keep_the_time_of_day(baseline):
    ticks, model = market(symbols=["A"], days=2), SACPH(baseline=baseline, fourier=2)
    settings = config(model=model.with_settings(covariates=["size"]), steps=[3])
    models = it.fit(ticks, settings)
    fitted = models.result("A", "f").model
    assert fitted.fourier.degree == 1
    spells = collect_spells(ticks, settings, "f")["A"]
    data = fitted.fit_spells(spells, Request())._data
    records = it.Engine(models).process(ticks)["f"].filter(np.append(spells.closed[1:], False))
    assert records["expected_duration"].to_numpy() == pytest.approx(
        fitted.predict(data.values, **data.keywords), rel=1e-10
    )
    z, t = data.keywords["covariates"], data.keywords["day_fraction"]
    ahead = fitted.forecast(data.values[:-1], 3, covariates=z, day_fraction=[*t, t[-1], t[-1]])
    assert records["time_to_3"][-1] == pytest.approx(ahead.sum(), rel=1e-10)


def test_in_a_market_that_never_closes_the_form_wraps_at_midnight():
    ticks = two_weeks(1)[1]
    settings = config(model=SACPH(baseline="weibull", order=(0, 0), fourier=3), session=None)
    result = it.fit(ticks, settings).result("X", "f")
    assert result.model.fourier.degree == 0
    t = np.linspace(0, 1, 50)
    factors = np.exp(it.fourier_terms(t, 3, 0) @ result.params["delta"] / result.params["shape"])
    ratios = factors / mean_gap(t * DAY, 1)
    assert ratios == pytest.approx(ratios.mean(), rel=0.06)


def test_a_time_of_day_that_never_varies_is_noted():
    result = SACPH(bounds=3, fourier=1).fit(example().simulate(300, 1), day_fraction=[0.5] * 300)
    assert result.params["delta"] == [0, 0, 0]
    assert "some delta are 0" in result.summary()


def test_the_terms_take_the_seasons_place_unless_both_are_named():
    settings = config(seasonality={"kind": "ipi"})
    spells = collect_spells(market(symbols=["A"], days=1), settings, "f")["A"]
    model = SACPH(baseline="weibull", order=(0, 0), fourier=1)
    alone = model.fit_spells(spells, Request())
    assert alone.model.covariates == ()
    assert "the seasonality has no effect" in alone.summary()
    both = model.with_settings(covariates=["season"]).fit_spells(spells, Request())
    assert "one of them is enough" in both.summary()


def test_a_fixed_delta_gives_the_degree_and_the_state_names_its_terms():
    one, other = (
        weibull_example(fourier=harmonics, params={"delta": [0.1] * 4}) for harmonics in (1, 2)
    )
    labels = [model.build_filter(Request()).state_label for model in (one, other, example())]
    assert labels == ["sacph 1 1 fourier 1 2 weibull", "sacph 1 1 fourier 2 0 weibull", "sacph 1 1"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SACPH(fourier=True), "a count of harmonics"),
        (lambda: SACPH(fourier=0), "harmonics"),
        (lambda: SACPH(fourier={"harmonics": 1, "means": [0]}), "each of 3 terms"),
        (lambda: SACPH(params={"delta": DELTA}), "needs Fourier terms"),
        (lambda: SACPH(fourier=2, params={"delta": DELTA}), "must be 5 numbers"),
        (lambda: SACPH(fourier=1).fit([1.0, 2.0]), "give day_fraction"),
        (lambda: SACPH().fit([1.0], day_fraction=[0.5]), "as with fourier=2"),
        (lambda: SACPH(fourier=1).fit([1.0], day_fraction=[9.5]), "from 0 to 1"),
        (lambda: SACPH(fourier=1).fit([1.0], day_fraction=[0.1, 0.2]), "each of 1 spells"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
