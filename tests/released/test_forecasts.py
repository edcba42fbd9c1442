"""What users stored with a release opens whole, and forecasts what it did then."""

import math
from functools import cache

import pytest

from tests.released.forecasts import forecasts_from
from tests.released.promises import RELEASES, pinned

# Processors differ in the last digits. `Engine.hazard` is a difference, which magnifies that.
TOLERANCE, HAZARD_TOLERANCE = 1e-7, 1e-5
STORED = RELEASES[0].parents[1] / "stored"
current = cache(forecasts_from)


def cases():
    for release in RELEASES:
        for fixture, by_forecaster in pinned(release, "forecasts").items():
            folder = release if fixture == "own" else STORED / fixture
            for name, then in by_forecaster.items():
                yield pytest.param(folder, name, then, id=f"{release.name}-{fixture}-{name}")


def differences(then, now, path):
    if isinstance(then, dict):
        for key, value in then.items():
            yield from differences(value, now[key], (*path, key))
    elif isinstance(then, list):
        for place, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, (*path, place))
    elif isinstance(then, float) and isinstance(now, float):
        tolerance = HAZARD_TOLERANCE if path[1:] == ("hazard",) else TOLERANCE
        if not math.isclose(now, then, rel_tol=tolerance, abs_tol=1e-14):
            yield path, then, now
    elif now != then:
        yield path, then, now


@pytest.mark.parametrize(("folder", "name", "then"), list(cases()))
def test_a_stored_model_forecasts_as_it_did(folder, name, then):
    assert list(differences(then, current(folder)[name], (name,))) == []
