import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln

from intertick.estimation.spells import EVENT, Spells
from intertick.models import ACD
from intertick.models.filter import Request
from intertick.models.series import new_state
from tests.innovations.reference import scipy_law
from tests.models.acd.reference import RECURSIONS, literal_psi, settings

REQUEST = Request(horizons=(1e-4, 0.1, 5.0), quantiles=(0.05, 0.9), steps=(2, 6, 1000))
HISTORY = [0.3, 4.0, 9.0]


def after(model, values, season=1.0):
    """The kernels, and their leading arguments after these adjusted values."""
    packed = model.build_filter(REQUEST)
    arrays = (packed.theta, *new_state(packed))
    events = Spells.from_values(np.multiply(values, season)).events
    events[:, [EVENT.season, EVENT.next_season]] = season
    for event in events:
        packed.kernels.step(*arrays, event)
    return packed.kernels, arrays


def simulated_total(model, first_errors, n):
    """The total of the next n spells on each path."""
    law, rng = scipy_law(model.innovation, model.params), np.random.default_rng(0)
    values = list(HISTORY)
    for k in range(n):
        errors = law.rvs(len(first_errors), random_state=rng) if k else first_errors
        values.append(literal_psi(model, values)[-1] * errors)
    return sum(values[len(HISTORY) :])


@pytest.mark.parametrize("variant", RECURSIONS)
def test_the_next_spell_is_season_times_psi_times_the_law(variant):
    model = ACD(**settings(variant, "weibull", shape=0.7), psi_start=2.0)
    kernels, arrays = after(model, HISTORY, season=3.0)
    mean, law = 3 * literal_psi(model, HISTORY)[-1], scipy_law("weibull", model.params)
    assert kernels.time_to(*arrays, 0.0, 1) == pytest.approx(mean)
    assert kernels.log_survivor(*arrays, 5.0) == pytest.approx(law.logsf(5 / mean))
    assert_allclose([kernels.quantile(*arrays, j) for j in (0, 1)], mean * law.ppf([0.05, 0.9]))
    beyond = mean * law.expect(lb=5 / mean, conditional=True)
    assert kernels.time_to(*arrays, 5.0, 1) == pytest.approx(beyond - 5)


@pytest.mark.parametrize("shape", [0.3, 1.0, 100.0])
@pytest.mark.parametrize("season", [0.01, 1.0, 1e3])
def test_tabled_horizons_equal_the_law_also_after_a_refit(shape, season):
    model = ACD(**settings("linear", "weibull", shape=shape), psi_start=2.0)
    kernels, (_, state, work) = after(model, HISTORY, season)
    mean = season * literal_psi(model, HISTORY)[-1]
    for refit in (
        model,
        ACD(**settings("linear", "weibull", shape=0.8)),
        ACD(**settings("linear")),
    ):
        theta, law = refit.build_filter(REQUEST).theta, scipy_law(refit.innovation, refit.params)
        found = [kernels.log_survivor(theta, state, work, x) for x in REQUEST.horizons]
        assert_allclose(found, law.logsf(np.divide(REQUEST.horizons, mean)), 1e-10, 1e-300)


@pytest.mark.parametrize("variant", ["log1", "log2"])
def test_a_thousand_later_means_of_a_persistent_log_variant(variant):
    alpha, beta = 0.1, 0.998
    omega = alpha * (np.euler_gamma if variant == "log1" else -1.0)
    model = ACD(variant=variant, params={"omega": omega, "alpha": alpha, "beta": beta})
    kernels, arrays = after(model.with_settings(psi_start=1.0), [])
    responses = alpha * beta ** np.arange(999)
    moments = gammaln(1 + responses) if variant == "log1" else -np.log1p(-responses)
    expected = 1 + np.exp(np.cumsum(moments + omega * responses / alpha)).sum()
    assert kernels.time_to(*arrays, 0.0, 1000) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("case", "wait"),
    [
        (settings("linear", "weibull", shape=0.7), 0.0),
        (settings("linear", "weibull", shape=0.7), 8.0),
        (settings("linear", "weibull", (1, 1), shape=0.7), 0.0),
        (settings("log1", "gamma", shape=0.4), 0.0),
        (settings("log2"), 0.0),
        (settings("log2", "gamma", shape=0.7), 0.0),
        (settings("log2", "weibull", shape=1.2), 0.0),
    ],
)
def test_later_means_match_simulation(case, wait):
    model = ACD(**case, psi_start=2.0)
    kernels, arrays = after(model, HISTORY, season=2.0)
    law, psi = scipy_law(model.innovation, model.params), literal_psi(model, HISTORY)[-1]
    levels = np.random.default_rng(1).uniform(size=200_000) * law.sf(wait / psi)
    totals = 2 * (simulated_total(model, law.isf(levels), 6) - wait)
    error = totals.std() / np.sqrt(len(totals))
    assert kernels.time_to(*arrays, 2 * wait, 6) == pytest.approx(totals.mean(), abs=3.5 * error)


@pytest.mark.parametrize(("variant", "alpha"), [("log1", 0.4), ("log2", -0.4)])
def test_the_second_mean_is_exact(variant, alpha):
    case = settings(variant, "lognormal", (1, 1), sigma=1.0, alpha=[alpha])
    model = ACD(**case, psi_start=2.0)
    kernels, arrays = after(model, HISTORY)
    psi, law = literal_psi(model, HISTORY)[-1], scipy_law("lognormal", model.params)
    second = law.expect(lambda error: literal_psi(model, [*HISTORY, psi * error])[-1])
    assert kernels.time_to(*arrays, 0.0, 2) == pytest.approx(psi + second, rel=1e-7)


def test_log2_with_a_heavy_tail_has_no_later_means():
    model = ACD(**settings("log2", "weibull", shape=0.7))
    kernels, arrays = after(model, HISTORY)
    assert kernels.time_to(*arrays, 0.0, 1) > 0 and np.isnan(kernels.time_to(*arrays, 0.0, 2))
    assert "no mean" in model.fit(HISTORY).summary()


@pytest.mark.parametrize(
    "case", [*map(settings, RECURSIONS), settings("log2", order=(1, 1), alpha=[-0.02])]
)
def test_recovers_from_extreme_spells(case):
    model = ACD(**case)
    calm = model.simulate(500, seed=1)
    means = model.predict(np.r_[[1e-9] * 300, 604_800, 1e-9, 604_800, 0.0, calm])
    assert np.isfinite(means).all() and (means > 0).all()
    assert means[-1] == pytest.approx(model.predict(calm)[-1], rel=1e-6)
