import numpy as np
import pytest
from scipy import integrate

from intertick.estimation.spells import EVENT, Spells
from intertick.models import SACPH
from intertick.models.filter import Request
from intertick.models.sacph import kernels
from intertick.models.series import new_state, trace
from tests.models.sacph.reference import BOUNDS, censor, example

REQUEST = Request(quantiles=(0.05, 0.5, 0.95), steps=(2, 10, 60))
NAMES = ["season", "size", "return", "spread"]


def after(model, events):
    packed = model.build_filter(REQUEST)
    arrays = (packed.theta, *new_state(packed))
    for event in events:
        packed.kernels.step(*arrays, event)
    return arrays


@pytest.mark.parametrize("eta", [None, 0.5])
@pytest.mark.parametrize("history", [[], [0.01] * 30, [50.0] * 30])
def test_the_mean_and_quantiles_agree_with_the_survivor(eta, history):
    arrays = after(example(eta), Spells.from_values(history).events)
    for wait in (0.0, 0.7):
        reached = kernels.log_survivor(*arrays, wait)
        area = integrate.quad(
            lambda t, w=wait, r=reached: np.exp(
                t + kernels.log_survivor(*arrays, w + np.exp(t)) - r
            ),
            -30,
            12,
            points=np.log(BOUNDS[wait < BOUNDS] - wait),
        )
        assert kernels.time_to(*arrays, wait, 1) == pytest.approx(area[0], rel=1e-7)
    for j, level in enumerate(REQUEST.quantiles):
        found = kernels.log_survivor(*arrays, kernels.quantile(*arrays, j))
        assert found == pytest.approx(np.log1p(-level))


@pytest.mark.parametrize(
    "model",
    [example(), example(0.8, (0.98,), (-0.92,)), example(None, (0.5, 0.4), (-0.3, -0.35))],
    ids=["(1,1)", "Burr II", "(2,2)"],
)
@pytest.mark.parametrize(("history", "wait"), [([0.01] * 4, 0.0), ([9.0] * 3, 0.0), ([1.0], 3.0)])
def test_time_to_later_events_matches_simulation(model, history, wait):
    theta, state, work = after(model, Spells.from_values(history).events)
    levels = np.random.default_rng(0).random((6000, 60))
    passed = -np.expm1(kernels.log_survivor(theta, state, work, wait))
    levels[:, 0] = passed + (1 - passed) * levels[:, 0]
    for path in levels:
        kernels.draw_series(theta, state.copy(), work, np.empty((60, 0)), path)
    for n in REQUEST.steps:
        totals = levels[:, :n].sum(axis=1) - wait
        allowed = 0.02 * totals.mean() + 3 * totals.std() / len(totals) ** 0.5
        assert kernels.time_to(theta, state, work, wait, n) == pytest.approx(
            totals.mean(), abs=allowed
        )


@pytest.fixture(scope="module")
def stream():
    """Events whose spells depend on all four covariates, and those covariates as a matrix."""
    rng, n = np.random.default_rng(1), 6000
    season, size = rng.lognormal(0, 0.4, n), rng.integers(1, 2000, n)
    change, spread = rng.normal(0, 1e-4, n), rng.uniform(1e-4, 4e-4, n)
    z = np.column_stack([np.log(season), np.log(size), 1e4 * np.abs(change), 1e4 * spread])
    x = example(gamma=(0.8, -0.1, -0.3, 0.2)).simulate(n, seed=2, covariates=z)
    events = Spells.from_values(x).events
    events[1:, [EVENT.lower, EVENT.upper]] = np.column_stack(censor(x, 0.1, rng))
    columns = [EVENT.next_season, EVENT.size, EVENT.log_return, EVENT.spread]
    events[:-1, columns] = np.column_stack([season, size, change, spread])
    return events, z, SACPH(bounds=BOUNDS, covariates=NAMES).fit_spells(Spells(events), REQUEST)


def test_stream_covariates_are_those_known_when_the_spell_starts(stream):
    events, z, result = stream
    assert result.params["gamma"] == pytest.approx([0.8, -0.1, -0.3, 0.2], abs=0.06)
    given = {"upper": events[1:, EVENT.upper], "covariates": z}
    means, log_survivors = trace(result.model.build_filter(REQUEST), events, BOUNDS)
    expected = result.model.probabilities(events[1:, EVENT.lower], **given)
    assert -np.expm1(log_survivors[:-1]) == pytest.approx(expected, rel=1e-12)
    assert means[:-1] == pytest.approx(result.model.predict(events[1:, EVENT.lower], **given))


def test_wild_covariates_are_held_to_their_training_range(stream):
    events, z, result = stream
    event = events[0].copy()
    event[[EVENT.size, EVENT.log_return, EVENT.spread]] = 0, -0.7, np.nan
    state = after(result.model, [event])[1]
    assert state[2:] == pytest.approx([0, z[:, 2].max() - z[:, 2].mean(), 0])


def test_the_season_is_a_covariate_by_default_and_horizons_are_bounds(stream):
    fitted = SACPH(bounds=3).fit_spells(Spells(stream[0]), Request(horizons=(0.3, 7.0))).model
    assert fitted.covariates == ("season",)
    assert {0.3, 7.0} < set(fitted.bounds)
    assert SACPH().fit_spells(Spells.from_values(stream[0][1:, 0]), REQUEST).model.covariates == ()


def test_an_unused_seasonality_is_noted(stream):
    assert "no effect" in example().fit_spells(Spells(stream[0]), REQUEST).summary()
    assert "no effect" not in stream[2].summary()


def test_later_spells_keep_the_season_and_drop_other_covariates():
    model = example(alpha=(), beta=(), gamma=(0.8, 0.3), covariates=["season", "size"])
    event = Spells.from_values([]).events[0]
    event[[EVENT.next_season, EVENT.size]] = 2.0, 0.0
    usual = kernels.time_to(*after(model, [event]), 0.0, 1)
    event[EVENT.size] = 100
    arrays = after(model, [event])
    assert kernels.time_to(*arrays, 0.0, 10) - kernels.time_to(*arrays, 0.0, 1) == pytest.approx(
        9 * usual
    )


@pytest.mark.parametrize("eta", [None, 0.05])
def test_an_explosive_recursion_still_gives_usable_forecasts(eta):
    model = example(eta, alpha=(0.5,), beta=(-3.0,), ends={"head": 0.2, "tail": 0.2})
    arrays = after(model, [])
    for event in Spells.from_values([1e-9, 6e5, 1.0] * 30).events:
        kernels.step(*arrays, event)
        times = [kernels.time_to(*arrays, wait, n) for wait in (0.0, 6e5) for n in (1, 60)]
        times += [kernels.quantile(*arrays, j) for j in range(3)]
        assert np.isfinite(times).all()
        assert min(times) > 0
