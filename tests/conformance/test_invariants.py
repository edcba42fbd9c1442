"""The conformance suite, on every example of every built-in model."""

import pytest

from intertick.models.registry import BUILT_IN, model_class
from intertick.testing.cases import cases_of
from intertick.testing.engine_checks import rough_records
from intertick.testing.suite import CHECKS

each_case = pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=f"{kind}-{number}-{case.data}")
        for kind in BUILT_IN
        for number, case in enumerate(cases_of(model_class(kind)))
    ],
)


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
@each_case
def test_conformance(case, check):
    check(case)


@each_case
def test_of_a_models_own_fields_only_a_return_is_negative(case):
    names = set(case.filter.fields) - {"log_return"}
    assert [r for r in rough_records(case) if any((r[name] or 0) < 0 for name in names)] == []
