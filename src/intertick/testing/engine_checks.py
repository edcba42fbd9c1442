"""Checks of any model as the engine runs it: no look-ahead, any batches, and what is stored."""

from itertools import pairwise

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from intertick.engine.engine import Engine
from intertick.engine.fitting.all_symbols import fit
from intertick.engine.model_file import parse_models
from intertick.schema import SECOND
from intertick.testing.cases import Case, require
from intertick.testing.market import as_objects, as_rows


def there_is_no_look_ahead(case: Case) -> None:
    ticks, random = case.ticks, np.random.default_rng(1)
    for cut in random.integers(100, len(ticks) - 100, 3):
        early = Engine(case.models).process(ticks.head(cut))["f"]
        _same_bits(early, case.records.head(len(early)))
        later = ticks.slice(cut).with_columns(
            pl.col("price", "bid", "ask") * 1.5,
            pl.col("time") + pl.duration(seconds=7, time_unit="ns"),
        )
        changed = Engine(case.models).process(pl.concat([ticks.head(cut), later]))["f"]
        _same_bits(changed.head(len(early)), early)
        require(not changed.equals(case.records), "other ticks gave the same records")


def batching_is_invisible(case: Case) -> None:
    ticks, engine, random = case.ticks, Engine(case.models), np.random.default_rng(2)
    edges = [0, 0, 1, *sorted(random.integers(1, len(ticks), 20)), len(ticks)]
    parts = [engine.process(ticks[a:b])["f"] for a, b in pairwise(edges)]
    _same_bits(pl.concat(parts), case.records)

    engine = Engine(case.models)
    one_by_one = [record for tick in as_objects(ticks) for record in engine.update(tick)]
    require(one_by_one == as_rows(case.records), "one tick at a time gives other records")

    alone = Engine(case.models).process(ticks.filter(symbol="B"))["f"]
    _same_bits(alone, case.records.filter(symbol="B"))


def a_snapshot_is_complete(case: Case) -> None:
    ticks, random = case.ticks, np.random.default_rng(3)
    edges = [0, 1, *sorted(random.integers(1, len(ticks), 6)), len(ticks)]
    snapshot, parts = Engine(case.models).snapshot(), []
    for a, b in pairwise(edges):
        engine = Engine(parse_models(case.models.to_bytes(), "the saved model"))
        engine.restore(snapshot)
        parts.append(engine.process(ticks[a:b])["f"])
        snapshot, now = engine.snapshot(), ticks["time"].to_physical()[int(b) - 1]
        engine.forecast("A", now)
        engine.forecast("A", now + 30 * SECOND)
        require(engine.snapshot() == snapshot, "a forecast changes the state")
    _same_bits(pl.concat(parts), case.records)


def a_stored_model_fixes_every_parameter(case: Case) -> None:
    """Feeding a fitted model back as the config estimates nothing and changes nothing."""
    stored = case.models.config.model_dump()
    stored["forecaster"][0]["model"] = case.models.result("A", "f").model.model_dump()
    again = fit(case.ticks.filter(symbol="A"), stored)
    require(again.result("A", "f").n_estimated == 0, "the fit estimates parameters that are fixed")
    records = Engine(again).process(case.ticks)["f"].drop("model_id")
    assert_frame_equal(records, case.records.filter(symbol="A").drop("model_id"), rel_tol=1e-9)


def _same_bits(left: pl.DataFrame, right: pl.DataFrame) -> None:
    assert_frame_equal(left, right, check_exact=True)
