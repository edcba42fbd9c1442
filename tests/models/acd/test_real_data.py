import json
from typing import get_args

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from intertick.innovations import Innovation
from intertick.models import ACD
from tests.models.acd.reference import literal_terms

VARIANTS = {"ACD": "linear", "LACD1": "log1", "LACD2": "log2"}
# Our parameters in order, by ACDm's names.
LAWS = {
    "exponential": [],
    "weibull": ["gamma"],
    "burr": ["kappa", "sigma2"],
    "gengamma": ["gamma", "kappa"],
}


@pytest.fixture(scope="module")
def durations(data):
    return np.loadtxt(data / "ibm-1990-durations.csv", skiprows=1)


@pytest.fixture(scope="module")
def trade_durations(data):
    times = pl.read_csv(data / "ibm-2013.csv.gz", try_parse_dates=True)["time"].dt.epoch("ms")
    day, clock = np.divmod(np.unique(times), 86_400_000)
    clock = clock[(day == day[0]) & (clock >= 34_200_000) & (clock < 57_600_000)]
    return np.diff(clock) / 1000


def flat(params):
    return np.hstack(list(params.values()))


def test_matches_acdm(data, durations):
    fits = json.loads((data / "ibm-1990-durations.acdm.json").read_text())
    fits = {title: fit for title, fit in fits.items() if "(1,1)" in title}
    assert len(fits) == 8
    for title, theirs in fits.items():
        name, law = title.split("(1,1)-")
        ours = ACD(variant=VARIANTS[name], innovation=law).fit(durations)
        params, errors, robust = (
            np.array([theirs[key][n] for n in ["omega", "alpha1", "beta1", *LAWS[law]]])
            if theirs[key]
            else None
            for key in ("params", "std_errors", "robust_std_errors")
        )
        assert ours.converged and abs(ours.loglik - theirs["best_loglik"]) < 0.01, title
        assert (np.abs(flat(ours.params) - params) < 0.05 * errors).all(), title
        if robust is not None:
            assert_allclose(flat(ours.robust_std_errors), robust, rtol=0.005, err_msg=title)
        if name != "LACD2":  # see the next test
            assert_allclose(flat(ours.std_errors), errors, rtol=0.03, err_msg=title)


@pytest.mark.parametrize("law", ["exponential", "weibull"])
def test_log2_errors_match_the_literal_hessian(durations, law):
    """ACDm's plain errors of ω and β are 18% to 48% above these, though its robust ones agree."""
    result = ACD(variant="log2", innovation=law).fit(durations)

    def loglik(shift):
        params = result.model._space().unflatten(flat(result.params) + shift)
        return literal_terms(result.model.with_settings(params=params), durations).sum()

    steps = 1e-4 * np.eye(result.n_estimated)
    hessian = [
        [loglik(a + b) - loglik(a - b) - loglik(b - a) + loglik(-a - b) for a in steps]
        for b in steps
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / -4e-8)))
    assert_allclose(flat(result.std_errors), expected, rtol=0.002)


@pytest.mark.parametrize("variant", VARIANTS.values())
def test_every_law_converges_on_millisecond_trades(trade_durations, variant):
    fits = {
        law: ACD(variant=variant, innovation=law).fit(trade_durations)
        for law in get_args(Innovation)
    }
    assert all(fit.converged for fit in fits.values())
    nested = {
        "gengamma": ["lognormal", "weibull", "gamma"],
        "burr": ["weibull"],
        "weibull": ["exponential"],
        "gamma": ["exponential"],
    }
    for law, special_cases in nested.items():
        assert fits[law].loglik > max(fits[case].loglik for case in special_cases) - 0.05
    assert "lognormal limit" in fits["gengamma"].summary()
