"""The objective, its gradient and the climb."""

import numpy as np
import pytest
from scipy.special import expit

from intertick.models import Hazard
from intertick.models.hazard import fitting, likelihood, prior
from intertick.models.hazard.features import BIN_COUNT, COUNT
from tests.models.hazard import literal

BINS = 4
SHAPES = {p.name: p.shape for p in Hazard(bounds=BINS, hidden=3).parameters()}


def random_values(random, width):
    return {name: random.normal(0, width, shape) for name, shape in SHAPES.items()}


def drawn(random, n, values):
    """Correlated inputs, and bins that follow from them under these weights."""
    inputs = random.normal(0, 0.8, (n, COUNT + BIN_COUNT * BINS)) + random.normal(0, 0.6, (n, 1))
    inputs = inputs.astype(np.float32)
    ends = random.random((n, BINS)) < expit(literal.logits(inputs, values) - 1)
    bins = np.column_stack([ends, np.ones(n)]).argmax(axis=1)
    usual = np.array([np.mean(bins[bins >= k] == k) for k in range(BINS)])
    return inputs, bins, likelihood.Sample(inputs, bins, usual)


def test_the_score_and_its_gradient_are_those_of_the_literal_network():
    random = np.random.default_rng(0)
    values = random_values(random, 0.1)
    inputs, bins, sample = drawn(random, 2500, values)

    def score(**changes):
        return literal.log_score(literal.logits(inputs, values | changes), bins)

    total, slopes = likelihood.log_score(sample, values)
    assert total == pytest.approx(score(), rel=1e-6)
    for name, value in values.items():
        step = random.normal(0, 1e-6, value.shape)
        rise = (score(**{name: value + step}) - score(**{name: value - step})) / 2
        assert np.sum(slopes[name] * step) == pytest.approx(rise, rel=1e-4), name


def test_the_gradient_in_the_climbs_coordinates_matches_differences():
    random = np.random.default_rng(1)
    _, _, sample = drawn(random, 500, random_values(random, 0.1))
    coordinates, slopes = prior.Coordinates(sample, SHAPES, 0.7), random_values(random, 10)

    def loss(point):
        score = sum(np.sum(slopes[name] * v) for name, v in coordinates.values(point).items())
        return coordinates.loss(point, score, slopes)

    point = random.normal(size=len(coordinates.start()))
    differences = [(loss(point + e)[0] - loss(point - e)[0]) / 2 for e in np.eye(len(point))]
    np.testing.assert_allclose(loss(point)[1], differences, atol=1e-8)


def test_the_climb_comes_close_to_the_true_network_on_new_data():
    random = np.random.default_rng(2)
    truth = random_values(random, 0.06)
    truth["output_weights"] = np.full(SHAPES["output_weights"], 0.5)
    sample, fresh = (drawn(random, 20_000, truth)[2] for _ in range(2))
    found = fitting.train(sample, SHAPES, {}, 1.0)
    blank = random_values(random, 0) | {"intercept": np.log(sample.usual / (1 - sample.usual))}
    truth["intercept"] -= 1
    worst, ours, best = (likelihood.log_score(fresh, v)[0] for v in (blank, found.values, truth))
    # Maximum likelihood would lose about half a unit for each weight; the prior must do no worse.
    allowed = sum(value.size for value in truth.values()) / 2
    assert found.converged and worst + 2 * allowed < best - allowed < ours < best


def test_the_prior_narrows_when_the_features_say_nothing():
    random = np.random.default_rng(3)
    noise, signal = (drawn(random, 5000, random_values(random, w))[2] for w in (0, 0.05))
    assert prior.prior_strength(noise) < 0.3 and prior.prior_strength(signal) > 0.8
