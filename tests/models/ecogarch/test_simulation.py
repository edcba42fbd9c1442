"""A fitted model draws returns like its training data; one given by hand, the paper's process."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.simulated_volatility import volatilities
from intertick.models import ECOGARCH
from intertick.models.ecogarch.bounce import VarianceRatio, variance_ratios, with_bounce
from intertick.models.ecogarch.jumps import JumpLaw
from tests.models.ecogarch import literal
from tests.models.ecogarch.literal import PAPER, POISSON
from tests.models.ecogarch.market import bouncing

HORIZONS = [10, 100]


@pytest.fixture(scope="module")
def sample():
    return bouncing(40_000, seed=1)


@pytest.fixture(scope="module")
def fitted(sample):
    return ECOGARCH().fit(*sample).model


@pytest.mark.parametrize("df", [None, 5])
def test_a_fit_draws_the_training_volatility_at_each_horizon(sample, fitted, df):
    drawn = fitted.simulate(200_000, seed=1, df=df)
    real = volatilities(*sample, HORIZONS)
    assert volatilities(*drawn, HORIZONS) == pytest.approx(real, rel=0.12)
    assert np.mean(drawn[1] == 0) == pytest.approx(0 if df else np.mean(sample[1] == 0), abs=0.01)


def test_the_same_parameters_given_by_hand_are_far_more_volatile(sample, fitted):
    drawn = fitted.with_settings(traits=None).simulate(50_000, seed=1)
    assert np.all(volatilities(*drawn, HORIZONS) > 2 * volatilities(*sample, HORIZONS))


def test_other_parameters_drop_the_traits_of_the_fit(fitted):
    assert fitted.with_settings(params=fitted.params, bootstrap=2).traits == fitted.traits
    assert fitted.with_settings(params=fitted.params | {"omega": 5.0}).traits is None


@pytest.mark.parametrize("settings", [{}, {"mean_square": math.exp(PAPER["mu"])}])
def test_given_parameters_draw_the_papers_process(sample, settings):
    random = np.random.default_rng(7)
    deltas, jumps = random.exponential(size=300), random.standard_normal(300)
    model = ECOGARCH(params=POISSON | PAPER, psi_start=1.0, **settings)
    for each in (model, model.fit(*sample).model):
        durations, returns = each.simulate(300, seed=7)
        np.testing.assert_allclose(durations, deltas)
        np.testing.assert_allclose(returns, literal.draw(PAPER, deltas, jumps))


@pytest.mark.parametrize(("omega", "beta"), [(0.01, 0.93), (0.02, 0.895), (0.02, 0.8)])
def test_durations_keep_the_training_pace_whatever_the_long_run_mean(omega, beta):
    params = {"omega": omega, "alpha": [0.1], "beta": [beta], **PAPER}
    model = ECOGARCH(params=params, psi_start=1.0, traits={"mean_duration": 1.0})
    assert model.simulate(200_000, seed=2)[0].mean() == pytest.approx(1, rel=0.05)


def test_the_law_of_jumps_has_the_moments_that_it_is_given():
    random = np.random.default_rng(1)
    assert stats.kstest(JumpLaw().draw(20_000, random), "norm").pvalue > 0.01
    jumps = JumpLaw(zero_share=0.6, mean_size=0.35, mean_square=1.1).draw(400_000, random)
    found = np.mean(jumps == 0), np.abs(jumps).mean(), np.mean(jumps**2)
    assert found == pytest.approx((0.6, 0.35, 1.1), rel=0.02)
    assert abs(jumps.mean()) < 0.01


def test_the_share_of_zeros_is_inferred_from_the_mean_square():
    random, n = np.random.default_rng(3), 200_000
    params = PAPER | {"a1": 0.05, "theta": -0.03, "gamma": 0.08, "rate": 2.0}
    jumps = random.normal(0, (2 * 0.3) ** -0.5, n) * (random.random(n) < 0.3)
    returns = literal.draw(params, random.exponential(0.5, n), jumps)
    model = ECOGARCH(params=POISSON | params, mean_square=float(np.mean(returns**2)))
    assert JumpLaw.implied(model._packed_volatility()).zero_share == pytest.approx(0.7, abs=0.02)


def test_a_mean_square_that_is_low_by_chance_implies_no_zeros():
    params = POISSON | PAPER | {"a1": 1.0, "theta": 0.0, "gamma": 0.02}
    model = ECOGARCH(params=params, mean_square=0.98 * math.exp(PAPER["mu"]))
    assert JumpLaw.implied(model._packed_volatility()).zero_share == 0


def test_variance_ratios_are_those_of_rolls_model():
    random, n = np.random.default_rng(4), 100_000
    returns = np.diff(np.cumsum(random.normal(size=n + 1)) + random.normal(size=n + 1))
    ratios = variance_ratios(np.ones(n), returns)
    assert [each.events for each in ratios] == [4, 16, 64, 256, 1024]
    for each in ratios:
        expected = (each.events + 2) / (3 * each.events)
        assert abs(math.log(each.ratio / expected)) < 3 * each.error


@pytest.mark.parametrize("wanted", [(0.5, 0.3, 0.2), (0.9, 0.6, 0.4), (1.2, 1.5, 1.6)])
def test_bounce_gives_the_ratios_and_keeps_the_zeros_and_the_variance(wanted):
    random, n, spans = np.random.default_rng(5), 400_000, (8, 32, 128)
    plain = random.normal(size=n) * (random.random(n) < 0.5)
    ratios = [VarianceRatio(events=k, ratio=r) for k, r in zip(spans, wanted, strict=True)]
    returns = with_bounce(plain, ratios, 0.5)
    tick, *over_spans = volatilities(random.exponential(size=n), returns, spans) ** 2
    assert over_spans / (tick * np.array(spans)) == pytest.approx(wanted, rel=0.08)
    assert tick == pytest.approx(np.mean(plain**2), rel=0.01)
    np.testing.assert_array_equal(returns == 0, plain == 0)
