"""Shared `hazard` fits against own fits and histograms, on symbols and markets they never saw.

The score is the mean log probability of the bin in which the next trade duration fell. A gain is a
score less that of the symbol's training histogram.
"""

from dataclasses import replace

import numpy as np
import polars as pl

import intertick as it
from benchmarks.common import print_table
from benchmarks.model_comparison import CASES, TRADE, Case, Market, read, timed

IBM = CASES["2013 trade"]
TORONTO = Case(
    Market(
        "tsx-2007.parquet",
        "2007-05-23",
        {"timezone": "America/Toronto", "open": "09:30", "close": "16:00"},
        "ipi",
    ),
    TRADE,
    (10.5, 100.5, 300.5, 1000.5, 3000.5, 10_000.5, 30_000.5, 100_000.5),
)
# Two hours of one day cannot give a seasonal curve.
TAIPEI = Case(
    Market(
        "taifex-2021.parquet",
        "2021-07-26 10:45",
        {"timezone": "Asia/Taipei", "open": "08:45", "close": "13:45"},
        "none",
    ),
    TRADE,
    (1500, 3500, 10_500, 30_500, 100_500, 300_500),
)
stamp = pl.col("time").cast(pl.Int64)


def ticks_of(case):
    return read(case.market.file, case.zone)


def fit(case, ticks, shared):
    config = case.config({"kind": "hazard"})
    config["forecaster"][0]["shared"] = shared
    return it.fit(ticks, config, end=case.split)


def forecasts(case, models, ticks):
    """The records that a spell followed, with its bin."""
    records = it.Engine(models).process(ticks)["f"]
    records = records.with_columns(wait=pl.col("duration").shift(-1).over("symbol"))
    records = records.drop_nulls("wait")
    return records.with_columns(bin=np.searchsorted(case.edges, records["wait"].to_numpy()))


def by_symbol(case, records, masses):
    """Each symbol's log scores from the split on. `masses` has a row for each record."""
    scores = np.log(masses[np.arange(len(records)), records["bin"].to_numpy()].clip(1e-12))
    scored = records.with_columns(score=scores).filter(stamp >= case.split)
    return {name: each["score"].to_numpy() for (name,), each in scored.group_by("symbol")}


def scores(case, models, ticks):
    records = forecasts(case, models, ticks)
    within = records.select(f"p_within_{name}" for name in case.horizons).to_numpy()
    return by_symbol(case, records, np.diff(within, prepend=0, append=1))


def histogram_scores(case, records, running=False):
    """Of the training spells, or of all earlier ones. Each bin starts with half a spell."""
    counts = []
    for k in range(len(case.edges) + 1):
        hit = (pl.col("bin") == k).cast(pl.Float64)
        count = hit.cum_sum() - hit if running else hit.filter(stamp < case.split).sum()
        counts.append((count.over("symbol") + 0.5).alias(str(k)))
    counts = records.select(counts).to_numpy()
    return by_symbol(case, records, counts / counts.sum(axis=1, keepdims=True))


def gains(found, histogram, symbols):
    assert all(len(found[symbol]) == len(histogram[symbol]) for symbol in symbols)
    return np.array([np.mean(found[symbol] - histogram[symbol]) for symbol in symbols])


def print_shares(title, rows, histogram):
    """`rows` has each contender's scores and target, the own fits' first."""
    symbols, table = sorted(histogram), []
    counts = np.array([len(histogram[symbol]) for symbol in symbols])
    base = np.mean([histogram[symbol].mean() for symbol in symbols])
    own = gains(rows[0][1], histogram, symbols)
    for name, found, target in [("The training histogram", histogram, ""), *rows]:
        gain = gains(found, histogram, symbols)
        row = [name, f"{base + gain.mean():.4f}", f"{gain.mean() / own.mean():.1%}", target]
        if len(symbols) > 1:
            row += [f"{gain @ counts / (own @ counts):.1%}", f"{min(gain / own):.1%}"]
        table.append(row)
    header = [title, "Score", "Share kept", "Target", "By spell", "Worst symbol"]
    print_table(header[: len(table[0])], table)


def left_out_in_toronto():
    case, ticks = TORONTO, ticks_of(TORONTO)
    later, symbols = ticks.filter(stamp >= case.split), sorted(ticks["symbol"].unique())
    own, shared = fit(case, ticks, shared=False), fit(case, ticks, shared=True)
    cold, warmed = {}, {}
    for first in range(0, len(symbols), 2):
        is_out = pl.col("symbol").is_in(symbols[first : first + 2])
        models = fit(case, ticks.filter(~is_out), shared=True)
        cold |= scores(case, models, later.filter(is_out))
        warmed |= scores(case, models, ticks.filter(is_out))
    records = forecasts(case, own, ticks)
    rows = [
        ("Own fits", scores(case, own, ticks), ""),
        ("The running histogram", histogram_scores(case, records, running=True), ""),
        ("Shared, left out, with no history", cold, "≥ 93%"),
        ("Shared, left out, run over its earlier ticks", warmed, ""),
        ("Shared, in the fit, from the warm start", scores(case, shared, later), "≥ 98%"),
        ("Shared, in the fit, run over its training ticks", scores(case, shared, ticks), "≥ 98%"),
    ]
    print_shares("Toronto 2007", rows, histogram_scores(case, records))


def from_toronto_to_ibm():
    """The two markets keep the same hours."""
    case, ticks = IBM, ticks_of(IBM)
    own = fit(case, ticks, shared=False)
    shared = fit(replace(TORONTO, edges_ms=case.edges_ms), ticks_of(TORONTO), shared=True)
    records, later = forecasts(case, own, ticks), ticks.filter(stamp >= case.split)
    rows = [
        ("Own fit", scores(case, own, ticks), ""),
        ("The running histogram", histogram_scores(case, records, running=True), ""),
        ("Toronto's shared fit, with no history", scores(case, shared, later), "> 0"),
        ("The same, run over IBM's earlier ticks", scores(case, shared, ticks), "> 0"),
    ]
    print_shares("IBM 2013", rows, histogram_scores(case, records))


def thin_futures_in_taipei():
    case = TAIPEI
    ticks = ticks_of(case).filter(stamp >= case.split - 2 * 3600 * 10**9)
    own, shared = fit(case, ticks, shared=False), fit(case, ticks, shared=True)
    records = forecasts(case, shared, ticks)
    histogram, own_scores = histogram_scores(case, records), scores(case, own, ticks)
    shared_scores = scores(case, shared, ticks)
    print(
        f"Of {ticks['symbol'].n_unique()} symbols, {len(shared_scores)} get forecasts from the "
        f"shared fit and {len(own_scores)} from own fits.\n"
    )
    trained = dict(records.filter(stamp < case.split)["symbol"].value_counts().iter_rows())
    ranked = sorted(own_scores, key=lambda symbol: (trained[symbol], symbol))
    half, rows = len(ranked) // 2, []
    for name, symbols in {"Thinner half": ranked[:half], "Busier half": ranked[half:]}.items():
        theirs, ours = (gains(each, histogram, symbols) for each in (own_scores, shared_scores))
        spells = f"{trained[symbols[0]]:,} to {trained[symbols[-1]]:,}"
        wins = f"{np.sum(ours > theirs)} of {len(symbols)}"
        rows.append([name, spells, f"{theirs.mean():.3f}", f"{ours.mean():.3f}", wins])
    header = ["TAIFEX 2021", "Training spells", "Own fits' gain", "Shared gain", "Shared is better"]
    print_table(header, rows)


def costs():
    """Both are fitted to IBM, with the horizons of configs/equities.toml."""
    case, ticks = replace(IBM, edges_ms=(100, 1000, 10_000)), ticks_of(IBM)
    fits = {"Own": fit(case, ticks, shared=False), "Shared": fit(case, ticks, shared=True)}
    best, sizes = dict.fromkeys(fits, np.inf), {}
    for name in [*fits] * 15:
        engine = it.Engine(fits[name])
        records, seconds = timed(lambda engine=engine: engine.process(ticks)["f"])
        best[name], sizes[name] = min(best[name], seconds / len(records)), len(engine.snapshot())
    rows = [
        [name, f"{best[name] * 1e6:.2f}", f"{best[name] / best['Own']:.2f}", f"{sizes[name]:,}"]
        for name in fits
    ]
    print_table(["Fit", "CPU µs an event", "Over the own fit's", "Snapshot, bytes"], rows)


if __name__ == "__main__":
    costs()
    thin_futures_in_taipei()
    from_toronto_to_ibm()
    left_out_in_toronto()
