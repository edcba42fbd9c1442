import numpy as np
import pytest
from scipy.stats import binomtest

from intertick.evaluation.risk.breach_tests import clustering_test, rate_test, shortfall_test
from tests.evaluation.true_risk import rejections


@pytest.mark.parametrize("jumps", [False, True])
def test_a_right_forecast_is_rejected_about_one_time_in_twenty(jumps):
    # With 600 runs a share's standard error is 0.009.
    assert rejections(600, 3000, 12, jumps=jumps) == pytest.approx([0.05] * 3, abs=0.027)


@pytest.mark.parametrize(
    ("fault", "test"),
    [({"limit": 0.85}, 0), ({"limit": 1.2}, 0), ({"swing": 0.4}, 1), ({"excess": 0.6}, 2)],
)
def test_each_test_finds_its_own_fault(fault, test):
    assert rejections(40, 3000, 12, **fault)[test] > 0.85


@pytest.mark.parametrize("count", [80, 112, 125])
def test_without_overlap_the_rate_test_is_the_binomial_one(count):
    breaches = np.random.default_rng(0).permutation(np.arange(10_000) < count).astype(float)
    exact = binomtest(count, 10_000, 0.01).pvalue
    assert rate_test(np.append(breaches, [np.nan] * 5000), 0.01, 1) == pytest.approx(exact, rel=0.2)


def test_too_little_evidence_gives_no_p_value_but_a_gross_excess_does():
    assert rate_test(np.zeros(1200), 0.01, 12) is None
    assert rate_test(np.arange(1200) % 60 < 12, 0.01, 12) < 0.001
    assert clustering_test(np.zeros(1200), 12) is None
    assert shortfall_test(np.full(1200, np.nan), 12) is None
