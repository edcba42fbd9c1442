"""All that the public calls forecast from a stored model file, snapshot and ticks."""

import numpy as np
import polars as pl

import intertick as it

SECOND = 10**9


def forecasts_from(folder):
    """For each forecaster: its records, its forecast during a silence, and its filter's state."""
    models = it.load_models(folder / "models.json")
    ticks = it.read_ticks(folder / "ticks.csv")
    restored, fresh = it.Engine(models), it.Engine(models)
    restored.restore((folder / "snapshot").read_bytes())
    going_on, from_scratch = restored.process(ticks), fresh.process(ticks)
    symbol, now = ticks["symbol"][-1], ticks["time"].to_physical()[-1] + 7 * SECOND
    waiting = {each.forecaster: dict(each) for each in restored.forecast(symbol, now)}
    hazards = restored.hazard(symbol, now)
    return {
        name: {
            "restored": _columns(going_on[name]),
            "from scratch": _columns(from_scratch[name]),
            "waiting": waiting.get(name, {}),
            "hazard": hazards.get(name),
            "state": _plain(restored.state(symbol, name)),
            "params": _plain(_sizes_of_long(models.result(symbol, name).params)),
        }
        for name in going_on
    } | {"file": {"id": models.id, "symbols": models.symbols, "skipped": restored.skipped}}


def _columns(records):
    """The first records, which show how the filter was started, and the last."""
    chosen = pl.concat([records.head(2), records.slice(2).tail(4)])
    return {"count": len(records), **chosen.cast({"time": pl.Int64}).to_dict(as_series=False)}


def _sizes_of_long(params):
    return {
        name: value if np.size(value) < 30 else np.size(value) for name, value in params.items()
    }


def _plain(values):
    return {
        name: value if isinstance(value, dict) else np.asarray(value).tolist()
        for name, value in values.items()
    }
