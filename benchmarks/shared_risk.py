"""A shared fit of risk beside each symbol's own fit, on symbols that it saw and did not see."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

import intertick as it
from benchmarks.common import best_seconds, data_file, print_table
from benchmarks.risk_markets import MARKETS, SHORT, replay
from intertick.engine.fitting.all_symbols import collect_spells
from intertick.engine.fitting.shared.warm_starts import _stepper
from intertick.evaluation.observer import Observer
from intertick.models.series import new_state
from intertick.schema import span_seconds
from intertick.ticks.time.single import parse_time

TAIPEI = {"timezone": "Asia/Taipei", "open": "08:45", "close": "13:45"}
TAIFEX = ("taifex-2021.parquet", TAIPEI, "2021-07-26 10:45", SHORT)
TIME = pl.col("time").to_physical()
HEADER = ["Gain", "Share of the own fits'", "Falls beyond the 99% limit, %", "Rises, %"]


@dataclass
class Study:
    ticks: pl.DataFrame
    session: dict
    start: int  # of the scored ticks
    horizons: list

    @classmethod
    def of(cls, file, session, first_scored, horizons):
        ticks = it.read_ticks(data_file(file), timezone=session["timezone"])
        return cls(ticks, session, parse_time(first_scored, session["timezone"]), horizons)

    @property
    def later(self):
        return self.ticks.filter(self.start <= TIME)

    def fit(self, *, shared, without=()):
        forecaster = {"name": "f", "clock": {"kind": "trade"}, "model": {"kind": "risk"}}
        forecaster |= {"horizons": self.horizons, "shared": shared, "allow_unconverged": True}
        training = self.ticks.filter(self.start > TIME, ~pl.col("symbol").is_in(list(without)))
        return it.fit(training, {"session": self.session, "forecaster": [forecaster]}, jobs=1)

    def scores(self, models, ticks, use_mid=False):
        """For each symbol and horizon, at the origins that `evaluate` uses.

        The gain is over the variance of the earlier returns, or null if they are all zero.
        """
        records, rows = replay(models, ticks)["f"], []
        end = self.ticks.select(TIME.max()).item()
        for (symbol,), own in records.group_by("symbol", maintain_order=True):
            observer = Observer(symbol, self.ticks.filter(symbol=symbol), models.config, end)
            path = observer.price_path(end, use_mid)
            lasts = np.searchsorted(own.select(TIME).to_series(), path.times, "right") - 1
            for name in self.horizons:
                returns = path.returns(span_seconds(name))
                known = ~np.isnan(returns)
                earlier = known & (path.times + span_seconds(name) * 1e9 <= self.start)
                scored = known & (path.times >= self.start) & (lasts >= 0)
                if scored.any():
                    forecasts = own[lasts[scored]]
                    found = _score(forecasts, name, returns[scored], returns[earlier])
                    rows.append({"symbol": symbol, "horizon": name, **found})
        return pl.DataFrame(rows, infer_schema_length=None)


def _score(forecasts, name, returns, earlier):
    def loss(variance):
        return np.mean(np.log(variance) + returns**2 / variance)

    variance = forecasts[f"sd_{name}"].to_numpy() ** 2
    return {
        "gain": loss(np.mean(earlier**2)) - loss(variance) if earlier.any() else None,
        "falls": 100 * np.mean(-returns > forecasts[f"var99_{name}"].to_numpy()),
        "rises": 100 * np.mean(returns > forecasts[f"var99_short_{name}"].to_numpy()),
    }


def rows_of(named):
    """The first scores are those of the own fits."""
    own = next(iter(named.values()))["gain"].mean()
    for name, scores in named.items():
        gain, falls, rises = scores.select("gain", "falls", "rises").mean().row(0)
        yield name, f"{gain:.3f}", f"{gain / own:.0%}", f"{falls:.2f}", f"{rises:.2f}"


def toronto(study):
    score = partial(study.scores, use_mid=True)
    symbols, warm, cold = sorted(study.ticks["symbol"].unique()), [], []
    for pair in zip(symbols[::2], symbols[1::2], strict=True):
        models, in_pair = study.fit(shared=True, without=pair), pl.col("symbol").is_in(pair)
        warm.append(score(models, study.ticks.filter(in_pair)))
        cold.append(score(models, study.later.filter(in_pair)))
    return {
        "Own fits": score(study.fit(shared=False), study.ticks),
        "Shared, in the fit, from its warm start": score(study.fit(shared=True), study.later),
        "Shared, left out, run over its earlier ticks": pl.concat(warm),
        "Shared, left out, with no history": pl.concat(cold),
    }


def abroad(home, study):
    """A fit to `home`, run on another market with the same hours."""
    models = Study(home.ticks, home.session, home.start, study.horizons).fit(shared=True)
    return {
        "Own fit": study.scores(study.fit(shared=False), study.ticks),
        "Toronto's, run over the earlier ticks": study.scores(models, study.ticks),
        "Toronto's, with no history": study.scores(models, study.later),
    }


def thin_market(study):
    """Scores of the symbols that have an own fit, in two halves by their training ticks."""
    own, models = study.scores(study.fit(shared=False), study.ticks), study.fit(shared=True)
    own = own.drop_nulls()
    named = {
        "own fits": own,
        "shared, run over the training ticks": study.scores(models, study.ticks),
        "shared, from its warm start": study.scores(models, study.later),
    }
    trained = study.ticks.filter(study.start > TIME).join(own, on="symbol", how="semi")
    ranked = trained["symbol"].value_counts().sort("count", "symbol")["symbol"].to_list()
    halves = {"Thinner": ranked[: len(ranked) // 2], "Busier": ranked[len(ranked) // 2 :]}
    for half, symbols in halves.items():
        scored = own.filter(pl.col("symbol").is_in(symbols))
        yield {
            f"{half} {len(symbols)}: {name}": each.join(scored, ["symbol", "horizon"], "semi")
            for name, each in named.items()
        }


def costs(study):
    ticks, fits = study.later, [study.fit(shared=shared) for shared in (False, True)]
    symbol, request = ticks["symbol"][0], fits[0].config.forecasters[0].request
    events = collect_spells(ticks.filter(symbol=symbol), fits[0].config, "f")[symbol].events
    filters = [each.result(symbol, "f").model.build_filter(request) for each in fits]
    steps = [partial(_stepper(f.kernels), f.theta, *new_state(f), events) for f in filters]
    replays = [partial(replay, each, ticks) for each in fits]
    count = len(replays[0]()["f"])
    yield "µs a step", *(f"{1e6 * s / len(events):.2f}" for s in best_seconds(*steps, repeats=30))
    yield "µs an event in `process`", *(f"{1e6 * s / count:.2f}" for s in best_seconds(*replays))
    yield "Bytes of state", *(f"{8 * each.state_size:,}" for each in filters)
    yield "Bytes of a warm start", "", 4 * len(filters[1].warm_places)


def main():
    home = Study.of(*MARKETS["Toronto 2007"])
    print_table(["Toronto 2007", *HEADER], rows_of(toronto(home)))
    print_table(["IBM 2013", *HEADER], rows_of(abroad(home, Study.of(*MARKETS["IBM 2013"]))))

    futures = Study.of(*TAIFEX)
    futures.ticks = futures.ticks.filter(futures.start - 7200 * 10**9 <= TIME)
    rows = [row for half in thin_market(futures) for row in rows_of(half)]
    print_table(["TAIFEX 2021", *HEADER], rows)
    print_table(["Toronto 2007", "Own fit", "Shared"], costs(home))


if __name__ == "__main__":
    main()
