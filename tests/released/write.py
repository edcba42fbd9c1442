"""Pin the running code as a release: python -m tests.released.write tests/released/vX.Y.Z

The models are fitted to a simulated market. The service's metrics are read from a real broker.
"""

import asyncio
import json
import re
import sys
import tempfile
from pathlib import Path

import polars as pl

import intertick as it
from tests.markets import NEW_YORK, market
from tests.released.forecasts import forecasts_from
from tests.released.interface import describe
from tests.service.broker import Broker
from tests.service.desk import open_desk
from tests.service.released import describe_service

TRADE = {"kind": "trade"}
MOVE = {"kind": "price", "threshold": 0.04, "overnight": "censor"}
BARS = {"kind": "bar", "interval": "10m"}
LAWS = ("exponential", "weibull", "gamma", "gengamma", "lognormal", "burr", "betaprime")
COVARIATES = ["season", "size", "return", "spread"]
# Between them these take every branch that a model's settings choose in its kernels.
FORECASTERS = {
    **{f"acd_{law}": (TRADE, {"kind": "acd", "innovation": law}) for law in LAWS},
    "acd_2_2": ({"kind": "price", "threshold": 3, "unit": "bps"}, {"kind": "acd", "order": [2, 2]}),
    "acd_1_0": ({"kind": "trade", "min_gap": "1s"}, {"kind": "acd", "order": [1, 0]}),
    "acd_log1": (TRADE, {"kind": "acd", "variant": "log1", "order": [2, 1]}),
    "acd_log2": ({"kind": "volume", "threshold": 500}, {"kind": "acd", "variant": "log2"}),
    "acd_bars": (BARS | {"measure": "variance"}, {"kind": "acd"}),
    "pacd_index": (TRADE, {"kind": "pacd", "period": 2, "order": [2, 1]}),
    "pacd_weekday": (TRADE, {"kind": "pacd", "season": "weekday", "innovation": "betaprime"}),
    "pacd_bars": (BARS, {"kind": "pacd", "season": "time_of_day", "period": 3}),
    "fhmd_burr": (TRADE, {"kind": "fhmd", "k": 4, "innovation": "burr"}),
    "fhmd_jumps": (TRADE, {"kind": "fhmd", "k": 2, "jumps": 3, "innovation": "gamma"}),
    "fhmd_folded": (TRADE, {"kind": "fhmd", "k": 5, "tolerance": 0.2, "params": {"theta_c": 0.4}}),
    "fhmd_linear": (TRADE, {"kind": "fhmd", "k": 3, "forecast": "linear", "innovation": "weibull"}),
    "msmd": (TRADE, {"kind": "msmd", "k": 3, "innovation": "weibull"}),
    "sacph_censored": (MOVE, {"kind": "sacph", "bounds": 6}),
    "sacph_covariates": (
        TRADE,
        {"kind": "sacph", "order": [2, 1], "heterogeneity": True, "covariates": COVARIATES},
    ),
    "ecogarch": (TRADE, {"kind": "ecogarch", "order": [2, 1]}),
    "hazard": (TRADE, {"kind": "hazard", "bounds": 5, "hidden": 3}),
    "hazard_frozen": (TRADE, {"kind": "hazard", "bounds": 2, "hidden": 0, "adapt": 0}),
    "auto": (TRADE, {"kind": "auto", "candidates": [{"kind": "acd"}, {"kind": "sacph"}]}),
}


def write_stored_files(folder):
    ticks = market(seed=12, symbols=["A"]).with_row_index("id").with_columns(pl.col("id").cast(int))
    forecasters = [
        {"name": name, "clock": clock, "model": model, "steps": [2, 12]}
        | {"horizons": [] if clock["kind"] == "bar" else ["1s", "1m"]}
        | ({"seasonality": {"kind": "ipi", "grid_points": 21}} if number % 3 == 1 else {})
        for number, (name, (clock, model)) in enumerate(FORECASTERS.items())
    ]
    too_thin = ticks.head(3).with_columns(symbol=pl.lit("THIN"))
    config = {"session": NEW_YORK, "cleaning": {}, "forecaster": forecasters}
    models = it.fit(pl.concat([ticks, too_thin]), config)
    assert {failure.symbol for failure in models.failures} == {"THIN"}
    models.save(folder / "models.json")
    # The stored ticks run over a night, from one tick before the snapshot.
    night = ticks["time"].diff().arg_max()
    engine = it.Engine(models)
    engine.process(ticks.head(night - 100))
    (folder / "snapshot").write_bytes(engine.snapshot())
    ticks.slice(night - 101, 250).write_csv(folder / "ticks.csv")


async def service_interface():
    with tempfile.TemporaryDirectory() as scratch, Broker(scratch) as broker:
        async with open_desk(broker.address, Path(scratch)) as desk:
            return await describe_service(desk)


def save(path, document):
    """As JSON with each innermost list on one line."""
    text = json.dumps(document, indent=1)
    text = re.sub(r"\[\n[^][{}]*\]", lambda found: re.sub(r"\n *", "", found[0]), text)
    path.write_text(text + "\n")


def write(folder):
    folder.mkdir()
    write_stored_files(folder)
    fixtures = {each.name: each for each in (Path(__file__).parents[1] / "stored").glob("v[0-9]*")}
    forecasts = {name: forecasts_from(each) for name, each in (fixtures | {"own": folder}).items()}
    save(folder / "forecasts.json", forecasts)
    save(folder / "interface.json", describe(folder))
    save(folder / "service.json", asyncio.run(service_interface()))


if __name__ == "__main__":
    write(Path(sys.argv[1]))
