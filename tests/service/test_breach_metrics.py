"""The breach metrics without a broker. test_monitoring.py and test_faults.py use one."""

import numpy as np
import pytest

import intertick as it
from intertick.engine.live.live_models import LiveModels
from intertick.engine.live.records import Breaches
from intertick.engine.model_file import unwrap
from intertick.service.monitoring.metrics import Metrics
from tests.markets import SECOND, ns


def started(models):
    metrics = Metrics(100, "exactly_once")
    metrics.start_forecasters(unwrap(models).forecasters)
    return metrics


def read(metrics, name):
    """None if there is no such series."""
    labels = {"forecaster": "risk", "field": "var99_1m"}
    return metrics.registry.get_sample_value(f"intertick_var_{name}", labels)


def add(metrics, checks, breaches):
    metrics.breaches.add([Breaches("risk", "var99_1m", 0.01, checks, breaches)])


def test_the_counts_are_those_that_a_reader_of_the_records_would_make(models_with_risk):
    """A trade every 15 s, so a check of the one-minute horizon begins and ends at each."""
    random, opens = np.random.default_rng(0), ns("2024-03-11 09:30")
    log_prices = np.cumsum(2e-4 * random.standard_t(2, 1500) + 1e-5)
    ticks = [
        it.Tick("A", opens + 15 * n * SECOND, 100 * np.exp(each), 100.0)
        for n, each in enumerate(log_prices)
    ]
    engine = it.Engine(models_with_risk)
    forecasts = [engine.update(tick)[1] for tick in ticks]
    live, metrics = LiveModels(unwrap(models_with_risk)), started(models_with_risk)
    for first in range(0, len(ticks), 7):
        batch = [*ticks[first : first + 7], it.Tick("no model", opens, 1.0)]
        metrics.breaches.add(live.run_counting_breaches(batch)[1])

    # A horizon is settled by the first tick after its end, so the last one is not.
    returns = (log_prices[4:] - log_prices[:-4])[:-1]
    for field, sign in [("var95_1m", -1), ("var99_1m", -1), ("var99_short_1m", 1)]:
        limits = np.array([forecast[field] for forecast in forecasts[: len(returns)]])
        labels, value = {"forecaster": "risk", "field": field}, metrics.registry.get_sample_value
        assert value("intertick_var_checks_total", labels) == len(returns)
        assert value("intertick_var_breaches_total", labels) == (sign * returns > limits).sum() > 0


def test_a_new_model_file_empties_the_rate_but_not_the_counters(models_with_risk, models):
    metrics = started(models_with_risk)
    counters = ("checks_total", "breaches_total", "expected_breaches_total")
    assert [read(metrics, name) for name in (*counters, "breach_rate")] == [0, 0, 0, None]
    add(metrics, 200, 6)
    metrics.start_forecasters(unwrap(models_with_risk).forecasters)
    assert [read(metrics, name) for name in (*counters, "breach_rate")] == [200, 6, 2, None]
    add(metrics, 100, 1)
    assert read(metrics, "breach_rate") == 0.01

    metrics.start_forecasters(unwrap(models).forecasters)
    add(metrics, 100, 1)  # from a partition that has yet to switch
    assert read(metrics, "checks_total") is None


@pytest.mark.parametrize("batch", [20, 400, 2000])
def test_the_rate_forgets_at_the_same_pace_whatever_the_batch(models_with_risk, batch):
    metrics = started(models_with_risk)
    add(metrics, 10_000, 100)
    for _ in range(2000 // batch):
        add(metrics, batch, batch // 10)
    # 2,000 checks are five windows.
    assert 0.1 - read(metrics, "breach_rate") == pytest.approx(0.09 * np.exp(-5), rel=0.01)


def test_a_risk_forecaster_has_no_calibration_series(models_with_risk):
    value = started(models_with_risk).registry.get_sample_value
    assert value("intertick_calibration_samples", {"forecaster": "f"}) == 0
    assert value("intertick_calibration_samples", {"forecaster": "risk"}) is None
