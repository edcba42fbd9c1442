import json

import numpy as np
import pytest

from intertick.models import FHMD, MSMD
from intertick.models.hamilton import likelihood
from intertick.models.hamilton.coordinates import Coordinates
from tests.models.hamilton.literal import CHAINS, IBM, JUMPS, LAWS, MULTIFRACTAL, Dense

TRUTH = FHMD(k=3, innovation="burr", params=CHAINS | {"c1": 4.0, "p": 0.98} | LAWS["burr"])


@pytest.fixture(scope="module")
def durations():
    return TRUTH.simulate(3000, seed=1)


@pytest.fixture(scope="module")
def fitted(durations):
    return FHMD(k=3, innovation="burr").fit(durations)


def assert_recovers(result, truth):
    assert result.converged
    for name, value in truth.params.items():
        assert abs(result.params[name] - value) < 3.5 * result.std_errors[name] < value, name


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("model", [FHMD(jumps=3), FHMD(), MSMD()], ids=["jumps", "fhmd", "msmd"])
def test_gradient_matches_differences_across_blocks(model, law, durations, monkeypatch):
    ln_x = np.log(durations[:200])
    coordinates = Coordinates(model._own_parameters(), {}, law, model._build)
    point = coordinates.point(CHAINS | JUMPS | MULTIFRACTAL, coordinates.law.start(durations))
    differences = coordinates.spell_scores(point, 4, ln_x).sum(axis=1)
    in_one_block = coordinates.terms(point, 4, ln_x).sum()
    monkeypatch.setattr(likelihood, "BLOCK_CELLS", 1000)
    loglik, gradient = coordinates.scorer(point, 4)(ln_x)
    assert loglik == pytest.approx(in_one_block, rel=1e-12)
    np.testing.assert_allclose(gradient, differences, rtol=1e-6, atol=1e-6)


def test_ml_recovers_fhmd(fitted):
    assert_recovers(fitted, TRUTH)
    for name, error in fitted.std_errors.items():
        assert fitted.robust_std_errors[name] == pytest.approx(error, rel=0.35)
    assert FHMD(**json.loads(json.dumps(fitted.model.model_dump()))) == fitted.model


def test_standard_errors_are_the_curvature_of_the_dense_likelihood(fitted, durations):
    only_p = {name: value for name, value in fitted.params.items() if name != "p"}
    result = FHMD(k=3, innovation="burr", params=only_p).fit(durations)
    low, top, high = (
        Dense(result.model.with_settings(params=only_p | {"p": result.params["p"] + h})).run(
            durations
        )[0]
        for h in (-1e-4, 0, 1e-4)
    )
    assert top == pytest.approx(result.loglik) and top > max(low, high)
    assert result.std_errors["p"] == pytest.approx(1e-4 / np.sqrt(2 * top - low - high), rel=1e-3)
    assert (result.n_estimated, result.std_errors["c1"]) == (1, None)


def test_ml_recovers_msmd():
    truth = MSMD(k=3, innovation="weibull", params=MULTIFRACTAL | {"gamma_k": 0.2, "shape": 2.0})
    assert_recovers(MSMD(k=3, innovation="weibull").fit(truth.simulate(5000, seed=2)), truth)


def test_ml_recovers_jumps():
    params = CHAINS | JUMPS | {"m1": 8.0, "sigma": 0.25}
    truth = FHMD(k=2, jumps=3, innovation="lognormal", params=params)
    result = FHMD(k=2, jumps=3, innovation="lognormal").fit(truth.simulate(2000, seed=3))
    assert_recovers(result, truth)


def test_bic_finds_k(durations):
    result = FHMD(k=[1, 4], innovation="burr", starts=2).fit(durations)
    excess = result.statistics["BIC above the chosen k's, by k"]
    assert result.model.k == 3 and excess["3"] == 0
    one_chain = FHMD(k=1, innovation="burr").fit(durations)
    assert (one_chain.n_estimated, one_chain.std_errors["theta_c"]) == (5, None)
    assert excess["1"] == pytest.approx(one_chain.bic - result.bic, abs=0.01)


@pytest.mark.parametrize("unit", [1e-3, 1e9])
def test_units_do_not_matter(fitted, durations, unit):
    result = FHMD(k=3, innovation="burr").fit(durations * unit)
    assert result.params == pytest.approx(
        fitted.params | {"psi_bar": unit * fitted.params["psi_bar"]}, rel=1e-4
    )
    assert result.std_errors["psi_bar"] == pytest.approx(
        unit * fitted.std_errors["psi_bar"], rel=1e-3
    )
    assert result.loglik == pytest.approx(fitted.loglik - len(durations) * np.log(unit))


def test_ml_takes_a_large_k_by_folding():
    durations = FHMD(k=26, innovation="burr", params=IBM).simulate(300, seed=4)
    fixed = {name: IBM[name] for name in ("theta_c", "a", "eta")}
    result = FHMD(k=26, innovation="burr", starts=1, params=fixed).fit(durations)
    exact = FHMD(k=11, innovation="burr", starts=1, params=fixed).fit(durations)
    assert result.model.k == 26 and result.statistics["filtered chains"] < 11
    assert result.params == pytest.approx(exact.params, rel=1e-3)


def test_the_top_of_the_range_is_noted(durations):
    result = FHMD(k=[1, 2], innovation="burr", starts=1).fit(durations)
    assert "k = 2 is the top of its range; a larger k may fit better" in result.notes


@pytest.mark.parametrize("model", [FHMD(k=2), FHMD(k=2, jumps=2), MSMD(k=2)])
def test_durations_without_regimes_fit_no_worse_than_their_own_law(model):
    durations = np.random.default_rng(5).exponential(3.0, 300)
    result = model.with_settings(starts=1).fit(durations)
    assert result.loglik > -len(durations) * (1 + np.log(durations.mean())) - 1e-2
    json.dumps([result.params, result.std_errors, result.statistics], allow_nan=False)
