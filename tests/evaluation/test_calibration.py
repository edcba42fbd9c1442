"""The model that made the data passes at the nominal rate, and a wrong one fails."""

import pytest

from benchmarks.calibration_tests import NEW_YORK, acd, fixed_models, rejections

# Of 40 right models, a 5% test rejects more than 7 less than once in a thousand runs.
SYMBOLS, MOST = 40, 7 / 40


def test_each_test_finds_its_own_kind_of_fault():
    models = {"true": acd(5, 0.7), "law": acd(5), "dynamics": acd(5, 0.7, alpha=0)}
    rates = rejections(fixed_models(models, SYMBOLS, ["1s", "10s"]), 1500, "1ms")
    assert max(rates["true"].values()) <= MOST
    assert 0 < sum(rates["true"].values()) / 4 < 0.1
    assert min(rates["law"][test] for test in ("chi-square", "coverage")) == 1
    assert rates["law"]["calibration"] > 0.5
    assert rates["dynamics"]["Ljung-Box"] > 0.9


@pytest.mark.parametrize(
    ("true", "wrong", "settings", "stamps"),
    [
        (acd(10, alpha=0.03), acd(10, 0.7, 0.03), {"horizons": ["1s", "10s"]}, "1s"),
        (acd(10, 3.0, 0.03), acd(10, 2.0, 0.03), {"horizons": ["7500ms", "12500ms"]}, "1s"),
        (acd(3600, 0.7), acd(3600), {"horizons": ["10m", "1h"], "session": NEW_YORK}, "1ms"),
    ],
    ids=[
        "whole seconds with ties",
        "whole seconds without",
        "every eighth spell cut short by the close",
    ],
)
def test_what_the_data_hide_does_not_count_against_a_model(true, wrong, settings, stamps):
    models = fixed_models({"true": true, "wrong": wrong}, SYMBOLS, **settings)
    rates = rejections(models, 1500, stamps)
    assert max(rates["true"].values()) <= MOST
    assert rates["wrong"]["chi-square"] == 1
