"""The risk model beside its rivals on four real markets, with each one's cost per event."""

import time
from collections import defaultdict
from functools import partial

import numpy as np
import polars as pl

import intertick as it
from benchmarks import risk_rivals
from benchmarks.common import best_seconds, data_file, print_table
from benchmarks.risk_markets import MARKETS, replay
from intertick.engine.fitting.risk_baseline import moving_average
from intertick.engine.model_file import unwrap
from intertick.evaluation.observer import Observer
from intertick.schema import SECOND, span_seconds
from intertick.ticks.time.single import parse_time

RIVALS = {"Seasonal HAR": risk_rivals.seasonal_har, "`arch`'s GARCH": risk_rivals.garch}


def config(session, horizons, kind):
    forecaster = {"name": kind, "clock": {"kind": "trade"}, "model": {"kind": kind}}
    forecaster |= {"seasonality": {"kind": "ipi"}, "horizons": horizons, "allow_unconverged": True}
    return {"session": session, "forecaster": [forecaster]}


def engine_scores(evaluation):
    """The gain, and the share of falls and of rises beyond the 99% value at risk."""
    rates = (evaluation.breaches.filter(side=side)["rate"].mean() for side in ("fall", "rise"))
    return evaluation.risk["gain"].mean(), *rates


def score(shape, returns, training, scored):
    """Scale a rival's variance and its limits to the training days, then score the later ones."""
    variance = shape * np.mean(returns[training] ** 2 / shape[training])
    z, constant = returns / np.sqrt(variance), np.mean(returns[training] ** 2)
    gains = np.log(constant / variance) + returns**2 / constant - z**2
    rates = [np.mean(side[scored] > np.quantile(side[training], 0.99)) for side in (-z, z)]
    return gains[scored].mean(), *rates


def rival_scores(ticks, models, start):
    """Each rival's scores, and its seconds for fitting and forecasting."""
    packed, scores, seconds = unwrap(models), defaultdict(list), defaultdict(float)
    end = ticks["time"].to_physical().max()
    for symbol, fitted in packed.symbols.items():
        fit = fitted.fits["risk"]
        observer = Observer(symbol, ticks.filter(symbol=symbol), packed.config, end)
        path, horizons = observer.price_path(end, fit.clock.use_mid), {}
        for name in fit.baseline.risk:
            returns = path.returns(span_seconds(name))
            is_earlier = path.times + span_seconds(name) * SECOND <= start
            horizons[span_seconds(name)] = returns, is_earlier & ~np.isnan(returns)
        shapes = {
            "A constant": (np.ones(len(path.times)) for _ in horizons),
            "Moving average": map(partial(moving_average, path), fit.baseline.risk.values()),
            **{name: rival(path, path.times < start, horizons) for name, rival in RIVALS.items()},
        }
        for name, lazy in shapes.items():
            started, own = time.perf_counter(), list(lazy)
            seconds[name] += time.perf_counter() - started
            for shape, (returns, training) in zip(own, horizons.values(), strict=True):
                scored = (path.times >= start) & ~np.isnan(returns)
                scores[name].append(score(shape, returns, training, scored))
    return {name: np.mean(each, axis=0) for name, each in scores.items()}, seconds


def compare(file, session, first_scored, horizons):
    ticks = it.read_ticks(data_file(file), timezone=session["timezone"])
    start = parse_time(first_scored, session["timezone"])
    training = ticks.filter(pl.col("time").to_physical() < start)
    fits = {
        kind: it.fit(training, config(session, horizons, kind)) for kind in ("ecogarch", "risk")
    }
    scores, seconds = rival_scores(ticks, fits["risk"], start)
    for kind, models in fits.items():
        scores[f"`{kind}`"] = engine_scores(it.evaluate(ticks, models, start=first_scored))
    # Its cost does not depend on how well it was fitted.
    fits["hazard"] = it.fit(
        training.group_by("symbol").head(10_000), config(session, horizons, "hazard")
    )
    times = best_seconds(*(partial(replay, models, ticks) for models in fits.values()))
    seconds |= {f"`{kind}`": each for kind, each in zip(fits, times, strict=True)}
    events = len(replay(fits["risk"], ticks)["risk"])
    return scores, {name: each / events * 1e6 for name, each in seconds.items()}


def main():
    scores, costs = zip(*(compare(*market) for market in MARKETS.values()), strict=True)

    def cell(gain, *rates):
        return f"{round(gain, 3) + 0:.3f}; " + ", ".join(f"{100 * rate:.2f}" for rate in rates)

    rows = [(name, *(cell(*each[name]) for each in scores)) for name in scores[0]]
    print_table(["Gain; falls and rises beyond the 99% limit, %", *MARKETS], rows)
    rows = [(name, *(f"{each[name]:.2f}" for each in costs)) for name in costs[0]]
    ratios = [f"{each['`risk`'] / each['`hazard`']:.2f}" for each in costs]
    print_table(["µs an event", *MARKETS], [*rows, ("`risk` over `hazard`", *ratios)])


if __name__ == "__main__":
    main()
