"""A fit keeps linear algebra to one thread, whatever the program around it uses."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import intertick as it
from intertick.models import Hazard
from intertick.models.hazard.shared.model import SharedHazard
from tests.markets import config, market


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.parametrize("shared", [False, True])
def test_a_fit_uses_one_thread_and_gives_the_others_back(shared, monkeypatch):
    model, method = (SharedHazard, "fit_market") if shared else (Hazard, "fit_spells")
    seen, original = set(), getattr(model, method)

    def watched(*arguments, **options):
        seen.update(threads())
        return original(*arguments, **options)

    monkeypatch.setattr(model, method, watched)
    settings = config(model={"kind": "hazard", "hidden": 0, "bounds": 6}, shared=shared)
    with threadpool_limits(2, "blas"):
        it.fit(market(symbols=["A", "B"], days=2), settings)
        assert (seen, threads()) == ({1}, {2})
