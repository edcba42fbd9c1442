"""SACPH on real IBM trades, scored on later days than it was fitted on, and the speed of a fit."""

import time
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

import intertick as it
from benchmarks.common import ROOT, data_file, print_table
from intertick.models import ACD, SACPH

ZONE = "America/New_York"
SESSION = {"timezone": ZONE, "open": "09:30", "close": "16:00"}
# Half a timestamp off the millisecond grid.
EDGES = [f"{ms}500us" for ms in (3, 10, 30, 100, 300, 1000, 3000, 10000)]
COVARIATES = ["season", "size", "return"]
VARIANTS = {
    "SACPH(0,0): the histogram": ("none", {"order": (0, 0)}),
    "SACPH(1,1), bounds at the horizons": ("none", {"bounds": EDGES}),
    "SACPH(1,1), default bounds": ("none", {}),
    "with heterogeneity": ("none", {"heterogeneity": True}),
    "with season, size and return": ("ipi", {"covariates": COVARIATES}),
    "the same, order by BIC": ("ipi", {"covariates": COVARIATES, "order": "auto"}),
}


def scored(table, split):
    """Forecasts made from `split` on, beside the spell that followed each."""
    following = pl.col("duration").shift(-1)
    start = datetime.fromisoformat(split).replace(tzinfo=ZoneInfo(ZONE))
    rows = table.with_columns(following).drop_nulls("duration")
    return rows.filter(pl.col("time").dt.epoch("s") >= start.timestamp())


def next_trade(ticks, seasonality, settings, split="2013-10-10"):
    """The mean log probability of the observed bin, and the worst gap at a horizon."""
    forecaster = {
        "name": "next",
        "clock": {"kind": "trade"},
        "seasonality": {"kind": seasonality},
        "model": {"kind": "sacph", **settings},
        "horizons": EDGES,
    }
    models = it.fit(ticks, {"session": SESSION, "forecaster": [forecaster]}, end=split)
    rows = scored(it.Engine(models).process(ticks)["next"], split)
    within = rows.select(f"p_within_{edge}" for edge in EDGES).to_numpy()
    ended = rows["duration"].to_numpy()[:, None] <= [int(edge[:-2]) / 1e6 for edge in EDGES]
    chances = np.diff(within, prepend=0, append=1)[np.arange(len(rows)), (~ended).sum(axis=1)]
    return np.log(chances).mean(), np.abs((within - ended).mean(axis=0)).max()


def risk_monitor(split="1991-01-01"):
    ticks = it.read_ticks(data_file("ibm-1990.csv.gz"), timezone=ZONE)
    models = it.fit(ticks, it.load_config(ROOT / "configs" / "risk-monitor.toml"), end=split)
    for name, table in it.Engine(models).process(ticks).items():
        if name == "risk":
            continue
        rows = scored(table, split)
        chance, ended = rows["p_within_1h"].to_numpy(), rows["duration"].to_numpy() <= 3600
        earlier = table.head(len(table) - len(rows) - 1)
        usual = (earlier["duration"] <= 3600).mean()
        yield [
            name,
            len(table),
            f"{table['censored'].mean():.0%}",
            f"{table['duration'].max() / 3600:.0f} h",
            len(rows),
            f"{chance.mean():.2f} ({ended.mean():.2f})",
            *(f"{np.mean((p - ended) ** 2):.3f}" for p in (chance, usual)),
        ]


def fit_seconds(model, durations):
    model.fit(durations[:1000])
    started = time.process_time()
    converged = model.fit(durations).converged
    return time.process_time() - started if converged else np.nan


def speed(n=100_000):
    bounds = np.geomspace(0.01, 10, 19)
    params = {"mu": 0.6 * np.log(bounds) - 2, "alpha": [0.97], "beta": [-0.88]}
    durations = SACPH(bounds=bounds, params=params).simulate(n, seed=0)
    yardstick = fit_seconds(ACD(variant="log1", innovation="weibull"), durations)
    for law, heterogeneity in (("extreme value", False), ("Burr II", True)):
        seconds = fit_seconds(SACPH(bounds=19, heterogeneity=heterogeneity), durations)
        yield [law, f"{seconds:.1f}", f"{seconds / yardstick:.0f}"]


def main():
    print("SACPH(1,1) on 100,000 durations in 20 bins, with standard errors\n")
    print_table(["errors", "CPU seconds", "times a Weibull log-ACD fit"], speed())
    ticks = it.read_ticks(data_file("ibm-2013.csv.gz"), timezone=ZONE)
    print("The next trade: fitted on 7-9 October 2013, scored on 10-11 October\n")
    rows = [
        [name, *(f"{x:.4f}" for x in next_trade(ticks, *how))] for name, how in VARIANTS.items()
    ]
    print_table(["model", "log score", "worst gap"], rows)
    print("The risk monitor: fitted on November and December 1990, scored on January 1991\n")
    header = ["forecaster", "events", "censored", "longest spell", "spells scored"]
    header += ["mean p_within_1h (observed)"]
    print_table([*header, "Brier score at 1h", "of the training frequency"], risk_monitor())


if __name__ == "__main__":
    main()
