"""The ACD with generalised F errors."""

import json

import numpy as np
import polars as pl
import pytest

from intertick.innovations.genf_coordinates import NESTED
from intertick.models import ACD
from tests.innovations.reference import scipy_law
from tests.models.acd.reference import literal_psi, literal_terms

RECURSION = {"omega": 0.1, "alpha": [0.1], "beta": [0.8]}
LAW = {"a": 1.5, "m": 1.8, "eta": 0.4}


def flat(params):
    return np.hstack(list(params.values())).astype(float)


def test_ibm_runs_to_the_generalised_gamma_as_in_acdm(data):
    durations = pl.read_csv(data / "ibm-1990-durations.csv")[:, -1]
    acdm = json.loads((data / "ibm-1990-durations.acdm.json").read_text())["ACD(1,1)-gengamma"]
    result, limit = (ACD(innovation=name).fit(durations) for name in ("genf", "gengamma"))
    assert result.converged and result.params["eta"] == 0 and result.std_errors["eta"] is None
    assert any("generalised gamma limit" in note for note in result.notes)
    assert result.loglik == pytest.approx(acdm["best_loglik"], abs=0.001)
    assert result.loglik == pytest.approx(limit.loglik, abs=1e-6)
    for ours, theirs in (("a", "gamma"), ("m", "kappa")):
        assert result.params[ours] == pytest.approx(acdm["params"][theirs], rel=0.005)
        assert result.std_errors[ours] == pytest.approx(limit.std_errors[ours], rel=1e-3)


def test_it_recovers_simulated_parameters():
    truth = RECURSION | LAW
    result = ACD(innovation="genf").fit(ACD(innovation="genf", params=truth).simulate(20_000, 1))
    errors = flat(result.std_errors)
    assert result.converged and not result.notes
    assert (abs(flat(result.params) - flat(truth)) < 3 * errors).all()
    assert (errors < 0.15 * flat(truth)).all()


def test_likelihood_errors_and_forecasts_are_the_literal_ones():
    values = ACD(innovation="genf", params=RECURSION | LAW).simulate(1500, 2)
    result = ACD(innovation="genf", params=RECURSION).fit(values)
    model, point = result.model, np.array([result.params[name] for name in LAW])
    assert result.loglik == pytest.approx(literal_terms(model, values).sum(), abs=1e-7)
    errors = values / np.array(literal_psi(model, values)[:-1])
    np.testing.assert_allclose(model.pit(values), scipy_law("genf", model.params).cdf(errors))

    def loglik(at):
        return scipy_law("genf", dict(zip(LAW, at, strict=True))).logpdf(errors).sum()

    steps = 1e-4 * np.eye(3)
    curvature = [
        [
            sum(s * t * loglik(point + s * g + t * h) for s in (-1, 1) for t in (-1, 1))
            for g in steps
        ]
        for h in steps
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(-np.array(curvature) / 4e-8)))
    np.testing.assert_allclose([result.std_errors[name] for name in LAW], expected, rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "law"),
    [("lognormal", {"sigma": 1.0}), ("burr", {"a": 1.5, "eta": 1.0}), ("gamma", {"shape": 0.3})],
)
def test_it_fits_no_worse_than_any_law_that_it_nests(name, law):
    for seed in range(2):
        values = ACD(innovation=name, params=RECURSION | law).simulate(150, seed)
        best = max(ACD(innovation=other).fit(values).loglik for other in NESTED)
        assert ACD(innovation="genf").fit(values).loglik > best - 1e-4


def test_fixing_parameters_gives_the_nested_laws_fit():
    values = ACD(innovation="genf", params=RECURSION | LAW).simulate(1000, 3)
    for fixed, name in (
        ({"m": 1}, "burr"),
        ({"eta": 0}, "gengamma"),
        ({"a": 1, "eta": 0}, "gamma"),
    ):
        nested = ACD(innovation=name).fit(values)
        found = ACD(innovation="genf", params=fixed).fit(values)
        assert found.loglik == pytest.approx(nested.loglik, abs=1e-5)
        assert found.n_estimated == nested.n_estimated
