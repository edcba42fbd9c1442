"""A program written against a release keeps working: every name, flag, key and field is there."""

from functools import cache

import pytest

from tests.released.interface import describe
from tests.released.promises import breaks, each_release, pinned

PARTS = (
    "python",
    "returned objects",
    "commands",
    "config keys",
    "service keys",
    "message fields",
    "table columns",
)
current = cache(describe)


@each_release
@pytest.mark.parametrize("part", PARTS)
def test_nothing_that_was_released_is_lost(release, part):
    released = pinned(release, "interface")
    assert set(released) == set(PARTS)
    assert list(breaks(released[part], current(release)[part])) == []


SIGNATURE = {"in order": ["a", "b"], "required": ["a"], "defaults": {"b": "1"}, "highest": 5}


@pytest.mark.parametrize(
    ("change", "is_break"),
    [
        ({"in order": ["a", "b", "c"], "defaults": {"b": "1", "c": "2"}}, False),
        ({"required": [], "highest": 9}, False),
        ({"in order": ["b", "a"]}, True),
        ({"in order": ["a"]}, True),
        ({"required": ["a", "c"]}, True),
        ({"defaults": {"b": "2"}}, True),
        ({"defaults": {}}, True),
        ({"highest": 4}, True),
    ],
)
def test_a_loss_is_a_break_and_an_addition_is_not(change, is_break):
    assert any(breaks(SIGNATURE, SIGNATURE | change)) == is_break
