"""A small shared fit, and a market whose symbols come and go."""

import json
from functools import cache

import polars as pl

import intertick as it
from intertick.engine.model_file import parse_models
from tests.markets import FIXED_ACD, NEW_YORK, market

TRAINING = market(seed=21, symbols=("A", "B", "C"), days=2, pace=60.0, first_day="2024-03-05")
FORECASTERS = [
    {"name": "next", "clock": {"kind": "trade"}, "model": {"kind": "hazard"}},
    {"name": "risk", "clock": {"kind": "trade"}, "model": {"kind": "risk"}, "every": "2m"},
    {"name": "move", "clock": {"kind": "price", "events_per_day": 60}, "model": {"kind": "hazard"}},
]


@cache
def _fitted(skip):
    """The shared forecasters, and an ACD for which only A has a fit."""
    own = {"name": "own", "clock": {"kind": "trade"}, "model": FIXED_ACD}
    forecasters = [*({**each, "shared": True} for each in FORECASTERS), own]
    models = it.fit(TRAINING.slice(skip), {"session": NEW_YORK, "forecaster": forecasters})
    assert not models.failures
    document = json.loads(models.to_bytes())
    for symbol in "BC":
        del document["symbols"][symbol]["fits"]["own"]
    return json.dumps(document)


def shared_document(refitted=False):
    return json.loads(_fitted(300 * refitted))


def shared_models(refitted=False, **limits):
    """The `[symbols]` limits play no part in a fit, so one fit serves for all of them."""
    document = shared_document(refitted)
    document["config"]["symbols"] = limits
    return parse_models(json.dumps(document).encode(), "the shared models")


def changing_market(listings=12):
    """Two days of A, B and C, during which new symbols start one after another."""
    names = ["A", "B", "C", *(f"N{number}" for number in range(listings))]
    ticks = market(seed=22, symbols=names, days=2, pace=200.0)
    listed = pl.col("symbol").str.slice(1).cast(pl.Int64, strict=False).fill_null(0)
    return ticks.filter(pl.int_range(pl.len()) >= listed * (len(ticks) // (listings + 1)))
