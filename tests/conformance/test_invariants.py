"""The conformance suite, on every example of every built-in model."""

import pytest

from intertick.models.registry import BUILT_IN, model_class
from intertick.testing.cases import cases_of
from intertick.testing.rough import rough_records
from intertick.testing.suite import checks_of

CHECKED = [
    pytest.param(case, check, id=f"{kind}-{number}-{case.data}-{check.__name__}")
    for kind in BUILT_IN
    for number, case in enumerate(cases_of(model_class(kind)))
    for check in checks_of(case)
]


@pytest.mark.parametrize(("case", "check"), CHECKED)
def test_conformance(case, check):
    check(case)
    if check.__name__ == "every_forecast_is_usable" and case.filter.fields:
        # The suite allows a model's own fields any sign, and null. Of ours, only a move can be
        # negative, and a shock is known from the first horizon on.
        names = set(case.filter.fields) - {"log_return", "shock"}
        records = list(rough_records(case))
        assert [r for r in records if any((r[name] or 0) < 0 for name in names)] == []
        assert [r for r in records if r.get("shock", 0) is None] == []
