import numpy as np
import pytest
from scipy import integrate, stats

import intertick as it
from intertick.errors import FitError, InputError
from intertick.estimation.spells import EVENT, Spells
from intertick.models import SACPH, Request
from intertick.models.sacph.weibull import kernels, moments
from intertick.models.series import new_state, trace
from tests.models.sacph import reference
from tests.models.sacph.reference import BOUNDS, censor, weibull_example
from tests.models.sacph.test_fitting import flat

LAWS = pytest.mark.parametrize("eta", [None, 2.5], ids=["extreme value", "Burr II"])


def censored_sample(model, n, share=0.25):
    rng = np.random.default_rng(0)
    z = rng.normal(1, 1, (n, len(model.params["gamma"])))
    lower, upper = censor(model.simulate(n, seed=1, covariates=z), share, rng)
    return lower, {"upper": upper, "covariates": z}


def after(model, durations, steps=()):
    packed = model.build_filter(Request(steps=steps, quantiles=(0.05, 0.9)))
    arrays = (packed.theta, *new_state(packed))
    for event in Spells.from_values(durations).events:
        kernels.step(*arrays, event)
    return arrays


@LAWS
def test_everything_follows_the_literal_equations(eta):
    model = weibull_example(eta, alpha=(0.6, 0.25), beta=(-0.3, -0.1, 0.05), gamma=(0.4, -0.2))
    x, given = censored_sample(model, 60)
    phi, errors, log_p, tilde = reference.run_weibull(model, x, *given.values())
    assert model.fit(x, **given).loglik == pytest.approx(log_p.sum(), abs=1e-8)
    assert model.residuals(x, **given) == pytest.approx(errors, abs=1e-9)
    assert model.pit(x, **given) == pytest.approx(-np.expm1(reference.log_survivor(errors, eta)))

    scales = np.exp((phi - model.params["mu"]) / 0.8)[:, None]
    law = stats.burr12(0.8, eta, scale=scales) if eta else stats.weibull_min(0.8, scale=scales)
    assert model.probabilities(x, BOUNDS, **given) == pytest.approx(law.cdf(BOUNDS))
    assert model.predict(x, **given) == pytest.approx(law.mean()[:, 0])

    terms = errors[:-2] * (1 - (eta + 1) * tilde if eta else tilde - 1)[2:]
    found = model.serial_test(x, 2, **given, estimated=False).statistic
    assert found == pytest.approx(terms.sum() ** 2 / (terms**2).sum())


def test_without_dynamics_it_is_a_weibull_fit():
    x = stats.weibull_min(0.7, scale=3).rvs(500, random_state=0)
    result = SACPH(baseline="weibull", order=(0, 0)).fit(x)
    shape, _, scale = stats.weibull_min.fit(x, floc=0)
    assert result.params == pytest.approx({"mu": -shape * np.log(scale), "shape": shape}, rel=1e-4)
    assert result.loglik == pytest.approx(stats.weibull_min.logpdf(x, shape, 0, scale).sum())
    assert result.notes == ()


def test_it_is_the_weibull_log_acd_and_ranks_beside_it():
    """Eq. 20. The two differ only in how they start, and in what a censored spell passes on."""
    x, given = censored_sample(weibull_example(), 2000, share=0.02)
    rivals = SACPH(baseline="weibull"), it.models.ACD(variant="log1", innovation="weibull")
    ours, theirs = (model.fit(x, upper=given["upper"]) for model in rivals)
    assert ours.params["alpha"] == pytest.approx(theirs.params["beta"], abs=0.005)
    assert ours.params["shape"] == pytest.approx(theirs.params["shape"], abs=0.005)
    assert it.compare([ours, theirs])["delta_aic"].max() < 10


@LAWS
def test_parameters_are_recovered_with_censoring_and_covariates(eta):
    truth = weibull_example(eta, gamma=(0.5, -0.2))
    x, given = censored_sample(truth, 8000)
    result = SACPH(baseline="weibull", heterogeneity=bool(eta)).fit(x, **given)
    errors = flat(result.robust_std_errors)
    assert result.converged
    assert np.abs((flat(result.params) - flat(truth.params)) / errors).max() < 3.5
    assert errors == pytest.approx(flat(result.std_errors), rel=0.1)
    assert result.robust_std_errors["shape"] < 0.02


@LAWS
def test_the_peak_and_covariance_match_differences_of_the_likelihood(eta):
    x, given = censored_sample(weibull_example(eta, alpha=(0.6,), beta=(-0.2,), gamma=(0.5,)), 1500)
    result = SACPH(baseline="weibull", heterogeneity=bool(eta)).fit(x, **given)
    peak = flat(result.params)
    root = np.linalg.cholesky(result.covariance)

    def fall(direction):
        """In units in which the covariance, if right, makes the Hessian the identity."""
        moved = dict(zip(result.params, peak + 0.02 * root @ direction, strict=True))
        return result.loglik - result.model.with_settings(params=moved).fit(x, **given).loglik

    for direction in [*np.eye(len(peak)), np.ones(len(peak)) / np.sqrt(len(peak))]:
        up, down = fall(direction), fall(-direction)
        assert (up - down) / 0.04 == pytest.approx(0, abs=2e-3)
        assert (up + down) / 0.02**2 == pytest.approx(1, rel=5e-3)


@pytest.mark.parametrize("fixed", [{"mu": 0.0}, {"shape": 0.8}, {"alpha": [0.9], "eta": 2.5}])
def test_any_parameters_can_be_fixed(fixed):
    """mu = 0 is the paper's own form, which has no intercept."""
    truth = weibull_example(2.5, params={"mu": 0.0})
    x = truth.simulate(3000, seed=2)
    result = SACPH(baseline="weibull", heterogeneity=True, params=fixed).fit(x)
    assert result.converged
    assert 0 <= result.loglik - truth.fit(x).loglik < 7
    assert {name: result.params[name] for name in fixed} == fixed


def test_the_unit_of_time_moves_only_mu_and_bic_finds_the_order():
    x = weibull_example(alpha=(0.6,), beta=()).simulate(1500, seed=3)
    model = SACPH(baseline="weibull", order="auto")
    seconds = model.fit(x)
    assert seconds.model.order == (1, 0)
    scaled = model.with_settings(order=(1, 0)).fit(1e-6 * x)
    assert flat(scaled.params)[1:] == pytest.approx(flat(seconds.params)[1:], rel=1e-5)
    assert scaled.loglik == pytest.approx(seconds.loglik + len(x) * np.log(1e6))


@pytest.mark.parametrize("v", [0.0, 1e-4, 0.4])
@pytest.mark.parametrize("reached", [-20.0, 0.3, 4.0, 14.5])
def test_moments_after_a_wait_match_quadrature(v, reached):
    y = np.exp(reached)

    def excess(t):
        """t ∫ exp(t u) S(reached + u) / S(reached) du, in steps that suit the hazard."""
        hazard = y / (1 + v * y)
        unit = 1 / max(hazard, 1)

        def integrand(u):
            rise = hazard * np.expm1(u * unit)
            return np.exp(t * u * unit - (np.log1p(v * rise) / v if v else rise))

        area = integrate.quad(integrand, 0, 120, points=[1, 10, 20, 25], epsabs=0, limit=200)[0]
        return t * unit * area

    found = moments.log_excess(v, 1.25, reached)
    assert found == pytest.approx(1.25 * reached + np.log(excess(1.25)), abs=1e-7)
    for t in (-0.3, 0.25):
        found = moments.log_moment_beyond(v, t, reached)
        assert found == pytest.approx(t * reached + np.log1p(excess(t)), abs=1e-7)


@pytest.mark.parametrize("eta", [None, 6.0])
@pytest.mark.parametrize("wait", [0.0, 3.0])
def test_the_time_to_later_events_matches_simulation(eta, wait):
    model = weibull_example(eta, alpha=(0.8,), beta=(-0.55,))
    history, paths = [0.2, 4.0, 9.0], 400_000
    x = np.array([*history, 1.0])
    phi = reference.run_weibull(model, x, x, np.empty((4, 0)))[0][-1]
    rng, total, mu = np.random.default_rng(0), -wait, model.params["mu"]
    arrays = after(model, history, (1, 2, 8))
    reached = -reference.log_survivor(mu + 0.8 * np.log(wait) - phi, eta) if wait else 0
    for n in range(1, 9):
        hazards = rng.exponential(size=paths) + (reached if n == 1 else 0)
        errors = np.log(np.expm1(hazards / eta) if eta else hazards)
        total = total + np.exp((phi + errors - mu) / 0.8)
        phi = 0.8 * (phi + errors) - 0.55 * errors
        if n in (1, 2, 8):
            allowed = 4 * total.std() / np.sqrt(paths)
            assert kernels.time_to(*arrays, wait, n) == pytest.approx(total.mean(), abs=allowed)


@LAWS
def test_the_filter_is_the_likelihoods_recursion(eta):
    model = weibull_example(eta, alpha=(0.6, 0.25), beta=(-0.3,))
    x, given = censored_sample(model, 200)
    events = Spells.from_values(x).events
    events[1:, EVENT.upper] = given["upper"]
    means, log_survivors = trace(model.build_filter(Request()), events, BOUNDS)
    assert means[:-1] == pytest.approx(model.predict(x, **given), rel=1e-11)
    chances = model.probabilities(x, BOUNDS, ahead=True, **given)
    assert -np.expm1(log_survivors) == pytest.approx(chances, rel=1e-11)
    arrays = after(model, [0.5, 2.0])
    at_quantile = kernels.log_survivor(*arrays, kernels.quantile(*arrays, 1))
    assert np.exp(at_quantile) == pytest.approx(0.1)


def test_an_infinite_mean_is_nan_and_noted():
    model = weibull_example(eta=1.1)
    x = model.simulate(100, seed=1)
    assert np.isnan([*model.predict(x), *model.forecast(x, 2)]).all()
    assert np.isnan(kernels.time_to(*after(model, x), 5.0, 1))
    assert np.isfinite(model.probabilities(x, ["1s"])).all()
    assert "the mean is infinite" in model.fit(x).summary()


@LAWS
@pytest.mark.parametrize("shape", [0.5, 20])
def test_wild_spells_leave_the_forecasts_usable(eta, shape):
    model = weibull_example(eta, shape=shape)
    for history in ([1e-9] * 40, [6e5] * 40, [1e-9, 6e5] * 20):
        arrays = after(model, history, (1, 30))
        times = [kernels.time_to(*arrays, wait, n) for wait in (0.0, 1e-9, 6e5) for n in (1, 30)]
        times += [kernels.quantile(*arrays, j) for j in range(2)]
        assert np.isfinite(times).all()
        assert min(times) > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SACPH(baseline="weibull", bounds=[1, 2]), "takes no bounds"),
        (lambda: SACPH(baseline="weibull", ends={"head": 2}), "no ends"),
        (lambda: SACPH(baseline="gamma"), "'bins' or 'weibull'"),
        (lambda: SACPH(params={"shape": 1}), 'needs baseline = "weibull"'),
        (lambda: weibull_example(shape=0), "between 0.05 and 20"),
        (lambda: weibull_example().probabilities([1.0]), "give the horizons"),
        (
            lambda: SACPH(baseline="weibull").fit(np.arange(60.0), upper=np.full(60, np.inf)),
            "all 60 spells to be equal",
        ),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises((InputError, FitError), match=message):
        call()
