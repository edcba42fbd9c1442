from itertools import combinations

import numpy as np
import pytest

from intertick.models.sacph.law import error_mean, interval, pack_law
from tests.models.sacph import reference

ETAS = [None, 0.05, 0.3, 0.801, 1.0, 3.0, 8.0, 60.0, 1e4]
POINTS = [-np.inf, -300, -40, -12, -3, -0.7, 0, 1.38, 1.39, 2.5, 5, 9, np.inf]


def closed_form(lower, upper, eta):
    """On the paper's scale."""
    shift = np.log(eta or 1)
    log_p, error, *densities = interval(
        pack_law(1 / eta if eta else 0.0), lower + shift, upper + shift
    )
    return log_p, error - shift, *densities


@pytest.mark.parametrize("eta", ETAS)
def test_generalised_errors_match_quadrature_in_the_tails_too(eta):
    points = sorted({*POINTS, *([35, 300] if eta and eta < 100 else [])})
    narrow = [(s, s + width) for s in points[1:-1] for width in (1e-9, 1e-5, 9e-4, 3e-3)]
    for lower, upper in [*combinations(points, 2), *narrow]:
        log_p, error = reference.conditional(lambda s: s, lower, upper, eta)
        found = closed_form(float(lower), float(upper), eta)
        assert found[1] == pytest.approx(error, abs=1e-9, rel=0), (lower, upper)
        if upper - lower > 1e-4:
            assert found[0] == pytest.approx(log_p, abs=1e-9, rel=1e-12), (lower, upper)


@pytest.mark.parametrize("eta", ETAS)
def test_the_mean_is_a_difference_of_digammas(eta):
    found = error_mean(1 / eta if eta else 0.0) - np.log(eta or 1)
    assert found == pytest.approx(reference.mean_error(eta), abs=1e-13, rel=1e-14)


@pytest.mark.parametrize("v", [0.0, 1e-4, 1.0, 20.0])
def test_the_most_extreme_limits_give_finite_answers(v):
    for lower, upper in combinations([-np.inf, -500.0, -499.0, 0.0, 499.0, 500.0, np.inf], 2):
        found = interval(pack_law(v), lower, upper)
        assert np.isfinite(found).all()
        assert lower <= found[1] <= upper
