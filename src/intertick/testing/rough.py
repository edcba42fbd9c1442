"""Valid ticks at their worst, and what a model makes of them."""

from collections.abc import Iterator

import numpy as np

from intertick.engine.engine import Engine
from intertick.engine.live.records import Forecast
from intertick.engine.model_file import parse_models
from intertick.schema import DAY, SECOND
from intertick.testing.cases import Case, require
from intertick.testing.market import ns, table
from intertick.ticks.tick import Tick


def rough_records(case: Case) -> Iterator[Forecast]:
    """The records of valid ticks at their worst, and forecasts during the silences."""
    # Only where the market never closes is a week's silence one spell.
    always_open = case.models.to_bytes().replace(b'"09:30"', b"null").replace(b'"16:00"', b"null")
    # Each week of silence closes a thousand bars.
    rough = _rough_ticks()[: 150 if case.on_bars else None]
    for models in (case.models, parse_models(always_open, "the model without hours")):
        engine = Engine(models)
        engine.process(table(rough[:20]))
        size, count = len(engine.snapshot()), 0
        for index, tick in enumerate(rough[20:]):
            records = engine.update(tick)
            for wait in () if index % 20 else (1, 60 * SECOND, 7 * DAY):
                records += engine.forecast("A", tick.time + wait)
            yield from records
            count += len(records)
        require(count > 100, f"only {count} records came of {len(rough)} ticks")
        require(len(engine.snapshot()) <= size + 8, "the state grows")


def _rough_ticks() -> list[Tick]:
    """Spells of 1 ns, whole days and a week of silence, and jumps of 50%."""
    random, time, price, rough = np.random.default_rng(4), ns("2024-04-01 09:30"), 100.0, []
    gaps = [0, 1, 1, 1000, SECOND, 600 * SECOND, 23_000 * SECOND, 7 * DAY]
    runs = [[gap] * 150 for gap in gaps[1:]]
    for gap in [*random.choice(gaps, 600), *(gap for run in runs for gap in run)]:
        time += int(gap)
        price = min(max(price * random.choice([1.0, 1.0001, 1.5, 0.5, 1 / 0.75]), 1e-4), 1e7)
        bid, ask = (price * 0.999, price * 1.001) if random.random() < 0.5 else (None, None)
        rough.append(Tick("A", time, price, float(random.choice([0, 1, 1e12])), bid, ask))
    return rough
