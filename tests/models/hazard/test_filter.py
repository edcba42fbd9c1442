"""The compiled filter against the model's definitions."""

import numpy as np
import pytest
from scipy.integrate import quad

from intertick.estimation.spells import EVENT, Spells
from intertick.models import Hazard, binned
from intertick.models.filter import Request
from intertick.models.hazard import features, mean, passes
from intertick.models.series import trace
from tests.models.hazard import literal

BOUNDS = (0.01, 0.05, 0.3, 1.0, 4.0)


@pytest.fixture(scope="module")
def events():
    """Three sessions with bursts, a halt, a jump, prices off the grid and unknown sizes."""
    random, n = np.random.default_rng(0), 300
    rows = Spells.from_values(np.exp(random.normal(-1.5, 2.5, n - 1))).events
    rows[:, EVENT.price] = 50 + np.cumsum(random.choice([0, 0, 0.01, -0.01, 0.03, -0.02], n))
    rows[:, EVENT.price] += random.choice([0, 0, 0, 0.005, 0.0001], n) + 20 * (np.arange(n) > 250)
    rows[1:, EVENT.log_return] = np.diff(np.log(rows[:, EVENT.price]))
    rows[:, EVENT.size] = [100, *random.choice([0, 37, 100, 100, 100, 200, 250, 1e6], n - 1)]
    rows[:, EVENT.tied_ticks] = random.geometric(0.5, n) - 1
    rows[:, EVENT.tied_size] = 150 * rows[:, EVENT.tied_ticks]
    rows[:, EVENT.ticks] = rows[:, EVENT.tied_ticks] + random.geometric(0.7, n)
    rows[:, EVENT.spread] = random.choice([np.nan, 0, 2e-4, 5e-4], n)
    rows[:, EVENT.next_season] = random.uniform(0.5, 2, n)
    rows[:, EVENT.next_day_fraction] = np.arange(n) % 100 / 100
    rows[150, : EVENT.season] = 1e5
    rows[::100, : EVENT.next_season] = np.nan
    return rows


@pytest.fixture(scope="module")
def model(events):
    """Random weights, so that every input counts."""
    random, blank = np.random.default_rng(1), Hazard(bounds=BOUNDS, hidden=3)
    params = {p.name: random.normal(0, 0.15, p.shape) for p in blank.parameters()}
    return (
        blank.with_settings(params=params, strength=0.8).fit_spells(Spells(events), Request()).model
    )


@pytest.fixture(scope="module")
def raw(events, model):
    return literal.raw_features(events, model)


def test_the_units_are_those_of_the_market(model):
    assert (model.scales.lot, model.scales.price_grid) == (100, 0.01)
    assert model.scales.duration < 10, "one halt must not set the unit of time"


def test_a_fit_sees_the_features_as_defined_at_the_start_of_each_spell(events, model, raw):
    training, chosen = Spells(events), np.r_[0:200, 201:297:3]
    seen = passes.raw_features(model.build_filter(Request()), training, raw.shape[1], chosen)
    expected = raw[np.flatnonzero(training.closed)[chosen] - 1]
    names = [*features.NAMES, *np.repeat([*features.BIN_X], len(BOUNDS))]
    for name, ours, theirs in zip(names, seen.T, expected.T, strict=True):
        assert np.nanstd(theirs) > 0, name
        np.testing.assert_allclose(ours, theirs, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("adapt", [0, 1, 5])
def test_the_forecasts_are_the_network_plus_what_it_learned_online(events, model, raw, adapt):
    model = model.with_settings(adapt=adapt)
    _, log_survivors = trace(model.build_filter(Request()), events, np.array(BOUNDS))
    expected = np.log1p(-literal.bin_hazards(events, raw, model)).cumsum(axis=1)
    np.testing.assert_allclose(log_survivors, expected, rtol=1e-8)


def test_the_reported_likelihood_is_that_of_the_online_forecasts(events, model, raw):
    bins, p = literal.bins_of(events, BOUNDS)[1:], literal.bin_hazards(events, raw, model)[:-1]
    expected = literal.log_score(np.log(p / (1 - p))[bins >= 0], bins[bins >= 0])
    assert model.fit_spells(Spells(events), Request()).loglik == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("scale", [1e-6, 0.05, 1.0, 4.0, 30.0])
@pytest.mark.parametrize(("head", "tail"), [(0.2, 5.0), (1.0, 1.0), (5.0, 0.6)])
def test_the_mean_is_the_area_under_the_survivor(scale, head, tail):
    hazards = scale * np.cumsum([0.3, 1e-6, 0.8, 0.1, 1.5])
    knots = np.log([BOUNDS[0] / np.e**40, *BOUNDS, BOUNDS[-1] * np.e**40])
    logs = np.log([hazards[0] / np.e ** (40 * head), *hazards, hazards[-1] * np.e ** (40 * tail)])

    def integrand(u):
        return np.exp(u - np.exp(np.interp(u, knots, logs)))

    points = [*knots[1:-1], *range(-20, 30, 2)]
    area, _ = quad(integrand, knots[0], knots[-1], points=points, limit=500, epsabs=0, epsrel=1e-11)
    grid = binned.pack_grid(BOUNDS, binned.Ends(head=head, tail=tail))
    work = np.empty(mean.WORK_ROWS * len(BOUNDS))
    assert mean.mean(grid, hazards, work) == pytest.approx(area, rel=1e-9)
