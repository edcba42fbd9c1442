import pytest

import intertick as it
from tests.markets import config
from tests.service.desk import replay
from tests.service.workers import QUICK, Process


@pytest.mark.kafka
async def test_the_service_runs_a_model_from_an_installed_package(
    new_desk, ticks, example_package, monkeypatch
):
    monkeypatch.syspath_prepend(example_package)
    models = it.fit(ticks, config(model={"kind": "ewma"}))
    async with new_desk() as desk:
        models.save(desk.model_path)
        await desk.feed(ticks)
        Process(desk, env=QUICK | {"PYTHONPATH": str(example_package)})
        await desk.assert_published(replay(models, ticks))
