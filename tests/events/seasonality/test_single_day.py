import numpy as np
import pytest

from benchmarks.seasonality_simulation import (
    PATTERNS,
    SIZES,
    autocovariance_sum,
    optimal_bandwidth,
    study,
)
from intertick.errors import FitError, InputError
from intertick.events.seasonality import diurnal_pattern


def test_the_studys_noise_level_is_the_papers():
    assert autocovariance_sum(0.09, 0.87) == pytest.approx(11.78, abs=0.005)
    assert autocovariance_sum(0.14, 0.82) == pytest.approx(27.0, abs=0.05)


def test_bandwidth_and_curve_improve_with_the_sample():
    case = PATTERNS["one hump"], 0.09, 0.87
    distances, errors = [], []
    for size in SIZES:
        bandwidths, error, _ = study(*case, size, runs=30)
        distances.append(np.sqrt(np.mean((bandwidths - optimal_bandwidth(*case, size)) ** 2)))
        errors.append(error)
    assert distances[0] > distances[1] > distances[2]
    assert distances[2] < 0.2 * optimal_bandwidth(*case, SIZES[2])
    assert errors[0] > errors[1] > errors[2]


def test_adjusting_removes_the_bias_of_the_acd_fit():
    _, _, fits = study(PATTERNS["two humps"], 0.09, 0.87, 32_000, runs=5, fits=5)
    _, unadjusted, adjusted = fits.mean(axis=0)
    np.testing.assert_allclose(adjusted, [0.09, 0.87], atol=0.007)
    assert unadjusted.sum() > 0.98


def test_the_pattern_is_in_the_durations_unit():
    durations = np.random.default_rng(0).exponential(250.0, 5000)
    found = diurnal_pattern(durations)
    np.testing.assert_allclose(found.pattern, 250, rtol=0.1)
    np.testing.assert_allclose(found.adjusted * found.pattern, durations)
    assert found.day_fraction[1] == pytest.approx(durations[0] / durations.sum())


def test_bad_input_is_explained():
    with pytest.raises(InputError, match="exponent"):
        diurnal_pattern(np.arange(100), exponent=2)
    with pytest.raises(FitError, match="only 3"):
        diurnal_pattern([1, 2, 3])
    with pytest.raises(InputError, match="without the night"):
        diurnal_pattern([*range(50), 1e9, *range(50)])
