from functools import reduce

import numpy as np
import pytest
from scipy.integrate import quad

from intertick.errors import FitError, InputError
from intertick.models import FHMD, MSMD
from intertick.models.hamilton.chains import advance
from tests.models.hamilton.literal import CHAINS, IBM, JUMPS, LAWS, MULTIFRACTAL, Dense, Live


def build(kind, law, k=4):
    if kind == "msmd":
        return MSMD(k=k, innovation=law, params=MULTIFRACTAL | LAWS[law])
    jumps = JUMPS if kind == "jumps" else {}
    return FHMD(k=k, jumps=len(jumps), innovation=law, params=CHAINS | jumps | LAWS[law])


every_model = pytest.mark.parametrize(
    "model",
    [
        pytest.param(build(kind, law), id=f"{kind}-{law}")
        for kind in ("fhmd", "jumps", "msmd")
        for law in LAWS
    ],
)


@pytest.mark.parametrize("k", range(1, 11))
def test_butterflies_are_the_kronecker_product(k):
    rng = np.random.default_rng(k)
    switches, x = rng.random(k), rng.random(2**k)
    dense = reduce(np.kron, [np.array([[1 - s, s], [s, 1 - s]]) for s in switches[::-1]])
    expected = 3 * dense @ x
    advance(switches / (1 - switches), x, 3.0)
    np.testing.assert_allclose(x, expected, rtol=1e-13)


def assert_matches_dense(model, durations):
    dense, states = Dense(model), 2**model.k
    loglik, beliefs = dense.run(durations)
    state = model.state_after(durations)
    assert model.fit(durations).loglik == pytest.approx(loglik, abs=1e-10)
    np.testing.assert_allclose(model.predict(durations), beliefs[:-1] @ dense.means, rtol=1e-10)
    chains_only = beliefs[-1].reshape(-1, states).sum(axis=0)
    np.testing.assert_allclose(state["probabilities"], chains_only, rtol=1e-10)
    np.testing.assert_allclose(state["regimes"], beliefs[-1] @ dense.slow, rtol=1e-10)


@every_model
def test_filter_matches_a_dense_hamilton_filter(model):
    assert_matches_dense(model, model.simulate(300, seed=1))


@pytest.mark.parametrize("k", [1, 2, 3, 8])
@pytest.mark.parametrize("kind", ["fhmd", "msmd"])
def test_filter_matches_at_other_sizes(kind, k):
    model = build(kind, "burr", k)
    assert_matches_dense(model, model.simulate(300, seed=2))


@pytest.mark.parametrize("changes", [{"eta": 1e-4}, {"p": 0.3}, {"p": 0.5}])
def test_filter_matches_at_unusual_parameters(changes):
    model = FHMD(k=3, innovation="burr", params=IBM | changes)
    loglik, beliefs = Dense(model).run(durations := model.simulate(100, seed=3))
    assert model.fit(durations).loglik == pytest.approx(loglik, rel=1e-9)
    np.testing.assert_allclose(model.state_after(durations)["probabilities"], beliefs[-1], 1e-9)


@every_model
def test_forecasts_are_those_of_the_mixture(model):
    durations, season, wait = model.simulate(40, seed=4), 2.5, 3.0
    dense, live = Dense(model), Live(model, season * durations, season=season)
    belief = dense.run(durations)[1][-1]
    for x in (0.01, 1.0, 8.0, 200.0):
        expected = np.log(dense.survivor(belief, x))
        assert live.log_survivor(season * x) == pytest.approx(expected, rel=1e-9)
    early = belief @ dense.law.cdf(1e-7 / dense.means)
    assert live.log_survivor(season * 1e-7) == pytest.approx(np.log1p(-early), rel=1e-9, abs=0)

    survival = dense.survivor(belief, wait)
    waited = belief * dense.law.sf(wait / dense.means) / survival
    left = quad(lambda x: dense.survivor(belief, x), wait, np.inf, epsrel=1e-7)[0] / survival
    for n in (1, 2, 7):
        fresh = belief @ dense.means + dense.later(belief, n)
        assert live.time_to(n) == pytest.approx(season * fresh, rel=1e-10)
        after_wait = left + dense.later(waited, n)
        assert live.time_to(n, season * wait) == pytest.approx(season * after_wait, rel=1e-6)


@every_model
@pytest.mark.parametrize("shock", [1e-200, 1e-9, 6e5, 1e200])
def test_forecasts_survive_a_spell_at_which_every_density_underflows(model, shock):
    state = model.state_after([1.0, shock, shock])
    assert state["probabilities"].sum() == pytest.approx(1) and state["probabilities"].min() > 0
    assert (state["regimes"][0] > 0.5) == (shock > 1)
    live = Live(model, [1.0, shock])
    tails = [live.log_survivor(x) for x in np.logspace(-12, 12, 25)]
    assert np.all(np.isfinite(tails)) and np.all(np.diff(tails) <= 0)
    assert 0 < live.time_to(1, 6e5) < live.time_to(7, 6e5) < np.inf


def test_folding_the_papers_fit_changes_forecasts_by_less_than_the_tolerance_squared():
    folded = FHMD(k=26, innovation="burr", params=IBM)
    durations = folded.simulate(1500, seed=5)
    # Chain 15 is 3e-6 high, so it and those after it change nothing at this precision.
    exact = FHMD(k=14, tolerance=0, innovation="burr", params=IBM)
    np.testing.assert_allclose(folded.predict(durations), exact.predict(durations), rtol=1e-6)
    ours, theirs = Live(folded, durations), Live(exact, durations)
    for x in (0.01, 1, 10):
        assert np.exp(ours.log_survivor(x)) == pytest.approx(
            np.exp(theirs.log_survivor(x)), abs=1e-6
        )
    state = folded.state_after(durations)
    assert (len(state["probabilities"]), len(state["regimes"])) == (2**9, 26)
    np.testing.assert_allclose(
        state["regimes"][:14], exact.state_after(durations)["regimes"], atol=1e-3
    )
    assert ours.packed.fields[-1] == "regime_26"


def test_a_state_that_would_not_fit_is_refused_with_advice():
    model = FHMD(k=30, params=CHAINS | {"theta_c": 0.95})
    durations = model.simulate(100, seed=6)
    with pytest.raises(InputError, match=r'2\^30 .* `tolerance` .* forecast = "linear"'):
        model.predict(durations)
    assert model.fit(durations).loglik is None
    with pytest.raises(FitError, match="lower k"):
        MSMD(k=[2, 30]).fit(durations)
    with pytest.raises(FitError, match="aml"):
        FHMD(k=30, tolerance=0).fit(durations)
    with pytest.raises(FitError, match="aml"):
        FHMD(k=30, starts=1, params={"c1": 1.5, "theta_c": 0.95}).fit(durations)
