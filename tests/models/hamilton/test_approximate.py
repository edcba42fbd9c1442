import numpy as np
import pytest
from scipy import stats

from intertick.models import FHMD
from intertick.models.hamilton.approximate import _Match, _Samples
from intertick.models.hamilton.coordinates import Coordinates
from intertick.models.hamilton.fitting import Search
from tests.models.hamilton.literal import CHAINS, JUMPS, LAWS, Dense


def test_the_pseudo_score_is_that_of_the_dense_likelihood():
    """Eq. 21, on other data than the two-chain fit saw, where the gradient is not zero."""
    model = FHMD(k=4, params=CHAINS)
    coordinates = Coordinates(model._own_parameters(), {}, "exponential", model._build)
    search = Search(coordinates, model._guess, np.log(model.simulate(1000, seed=1)), starts=1)
    other, point = model.simulate(200, seed=2), search.optimum(2).vector

    def loglik(at, k=2):
        return Dense(FHMD(k=k, params=coordinates.published(at))).run(other)[0] / len(other)

    expected = [(loglik(point + h) - loglik(point - h)) / 2e-5 for h in 1e-5 * np.eye(len(point))]
    expected.append(loglik(point, 3) - loglik(point))
    found = _Match(search, _Samples(1, 10, seed=0))._pseudo_score(np.log(other))
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_common_random_numbers_have_the_law_of_the_process():
    model = FHMD(k=2, jumps=3, innovation="burr", params=CHAINS | JUMPS | LAWS["burr"] | {"p": 0.5})
    dense = Dense(model)
    drawn = np.exp(_Samples(4, 5000, seed=0).draw(model._process())).ravel()
    fit = stats.kstest(drawn, lambda x: dense.law.cdf(x[:, None] / dense.means) @ dense.stationary)
    assert fit.pvalue > 0.01


def test_a_fraction_of_a_chain_lies_between_its_neighbours():
    model = FHMD(k=3, params=CHAINS)
    law = model._process().law
    low, middle, high = (model._build(CHAINS, law, k).variance() for k in (2, 2.5, 3))
    assert middle == pytest.approx((low + high) / 2) and high == model.variance()


def test_aml_is_within_three_of_the_papers_rmse():
    truth = {"psi_bar": 1.0, "c1": 2.0, "theta_c": 0.5, "p": 0.99, "eta": 0.5, "a": 2.0}
    # Table 1. Its figure for p is wider than p's distance from 1, so this one is that of ML.
    rmse = {"psi_bar": 0.093, "c1": 0.176, "theta_c": 0.064, "p": 0.002, "eta": 0.05, "a": 0.119}
    durations = FHMD(k=4, innovation="burr", params=truth).simulate(5000, seed=1)
    result = FHMD(k=4, method="aml", innovation="burr", samples=20).fit(durations)
    for name, value in truth.items():
        assert result.params[name] == pytest.approx(value, abs=3 * rmse[name]), name
    assert result.converged and set(result.std_errors.values()) == {None}
    assert result.notes == ("approximate maximum likelihood, which gives no standard errors",)


@pytest.mark.parametrize(("k", "lowest", "highest"), [(2, 2, 2), (5, 4, 6), (20, 15, 25)])
def test_aml_estimates_k(k, lowest, highest):
    """With chains of nearly one size, each further chain adds enough variance to be seen."""
    known = {"c1": 1.6, "theta_c": 0.98, "sigma": 0.4}
    truth = FHMD(k=k, innovation="lognormal", params=known | {"psi_bar": 2.0, "p": 0.9})
    model = FHMD(method="aml", forecast="linear", innovation="lognormal", samples=20, params=known)
    result = model.fit(truth.simulate(2000, seed=2))
    assert result.converged and result.n_estimated == 3
    assert lowest <= result.model.k == round(result.statistics["continuous k"]) <= highest


def test_aml_says_when_no_parameters_match_the_data():
    durations = FHMD(k=3, params=CHAINS | {"c1": 8.0}).simulate(1000, seed=3)
    result = FHMD(k=20, method="aml", samples=20, params={"c1": 8.0, "theta_c": 0.99}).fit(
        durations
    )
    assert any("does not fit" in note for note in result.notes)


def test_aml_with_a_given_k_is_reproducible():
    durations = FHMD(k=3, params=CHAINS).simulate(300, seed=4)
    model = FHMD(k=26, method="aml", samples=20, params={"theta_c": 0.5, "psi_bar": 1.3})
    first, second = model.fit(durations), model.fit(durations)
    assert first.params == second.params != model.with_settings(seed=1).fit(durations).params
    assert first.model.k == 26
    assert (first.params["theta_c"], first.params["psi_bar"], first.n_estimated) == (0.5, 1.3, 2)


def test_aml_does_not_count_a_parameter_that_one_chain_lacks():
    durations = FHMD(k=1, params=CHAINS).simulate(200, seed=5)
    assert FHMD(k=1, method="aml", samples=20).fit(durations).n_estimated == 3
