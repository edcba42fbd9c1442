"""The compiled shared filter and its objective, against their definitions."""

import numpy as np
import pytest

from intertick.estimation.market import Market
from intertick.estimation.spells import EVENT, Spells
from intertick.models import Hazard
from intertick.models.filter import Request
from intertick.models.hazard.likelihood import log_score
from intertick.models.hazard.shared import inputs
from intertick.models.hazard.shared.model import SharedHazard
from intertick.models.hazard.shared.sample import MarketSample, sample_rows
from intertick.models.series import new_state, trace
from tests.models.hazard import literal
from tests.models.hazard.shared import literal_shared

BOUNDS = (0.01, 0.05, 0.3, 1.0, 4.0)


def session(seed, n, lot=100.0, grid=0.01):
    random = np.random.default_rng(seed)
    rows = Spells.from_values(np.exp(random.normal(-1.5, 2, n - 1)).clip(max=12)).events
    steps = 5003 + np.cumsum([0, 1, *random.choice([0, 0, 1, -1, 3, -3], n - 2)])
    rows[:, EVENT.price] = grid * steps
    rows[1:, EVENT.log_return] = np.diff(np.log(steps))
    # The lot leads from the start, so that it never changes.
    lots = np.where(np.arange(n) < 20, 1, random.choice([0.37, 1, 1, 1, 1, 2, 5, 10], n))
    rows[:, EVENT.size], rows[:, EVENT.spread] = lot * lots, random.choice([1, 2, 4], n) / steps
    rows[:, EVENT.next_day_fraction] = np.arange(n) / n
    return rows


@pytest.fixture(scope="module")
def events():
    return session(0, 400)


@pytest.fixture(scope="module")
def fitted():
    market = Market.of([Spells(session(seed, 200)) for seed in (1, 2)])
    return SharedHazard.fit_market(Hazard(bounds=BOUNDS, hidden=3), market, Request()).model


def with_random_weights(model, width, seed=1):
    random = np.random.default_rng(seed)
    return model.with_settings(
        params={p.name: random.normal(0, width, p.shape) for p in model.parameters()}
    )


@pytest.fixture(scope="module")
def literal_inputs(events, fitted):
    return literal_shared.input_rows(events, fitted)


def state_after(packed, events, state=None):
    fresh, work = new_state(packed)
    state = fresh if state is None else state.copy()
    for event in events:
        packed.kernels.step(packed.theta, state, work, event)
    return state


def test_a_fit_sees_the_inputs_as_defined_and_also_cold_starts(events, fitted, literal_inputs):
    market, n = Market.of([Spells(events)]), len(events) - 1
    rows, bins = sample_rows(market, BOUNDS, fitted.scales.packed(BOUNDS), 10**6)
    names = [*inputs.NAMES, *np.repeat([*inputs.BIN_X], len(BOUNDS))]
    for name, ours, theirs in zip(names, rows[:n].T, literal_inputs[0][:-1].T, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5, err_msg=name)
    assert bins[:n].tolist() == literal.bins_of(events, BOUNDS)[1:].tolist()
    ages = rows[n:, inputs.NAMES.index("newness")] ** -2
    assert len(ages) > n / 10 and ages.min() == 1 and np.median(ages) < n / 10


# With the smaller weights the network keeps its lead, and with the larger the histogram takes over.
@pytest.mark.parametrize(("width", "adapt"), [(0.01, 1), (0.01, 5), (0.15, 0), (0.15, 1)])
def test_the_forecasts_are_the_literal_mixture(events, fitted, literal_inputs, width, adapt):
    model = with_random_weights(fitted, width).with_settings(adapt=adapt)
    _, log_survivors = trace(model.build_filter(Request()), events, np.array(BOUNDS))
    masses = -np.diff(np.exp(log_survivors), prepend=1, append=0)
    expected = literal_shared.bin_masses(events, *literal_inputs, model)
    np.testing.assert_allclose(masses, expected, rtol=1e-7, atol=1e-13)


def test_the_score_and_its_gradient_are_those_of_the_literal_network(fitted):
    random, values = np.random.default_rng(0), with_random_weights(fitted, 0.1).parameter_values()
    rows = random.uniform(-1, 1, (2500, inputs.width(len(BOUNDS)))).astype(np.float32)
    bins = random.integers(len(BOUNDS) + 1, size=len(rows))

    def score(**changes):
        base, terms, _ = literal_shared.network(rows.astype(float), values | changes)
        return literal.log_score(base + terms, bins)

    total, slopes = log_score(MarketSample(rows, bins, len(BOUNDS)), values)
    assert total == pytest.approx(score(), rel=1e-6)
    for name, value in values.items():
        step = random.normal(0, 1e-6, value.shape)
        rise = (score(**{name: value + step}) - score(**{name: value - step})) / 2
        assert np.sum(slopes[name] * step) == pytest.approx(rise, rel=1e-4), name


def test_the_units_follow_a_change_of_lot_and_of_price_grid(events, fitted):
    packed, state = fitted.build_filter(Request()), None
    for lot, grid in [(100, 0.01), (0.25, 1e-4), (1000, 1.0)]:
        state = state_after(packed, session(3, 400, lot, grid), state)
        scales = fitted.describe_state(packed.theta, state)["scales"]
        assert (scales["lot"], scales["price_grid"]) == (lot, pytest.approx(grid))


def test_the_units_of_size_and_price_do_not_matter(events, fitted):
    packed = with_random_weights(fitted, 0.02).build_filter(Request())
    means = [trace(packed, each, np.empty(0))[0] for each in (events, session(0, 400, 0.5, 1e-5))]
    np.testing.assert_allclose(*means, rtol=1e-6)


def test_a_warm_start_is_small_and_holds_most_of_what_was_learned(fitted):
    packed, slow = fitted.build_filter(Request()), session(4, 900)
    slow[:, : EVENT.season] *= 30
    values = state_after(packed, slow[:800])[list(packed.warm_places)].astype(np.float32)
    assert len(values) == 13 + 2 * len(BOUNDS)
    slow[800, : EVENT.next_season] = np.nan
    points, warm = np.array(BOUNDS), packed.starting_from(values)
    whole = np.exp(trace(packed, slow, points, 800)[1][:20])
    gaps = [
        np.abs(np.exp(trace(f, slow[800:820], points)[1]) - whole).mean() for f in (warm, packed)
    ]
    assert gaps[0] < gaps[1] / 3


def test_any_finite_warm_start_gives_usable_forecasts(events, fitted):
    packed, random = fitted.build_filter(Request()), np.random.default_rng(5)
    extremes = [0, 1e-45, 1e-9, 0.5, 1, 7, 1e4, 1e15, 3e38]
    for _ in range(300):
        count = len(packed.warm_places)
        values = random.choice(extremes, count) * random.choice([1, 1, -1], count)
        warm = packed.starting_from(values)
        means, log_survivors = trace(warm, events[:30], np.array(BOUNDS))
        assert np.all((means > 0) & np.isfinite(means)), values
        assert np.isfinite(log_survivors).all() and (np.diff(log_survivors) < 0).all(), values
        assert np.isfinite(state_after(warm, events[:30])).all(), values


def test_after_a_refit_a_symbol_keeps_its_record_and_drops_its_corrections(events, fitted):
    old, new = (with_random_weights(fitted, w).build_filter(Request()) for w in (0.15, 0.01))
    before = state_after(old, events[:-1])
    kept, moved = (
        fitted.describe_state(each.theta, state_after(each, events[-1:], before))
        for each in (old, new)
    )
    assert kept["trust"] < 0.5 and moved["trust"] == 1 and moved["histogram_weight"] < 0.05
    assert (moved["scales"], moved["features"]) == (kept["scales"], kept["features"])
