"""Write the fixtures of a new format version: python -m tests.stored.write FOLDER.

A released version's folder is never written again.
"""

import sys
from pathlib import Path

import polars as pl

import intertick as it
from tests.markets import NEW_YORK, market

TRADE = {"kind": "trade"}
MOVE = {"kind": "price", "threshold": 0.04, "overnight": "censor"}
BARS = {"kind": "bar", "interval": "10m"}
FORECASTERS = {
    "acd": (TRADE, "ipi", {"kind": "acd", "innovation": "burr"}),
    "log_acd": ({"kind": "volume", "threshold": 500}, "spline", {"kind": "acd", "variant": "log1"}),
    "pacd": (BARS, "none", {"kind": "pacd", "period": 2}),
    "fhmd": (TRADE, "none", {"kind": "fhmd", "k": 2}),
    "msmd": (TRADE, "none", {"kind": "msmd", "k": 2}),
    "sacph": (MOVE, "kernel", {"kind": "sacph"}),
    "ecogarch": (TRADE, "ipi", {"kind": "ecogarch"}),
    "hazard": (TRADE, "none", {"kind": "hazard"}),
    "risk": (TRADE, "none", {"kind": "risk", "levels": [0.975, 0.99]}),
    "auto": (TRADE, "none", {"kind": "auto", "candidates": [{"kind": "acd"}]}),
}


def write(folder):
    ticks = market(seed=11, symbols=["A"]).with_row_index("id").with_columns(pl.col("id").cast(int))
    forecasters = [
        {"name": name, "clock": clock, "seasonality": {"kind": curve}, "model": model, "steps": [3]}
        for name, (clock, curve, model) in FORECASTERS.items()
    ]
    cleaning = {"max_jump": 10}
    models = it.fit(ticks, {"session": NEW_YORK, "cleaning": cleaning, "forecaster": forecasters})
    assert not models.failures
    folder.mkdir()
    models.save(folder / "models.json")
    engine = it.Engine(models)
    engine.process(ticks.head(1500))
    (folder / "snapshot").write_bytes(engine.snapshot())
    # From one tick before the snapshot, which the restored state must know as a repeat.
    later = ticks.slice(1499, 60)
    later.write_csv(folder / "ticks.csv")
    records = [table.tail(3).write_ndjson() for table in engine.process(later).values()]
    (folder / "forecasts.jsonl").write_text("".join(records))


if __name__ == "__main__":
    write(Path(sys.argv[1]))
