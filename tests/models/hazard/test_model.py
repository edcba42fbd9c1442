"""The hazard model as its users meet it."""

import numpy as np
import pytest

import intertick as it
from intertick.errors import FitError, InputError
from intertick.estimation.spells import Spells
from intertick.models import Hazard
from intertick.models.filter import Request
from intertick.models.series import trace
from tests.markets import config, market


def clustered(n, seed=0):
    """Log durations that follow a slow level, with bursts that tend to go on."""
    random, level, burst, values = np.random.default_rng(seed), 0.0, False, []
    for _ in range(n):
        level = 0.97 * level + 0.15 * random.standard_normal()
        burst = random.random() < (0.6 if burst else 0.25)
        values.append(random.exponential(0.01 if burst else np.exp(level)))
    return np.array(values)


def gain(model, values, split):
    """The mean log score after `split`, less that of the histogram of the values before it."""
    events, bins = Spells.from_values(values).events, np.searchsorted(model.bounds, values)
    _, logs = trace(model.build_filter(Request()), events, np.array(model.bounds))
    masses = -np.diff(np.exp(logs[:-1]), prepend=1, append=0)[np.arange(len(values)), bins]
    return np.log(masses / (np.bincount(bins[:split]) / split)[bins])[split:].mean()


@pytest.fixture(scope="module")
def fitted():
    return Hazard().fit(clustered(1000))


@pytest.mark.parametrize("seed", range(3))
def test_a_thousand_events_are_enough_to_beat_the_histogram(seed):
    values = clustered(6000, seed)
    assert gain(Hazard().fit(values[:1000]).model, values, 1000) > 0.06


@pytest.mark.parametrize("seed", range(3))
def test_it_loses_next_to_nothing_where_there_is_nothing_to_learn(seed):
    values = np.random.default_rng(seed).exponential(size=6000)
    assert gain(Hazard().fit(values[:1000]).model, values, 1000) > -0.01


def test_it_learns_online_when_the_market_changes():
    values = np.random.default_rng(0).exponential(np.repeat([1.0, 4.0], [2000, 4000]))
    model = Hazard().fit(values[:2000]).model
    assert gain(model, values, 2000) > gain(model.with_settings(adapt=0), values, 2000) + 0.2
    assert model.predict(values)[-1000:].mean() == pytest.approx(4, rel=0.2)


def test_a_pattern_without_noise_is_learned():
    values = np.tile([0.1, 0.1, 5.0, 1.0], 1000)
    result = Hazard().fit(values)
    histogram = result.statistics["mean log score of the histogram"]
    assert result.converged and result.statistics["mean log score"] > 0.05 * histogram


def test_the_unit_of_time_does_not_matter(fitted):
    values = clustered(1000)
    in_microseconds = Hazard().fit(values * 1e6).model.predict(values * 1e6)
    np.testing.assert_allclose(in_microseconds / 1e6, fitted.model.predict(values), rtol=1e-4)


def test_its_simulations_are_what_it_forecasts(fitted):
    values = fitted.model.simulate(20_000, seed=0)
    assert np.mean(values / fitted.model.predict(values)) == pytest.approx(1, abs=0.05)
    assert 0.5 < values.mean() / clustered(1000).mean() < 2


def test_some_parameters_can_be_fixed(fitted):
    bounds, zeros = fitted.model.bounds, np.zeros_like(fitted.params["weights"])
    result = Hazard(bounds=bounds, params={"weights": zeros}).fit(clustered(1000))
    assert result.fixed == ("weights",) and not np.any(result.params["weights"])
    assert result.n_estimated == fitted.n_estimated - zeros.size
    assert (
        result.statistics["mean log score"]
        > result.statistics["mean log score of the histogram"] + 0.03
    )
    assert "fixed" in Hazard(bounds=[1], params={"intercept": [0]}).fit(clustered(99)).summary()


def test_a_complete_model_is_kept_however_little_data_there_is(fitted):
    result = fitted.model.fit([0.5])
    assert result.n_estimated == 0 and result.model == fitted.model


@pytest.mark.parametrize(
    "bounds",
    [1, 200, ["1us", "2us", "1s", "1d"], ["1d"]],
    ids=["one", "most", "empty", "unreached"],
)
def test_any_bounds_give_finite_forecasts(bounds):
    values = clustered(60)
    result = Hazard(bounds=bounds).fit(values)
    means = result.model.predict(values)
    assert result.converged and np.isfinite(means).all() and means.min() > 0


def test_bad_settings_and_data_are_refused_with_the_reason(fitted):
    with pytest.raises(InputError, match="list the bounds"):
        Hazard(params={"intercept": [0.0] * 12})
    with pytest.raises(InputError, match="other bounds"):
        Hazard(bounds=["1s"], scales=fitted.model.scales)
    with pytest.raises(InputError, match="fit again"):
        fitted.model.with_settings(scales=fitted.model.scales.model_dump() | {"gains": [1.0]})
    with pytest.raises(InputError, match="lacks intercept"):
        Hazard().predict([1.0])
    with pytest.raises(InputError, match="lacks scales"):
        fitted.model.with_settings(scales=None).predict([1.0])
    with pytest.raises(FitError, match="only 49 spells"):
        Hazard().fit(clustered(49))
    with pytest.raises(FitError, match="value 2 is 0"):
        Hazard().fit([1.0, 0.0] * 50)


@pytest.mark.parametrize(
    "clock",
    [{"kind": "trade"}, {"kind": "price", "threshold": 0.04}, {"kind": "volume", "threshold": 600}],
    ids=lambda clock: clock["kind"],
)
def test_it_is_calibrated_on_every_duration_clock(clock):
    ticks, horizons = market(symbols=["A"], days=12), {"10s": 10, "1m": 60, "3m": 180}
    settings = config(clock, {"kind": "hazard"}, horizons=list(horizons))
    models = it.fit(ticks, settings, end="2024-03-13")
    engine = it.Engine(models)
    records = engine.process(ticks)["f"]
    later = records.tail(len(records) * 3 // 5)
    waits = later["duration"].shift(-1)
    for name, seconds in horizons.items():
        p, within = later[f"p_within_{name}"], (waits <= seconds).cast(float)
        assert (p - within).mean() == pytest.approx(0, abs=0.025)
    assert ((later["expected_duration"] - waits) ** 2).mean() < 0.95 * waits.var()

    state = engine.state("A", "f")
    survivor = np.prod(1 - np.array(state["bin_hazards"][: state["bounds"].index(60) + 1]))
    assert records["p_within_1m"][-1] == pytest.approx(1 - survivor)
