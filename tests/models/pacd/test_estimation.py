import json

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import chi2

from benchmarks import pacd_bitcoin, pacd_simulation
from intertick.errors import FitError, InputError
from intertick.estimation.spells import EVENT, Spells
from intertick.models import ACD, PACD, Auto
from intertick.models.filter import Request
from intertick.models.pacd import likelihood
from tests.models.pacd import literal

TRUTH = {"omega": [0.3, 0.9, 0.5], "alpha": [0.4, 0.2, 0.3], "beta": [0.3, 0.6, 0.4]}
VARIANCE = [0.3, 1.5, 0.7]
SEASON_OF = np.arange(900) % 3


@pytest.fixture(scope="module")
def values():
    return PACD(params={**TRUTH, "variance": VARIANCE}).simulate(900, seed=5)


def flat(params, names=("omega", "alpha", "beta")):
    return np.concatenate([np.ravel(params[name]) for name in names]).astype(float)


def literal_means(vector, values, order=(1, 1)):
    omega, alpha, beta = np.split(vector, [3, 3 + 3 * order[0]])
    params = {"omega": omega, "alpha": alpha.reshape(3, -1), "beta": beta.reshape(3, order[1])}
    return literal.means(params, values, SEASON_OF[: len(values)], values.mean())


def relative_slopes(vector, values, order=(1, 1)):
    def log_means(point):
        return np.log(literal_means(point, values, order))

    shifts = 1e-6 * np.eye(len(vector))
    return np.column_stack([log_means(vector + h) - log_means(vector - h) for h in shifts]) / 2e-6


@pytest.mark.parametrize("order", [(1, 0), (1, 2), (2, 2)])
def test_derivatives_are_those_of_the_recursion(values, order, monkeypatch):
    monkeypatch.setattr(likelihood, "_CHUNK", 250)
    y, weights = values[:100], np.array([1.0, 0.4, 2.0])
    seasons = PACD(period=3)._seasons()
    quasi = likelihood.QuasiLikelihood(y, SEASON_OF[:100], seasons, order, y.mean())
    vector = np.random.default_rng(0).uniform(0.05, 0.3, 3 * (1 + sum(order)))
    psi, slopes = literal_means(vector, y, order), relative_slopes(vector, y, order)
    w = weights[SEASON_OF[:100]]
    loglik, gradient = quasi.evaluate(vector, weights)
    assert loglik == pytest.approx(-w @ (np.log(psi) + y / psi))
    np.testing.assert_allclose(gradient, (w * (y / psi - 1)) @ slopes, rtol=1e-6)
    products = quasi.slope_products(vector, w)[0]
    np.testing.assert_allclose(products, slopes.T @ (w[:, None] * slopes), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    "settings",
    [
        {"estimator": "exponential"},
        {"estimator": "gamma", "profile_variance": [1, 1.5, 2]},
        {"estimator": "gamma", "params": {"variance": [1, 1.5, 2]}},
        {"estimator": "two_stage"},
    ],
)
def test_estimates_and_errors_follow_section_4(values, settings):
    result = PACD(period=3, **settings).fit(values)
    vector = first_stage = flat(result.params)
    profile = np.array([1, 1.5, 2] if settings["estimator"] == "gamma" else [1, 1, 1])
    if settings["estimator"] == "two_stage":
        first_stage = flat(PACD(period=3, estimator="exponential").fit(values).params)
    variance = ((values / literal_means(first_stage, values) - 1) ** 2).reshape(-1, 3).mean(0)
    if settings["estimator"] == "two_stage":
        profile = variance
    weight = 1 / profile[SEASON_OF]

    def loss(point):
        psi = literal_means(point, values)
        return weight @ (np.log(psi) + values / psi)

    polished = minimize(loss, vector, bounds=[(0, None)] * 9, options={"maxiter": 3})
    assert result.converged and polished.fun > loss(vector) - 1e-5
    if not result.fixed:
        np.testing.assert_allclose(result.params["variance"], variance, rtol=1e-6)
    slopes = relative_slopes(vector, values)
    bread = np.linalg.inv(slopes.T @ (weight[:, None] * slopes))
    squares = (values / literal_means(vector, values) - 1) ** 2
    for errors, noise in (
        (result.std_errors, variance[SEASON_OF]),
        (result.robust_std_errors, squares),
    ):
        covariance = bread @ slopes.T @ ((weight**2 * noise)[:, None] * slopes) @ bread
        np.testing.assert_allclose(flat(errors), np.sqrt(np.diag(covariance)), rtol=1e-5)


def test_wald_statistics_use_the_full_matrix(values):
    result = PACD(period=3).fit(values)
    vector, variance = flat(result.params), np.array(result.params["variance"])
    slopes = relative_slopes(vector, values)
    covariance = np.linalg.inv(slopes.T @ (slopes / variance[SEASON_OF, None]))
    for seasons, contrast in ((None, [[1, -1, 0], [1, 0, -1]]), ((2, 0), [[1, 0, -1]])):
        m = np.kron(np.eye(3), contrast)
        statistic = m @ vector @ np.linalg.solve(m @ covariance @ m.T, m @ vector)
        expected = statistic, len(m), chi2.sf(statistic, len(m))
        assert result.wald_test("mean", seasons) == pytest.approx(expected, rel=1e-4)
    errors = result.std_errors["variance"]
    statistic = (variance[0] - variance[1]) ** 2 / (errors[0] ** 2 + errors[1] ** 2)
    assert result.wald_test("variance", (0, 1)).statistic == pytest.approx(statistic)
    assert "0-1" in result.statistics["pairs whose variance parameters differ at 5%"]
    for bad in (("mean", (0, 0)), ("mean", (0, 3)), ("shape", None)):
        with pytest.raises(InputError, match="Wald"):
            result.wald_test(*bad)


def test_reported_errors_match_the_spread_of_the_estimates():
    params = pacd_simulation.TABLES["5.2"]
    results = pacd_simulation.fits(params, "two_stage", runs=80)
    mean, deviation, error, coverage = pacd_simulation.summarise(params, results)
    bias = (mean - pacd_simulation.as_array([params])[0]) / deviation
    assert np.abs(bias[:3]).max() < 0.4
    assert 0.92 < coverage[1:3].mean() < 0.98
    np.testing.assert_allclose((error / deviation).mean(axis=1), 1, atol=0.15)


def test_wald_tests_seldom_reject_without_periodicity():
    results = pacd_simulation.fits(pacd_simulation.NO_PERIODICITY, "two_stage", runs=60)
    _, mean_pairs, _, variance_pairs = pacd_simulation.rejection_rates(results)
    assert 0.02 < mean_pairs < 0.09 and 0.02 < variance_pairs < 0.09


@pytest.mark.parametrize("order", [(1, 1), (2, 1)])
def test_one_season_is_the_acd(values, order):
    periodic, plain = PACD(period=1, order=order).fit(values), ACD(order=order).fit(values)
    assert periodic.loglik == pytest.approx(plain.loglik, abs=1e-5)
    np.testing.assert_allclose(flat(periodic.params), flat(plain.params), atol=1e-3)
    np.testing.assert_allclose(
        periodic.model.predict(values), plain.model.predict(values), rtol=1e-3
    )


def test_beats_the_acd_on_bitcoin_volume(data):
    volume = pacd_bitcoin.read_volume(data / "bitcoin-daily-volume.csv")
    periodic = pacd_bitcoin.scores(PACD(period=7, estimator="exponential"), volume)
    plain = pacd_bitcoin.scores(ACD(), volume)
    assert periodic[0] < 0.9 * plain[0] and periodic[1] < plain[1] - 0.02


def test_the_unit_changes_only_omega(values):
    small, large = (PACD(period=3).fit(values * unit) for unit in (1e-6, 1e9))
    for table in ("params", "std_errors"):
        one, other = (flat(getattr(result, table)) for result in (small, large))
        np.testing.assert_allclose(other / one, [1e15] * 3 + [1] * 6, rtol=1e-3)


def test_fixed_parameters_stay_and_leave_the_tests(values):
    result = PACD(params={"omega": TRUTH["omega"]}).fit(values)
    assert result.params["omega"] == TRUTH["omega"] and result.std_errors["omega"] == [None] * 3
    assert result.n_estimated == 9 and result.wald_test().df == 4
    again = result.model.fit(values[:2])
    assert again.model == result.model and again.n_estimated == 0
    assert PACD(**json.loads(json.dumps(result.model.model_dump()))) == result.model
    json.dumps(again.statistics, allow_nan=False)


@pytest.mark.parametrize("seed", range(6))
def test_empty_bars_and_an_always_empty_season_are_accepted(seed):
    values = PACD(params={**TRUTH, "variance": VARIANCE}).simulate(900, seed=seed)
    sparse = np.where((values < 0.3) | (SEASON_OF == 1), 0, values)
    result = PACD(period=3).fit(sparse)
    means = result.model.predict(sparse).reshape(-1, 3)[1:].mean(0)
    assert result.converged
    np.testing.assert_allclose(means, sparse.reshape(-1, 3).mean(0), rtol=0.05, atol=1e-3)
    # The first real value in that season must not blow up the forecasts after it.
    assert result.model.predict(values).max() < 2 * values.max()


def test_auto_can_choose_it_and_warns_that_index_seasons_shift(values):
    result = Auto(candidates=[{"kind": "pacd", "period": 3}]).fit(values)
    assert result.params == PACD(period=3).fit(values).params
    assert "a holiday shifts them" in result.summary()


def test_auto_tries_weekday_seasons_on_daily_bars(values):
    bars = Spells.from_values(values * np.tile([3, 1, 1, 1, 0.3], 180))
    bars.events[1:, EVENT.weekday] = np.arange(900) % 5
    bars.events[:, EVENT.next_weekday] = np.arange(901) % 5
    chosen = Auto().fit_spells(bars, Request(bars=True)).model
    assert (chosen.kind, chosen.season) == ("pacd", "weekday")


def test_too_many_seasons_for_the_data_is_explained(values):
    with pytest.raises(FitError, match="shorter period"):
        PACD(period=200).fit(values)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period": 2, "params": TRUTH}, "omega must be 2 numbers"),
        ({"season": "weekday", "period": 8}, "only 7 weekday"),
        ({"season": "weekday", "slots": [3, 1]}, "rise"),
        ({"season": "weekday", "slots": [1, 3], "period": 5}, "number of slots"),
        ({"period": 2, "slots": [0]}, "slots need"),
        ({"period": 400, "order": (2, 2)}, "coefficients"),
        ({"period": 2, "estimator": "gamma"}, "needs profile_variance"),
        ({"period": 2, "profile_variance": [1]}, "2 numbers"),
        ({"estimator": "exponential", "profile_variance": [1]}, "needs estimator"),
    ],
)
def test_contradictory_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        PACD(**settings)
