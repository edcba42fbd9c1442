import numpy as np
import pytest
from scipy import signal, stats

from intertick.errors import InputError
from intertick.estimation.diagnostics import ljung_box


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
