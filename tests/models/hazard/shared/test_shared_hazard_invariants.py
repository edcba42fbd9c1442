"""The conformance suite's checks, on a symbol that the shared fit saw and on one that it did not."""

import pytest

import intertick as it
from intertick.testing import engine_checks
from intertick.testing.suite import checks_of
from tests.models.risk.shared.test_shared_risk_invariants import SharedCase
from tests.numerics.test_without_jit import without_jit

CASES = {
    name: SharedCase(it.models.Hazard(**settings), "durations")
    for name, settings in zip(("default", "frozen"), it.models.Hazard.examples, strict=True)
}


@pytest.mark.parametrize("check", checks_of(CASES["default"]))
@pytest.mark.parametrize("name", CASES)
def test_conformance(name, check):
    if check is engine_checks.a_stored_model_fixes_every_parameter:
        with pytest.raises(it.InputError):
            check(CASES[name])
    else:
        check(CASES[name])


def test_it_fits_and_forecasts_without_the_compiler():
    tests = ("tests/models/hazard/shared/test_shared_hazard_filter.py", "-k", "literal_mixture")
    without_jit("-m", "pytest", "-q", "-p", "no:cacheprovider", *tests)
