"""Small seeded markets and ready models for tests."""

import intertick as it
from intertick.schema import SECOND
from intertick.testing.market import NEW_YORK, as_objects, as_rows, market, ns, table

__all__ = [
    "FIXED_ACD",
    "NEW_YORK",
    "SECOND",
    "as_objects",
    "as_rows",
    "config",
    "market",
    "ns",
    "records",
    "table",
]

FIXED_ACD = {"kind": "acd", "params": {"omega": 0.1, "alpha": [0.1], "beta": [0.8]}}


def config(clock=None, model=FIXED_ACD, session=NEW_YORK, cleaning=None, **forecaster):
    """A config with one forecaster, named "f"."""
    forecaster = {"name": "f", "clock": clock or {"kind": "trade"}, "model": model, **forecaster}
    return {"session": session or {}, "cleaning": cleaning, "forecaster": [forecaster]}


def records(ticks, *args, **settings):
    """What a fixed ACD publishes for these Tick objects."""
    frame = table(ticks)
    return it.Engine(it.fit(frame, config(*args, **settings))).process(frame)["f"]
