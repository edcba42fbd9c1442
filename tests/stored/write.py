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
    "free_acd": (TRADE, "none", {"kind": "acd", "order": (2, 2), "positive": False}),
    "censored_acd": (MOVE, "fourier", {"kind": "acd", "covariates": ["size", "spread"]}),
    "genf_acd": (TRADE, "none", {"kind": "acd", "innovation": "genf", "long_run_mean": "sample"}),
    "pacd": (BARS, "none", {"kind": "pacd", "period": 2}),
    "fhmd": (TRADE, "none", {"kind": "fhmd", "k": 2}),
    "msmd": (TRADE, "none", {"kind": "msmd", "k": 2}),
    "sacph": (MOVE, "kernel", {"kind": "sacph"}),
    "weibull_acph": (MOVE, "none", {"kind": "sacph", "baseline": "weibull", "fourier": 1}),
    "ecogarch": (TRADE, "ipi", {"kind": "ecogarch"}),
    "hazard": (TRADE, "none", {"kind": "hazard"}),
    "risk": (TRADE, "none", {"kind": "risk", "levels": [0.975, 0.99]}),
    "auto": (TRADE, "none", {"kind": "auto", "candidates": [{"kind": "acd"}]}),
}
SHARED = {
    "shared_hazard": ({"kind": "price", "events_per_day": 300}, "ipi", {"kind": "hazard"}),
    "shared_risk": (TRADE, "none", {"kind": "risk"}),
}


def write(folder):
    ticks = market(seed=11, symbols=["A"]).with_row_index("id").with_columns(pl.col("id").cast(int))
    forecasters = [
        {"name": name, "clock": clock, "seasonality": {"kind": curve}, "model": model, "steps": [3]}
        | ({"shared": True, "every": "1m"} if name in SHARED else {})
        for name, (clock, curve, model) in (FORECASTERS | SHARED).items()
    ]
    cleaning = {"max_jump": 10}
    models = it.fit(ticks, {"session": NEW_YORK, "cleaning": cleaning, "forecaster": forecasters})
    assert not models.failures
    folder.mkdir()
    models.save(folder / "models.json")
    engine = it.Engine(models)
    unseen = ticks.with_columns(pl.col("price", "bid", "ask") / 4, symbol=pl.lit("X"))
    engine.process(pl.concat([ticks.head(1500), unseen.slice(1200, 300)]))
    (folder / "snapshot").write_bytes(engine.snapshot())
    # From one tick before the snapshot, which the restored state must know as a repeat.
    later = pl.concat([ticks.slice(1499, 60), unseen.slice(1500, 60)])
    later.write_csv(folder / "ticks.csv")
    (folder / "forecasts.jsonl").write_text(last_records(engine.process(later)))


def last_records(tables):
    """The last three of each symbol and forecaster, as JSON lines."""
    own = (part for table in tables.values() for part in table.partition_by("symbol"))
    return "".join(part.tail(3).write_ndjson() for part in own)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
