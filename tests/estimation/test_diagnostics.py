import numpy as np
import pytest
from scipy import signal, stats

from intertick.errors import InputError
from intertick.estimation.diagnostics import ljung_box, zero_mean_test


def test_matches_a_case_worked_by_hand():
    # About their mean, 1..5 have autocorrelations 0.4 and -0.1.
    statistic = 5 * 7 * (0.4**2 / 4 + 0.1**2 / 3)
    expected = (statistic, 2, stats.chi2.sf(statistic, 2))
    assert ljung_box([1, 2, 3, 4, 5], 2) == pytest.approx(expected)
    assert ljung_box([1e-200, 2e-200, np.nan, 3e-200, 4e-200, 5e-200], 2) == pytest.approx(expected)


def test_keeps_its_level_on_noise_and_finds_autocorrelation():
    noise = np.random.default_rng(0).normal(size=(500, 400))
    assert stats.kstest([ljung_box(row, 10).p_value for row in noise], "uniform").pvalue > 0.01
    assert ljung_box(signal.lfilter([1], [1, -0.4], noise[0]), 10).p_value < 1e-6


@pytest.mark.parametrize("series", [[], [1.0, 2.0, 4.0], [0.1] * 50, [np.nan] * 50])
def test_a_short_or_constant_series_has_no_verdict(series):
    assert ljung_box(series, 3) == (None, 3, None)


def test_refuses_no_lags():
    with pytest.raises(InputError, match="at least one lag"):
        ljung_box([1.0, 2.0, 3.0], 0)


def test_the_mean_test_is_newey_and_wests():
    series = signal.lfilter([1], [1, -0.5], np.random.default_rng(1).normal(0.1, 1, 400))
    centred = series - series.mean()
    variance = sum(
        (1 - abs(k) / 20) * centred[abs(k) :] @ centred[: 400 - abs(k)] for k in range(-19, 20)
    )
    statistic = series.sum() / np.sqrt(variance)
    expected = statistic, 2 * stats.t.sf(statistic, 30)
    assert zero_mean_test([np.nan, *series]) == pytest.approx(expected)
    assert zero_mean_test(series[:10]) == zero_mean_test([1.0] * 50) == (None, None)


def test_the_mean_test_keeps_its_level_on_overlapping_sums():
    noise = np.random.default_rng(2).normal(size=(1000, 2000))
    sums = signal.lfilter(np.ones(40), [1], noise)
    assert 0.03 < np.mean([zero_mean_test(row, overlap=40).p_value < 0.05 for row in sums]) < 0.08
