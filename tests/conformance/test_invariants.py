"""The conformance suite, on every example of every built-in model."""

import pytest

from intertick.models.registry import BUILT_IN, model_class
from intertick.testing.cases import cases_of
from intertick.testing.engine_checks import every_forecast_is_usable, rough_records
from intertick.testing.suite import CHECKS

CASES = {
    f"{kind}-{number}-{case.data}": case
    for kind in BUILT_IN
    for number, case in enumerate(cases_of(model_class(kind)))
}


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_conformance(case, check):
    check(case)
    if check is every_forecast_is_usable and case.filter.fields:
        # The suite allows a model's own fields any sign. Of ours, only a return can be negative.
        names = set(case.filter.fields) - {"log_return"}
        assert [r for r in rough_records(case) if any((r[name] or 0) < 0 for name in names)] == []
