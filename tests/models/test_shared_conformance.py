"""The conformance suite's checks, on a symbol that the shared fit saw and on one it did not."""

from functools import cached_property

import pytest

import intertick as it
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.testing import engine_checks
from intertick.testing.cases import Case
from intertick.testing.suite import checks_of
from tests.markets import config
from tests.numerics.test_without_jit import without_jit

SETTINGS = {"horizons": ["100ms", "10s", "1m", "1h"], "steps": [1, 2, 10]}


class SharedCase(Case):
    """B is in the fit and starts warm. A starts with no history."""

    @cached_property
    def models(self):
        shared = config(model=self.model, shared=True, **SETTINGS)
        return it.fit(self.ticks.filter(symbol="B"), shared)

    @cached_property
    def events(self):
        return collect_spells(self.ticks, config(model=self.model, **SETTINGS), "f")["A"].events

    @cached_property
    def filter(self):
        return self.models.result("A", "f").model.build_filter(self.request)


CASES = [
    SharedCase(model(**settings), data)
    for model, data in [(it.models.Hazard, "durations"), (it.models.Risk, "prices")]
    for settings in model.examples
]
# A shared fit's model cannot be given back as a config's.
CHECKS = [
    pytest.param(case, check, id=f"{case}-{check.__name__}")
    for case in CASES
    for check in checks_of(case)
    if check is not engine_checks.a_stored_model_fixes_every_parameter
]


@pytest.mark.parametrize(("case", "check"), CHECKS)
def test_conformance(case, check):
    check(case)


def test_hazard_fits_and_forecasts_without_the_compiler():
    tests = ("tests/models/hazard/shared/test_shared_hazard_filter.py", "-k", "literal_mixture")
    without_jit("-m", "pytest", "-q", "-p", "no:cacheprovider", *tests)
