"""Shared fits of small simulated markets, and how they serve symbols that they never saw."""

import numpy as np
import pytest

from intertick.errors import FitError, InputError
from intertick.estimation.market import Market
from intertick.estimation.spells import Spells
from intertick.models import ACD, Hazard, binned
from intertick.models.filter import Request
from intertick.models.hazard.shared import fitting, inputs, sample
from intertick.models.hazard.shared.bounds import place_bounds
from intertick.models.hazard.shared.model import SharedHazard
from intertick.models.series import new_state, trace

CLUSTERED = ACD(params={"omega": 0.05, "alpha": [0.2], "beta": [0.75]})


def market_of(*series):
    return Market.of([Spells.from_values(each) for each in series])


def fit(*series, **settings):
    return SharedHazard.fit_market(Hazard(**settings), market_of(*series), Request())


def scores(model, durations):
    events, bounds = Spells.from_values(durations).events, np.array(model.bounds)
    survivors = np.exp(trace(model.build_filter(Request()), events, bounds)[1][:-1])
    masses = -np.diff(survivors, prepend=1, append=0)
    return np.log(masses[np.arange(len(durations)), binned.bins_of(bounds, durations)])


def running_histogram_scores(bounds, durations):
    """Each bin starts with half a spell."""
    hits = np.eye(len(bounds) + 1)[binned.bins_of(bounds, durations)]
    counts = hits.cumsum(axis=0) - hits + 0.5
    return np.log((counts * hits).sum(axis=1) / counts.sum(axis=1))


@pytest.fixture(scope="module")
def model():
    paces = np.geomspace(0.3, 30, 6)
    return fit(*(pace * CLUSTERED.simulate(1500, seed) for seed, pace in enumerate(paces))).model


def test_an_unseen_symbol_does_as_well_as_with_its_own_fit(model):
    durations = 2 * CLUSTERED.simulate(4500, 10)
    own = Hazard(bounds=model.bounds).fit(durations[:1500]).model
    theirs, ours = scores(own, durations)[1500:], scores(model, durations[1500:])
    histogram = running_histogram_scores(model.bounds, durations)[1500:]
    assert ours.mean() > theirs.mean() > histogram.mean() + 0.05


def test_the_means_follow_each_symbols_own_pace(model):
    packed = model.build_filter(Request(steps=(1, 50)))
    for pace in (0.05, 200):
        durations, (state, work), totals = (
            pace * CLUSTERED.simulate(3000, 11),
            new_state(packed),
            [],
        )
        for event in Spells.from_values(durations).events[:-1]:
            packed.kernels.step(packed.theta, state, work, event)
            totals.append(
                [packed.kernels.time_to(packed.theta, state, work, 0.0, n) for n in (1, 50)]
            )
        ratios = np.mean(totals[200:], axis=0) / durations[200:].mean()
        assert ratios == pytest.approx([1, 50], rel=0.2)


UNLIKE = {
    "alternating": lambda r, n: np.where(np.arange(n) % 2, 0.05, 20) * r.exponential(size=n),
    "bursts": lambda r, n: r.choice([1e-5, 3e-3, 50], n) * r.lognormal(0, 0.5, n),
    "metronome": lambda r, n: np.full(n, 5.0),
    "very fast": lambda r, n: r.exponential(1e-3, n),
    "very slow": lambda r, n: r.exponential(3000, n),
}


@pytest.mark.parametrize("kind", UNLIKE)
@pytest.mark.parametrize("is_broken", [False, True], ids=["fitted", "random_and_frozen"])
def test_an_unlike_symbol_soon_does_no_worse_than_its_running_histogram(model, kind, is_broken):
    random = np.random.default_rng(0)
    if is_broken:
        params = {p.name: random.normal(0, 1, p.shape) for p in model.parameters()}
        model = model.with_settings(params=params, adapt=0)
    durations = UNLIKE[kind](random, 3000)
    lead = np.cumsum(scores(model, durations) - running_histogram_scores(model.bounds, durations))
    assert lead.min() > -20
    assert (lead[-1] - lead[100]) / 2900 > -0.002


def test_a_symbol_that_changes_its_ways_falls_back_and_returns(model):
    frozen, usual = model.with_settings(adapt=0), CLUSTERED.simulate(1000, 12)
    packed, weights = frozen.build_filter(Request()), []
    state, work = new_state(packed)
    for durations in (usual, np.tile([0.1, 0.1, 5.0], 100), usual):
        for event in Spells.from_values(durations).events:
            packed.kernels.step(packed.theta, state, work, event)
        weights.append(frozen.describe_state(packed.theta, state)["histogram_weight"])
    assert weights[0] < 0.01 and weights[1] > 0.99 and weights[2] < 0.01


def test_a_small_market_of_noise_is_not_overfitted():
    random = np.random.default_rng(2)
    result = fit(*(random.exponential(pace, 40) for pace in np.geomspace(1, 30, 10)))
    edges = np.array([0, *result.model.bounds, np.inf])
    truth, losses = np.log(-np.diff(np.exp(-edges / 5)).clip(max=-1e-300)), []
    for durations in random.exponential(5, (20, 200)):
        best = truth[binned.bins_of(result.model.bounds, durations)]
        histogram = running_histogram_scores(result.model.bounds, durations)
        losses.append(
            [np.mean(best - each) for each in (scores(result.model, durations), histogram)]
        )
    ours, theirs = np.mean(losses, axis=0)
    assert result.converged and 0 < ours < theirs


def test_the_sample_is_balanced_and_bounded(monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_CELLS", 1700 * inputs.width(2))
    monkeypatch.setattr(sample, "_MOST_FILTERED", 3000)
    random = np.random.default_rng(3)
    series = random.uniform(0.1, 0.9, 50_000), random.uniform(2, 9, 600), [20.0]
    result = fit(*series, bounds=[1.0, 10.0])
    assert 1400 < result.statistics["spells in the sample"] <= 1700 + len(series)
    _, bins = sample.sample_rows(
        market_of(*series), (1.0, 10.0), result.model.scales.packed((1.0, 10.0)), 1000
    )
    busy, thin, single = np.bincount(bins)
    assert busy == pytest.approx(thin, rel=0.1) and single == 1


def test_a_fit_is_repeatable_and_its_state_does_not_depend_on_the_data(model):
    first, second = (fit(1e-3 * CLUSTERED.simulate(300, 0), [4.0, 5.0]).model for _ in range(2))
    assert first == second
    ours, theirs = (each.build_filter(Request()) for each in (first, model))
    assert (ours.state_label, ours.warm_places) == (theirs.state_label, theirs.warm_places)
    assert ours.state_size == theirs.state_size <= 4500 / 8


@pytest.mark.parametrize("series", [[[1.0] * 60], [[3.0]] * 60, [[1e-9] * 40, [1e7] * 40]])
@pytest.mark.parametrize("settings", [{}, {"bounds": 1, "hidden": 0}])
def test_degenerate_markets_give_usable_forecasts(series, settings):
    means = fit(*series, **settings).model.predict(CLUSTERED.simulate(100, 0))
    assert np.all(np.isfinite(means) & (means > 0))


def test_horizons_replace_the_bounds_that_are_near_them():
    plain, given = place_bounds(12, ()), place_bounds(12, (0.1, 0.8))
    assert (len(plain), plain[0], plain[-1]) == (12, 0.0005, 1500.5)
    assert (set(given) - set(plain), set(plain) - set(given)) == ({0.1, 0.8}, {0.1135})
    assert place_bounds((1.0, 5.0), (1.1,)) == (1.0, 1.1, 5.0)


def test_what_cannot_be_shared_is_refused(model):
    with pytest.raises(FitError, match="only 49 spells in all symbols together"):
        fit([1.0] * 40, [2.0] * 9)
    with pytest.raises(InputError, match="the scales are for other bounds"):
        model.with_settings(bounds=[1.0, 2.0])
