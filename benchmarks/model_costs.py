"""Each model's cost per event and its size per symbol."""

from functools import partial

import intertick as it
from benchmarks.common import best_seconds, print_table
from benchmarks.markets import one_forecaster, simulated_ticks
from intertick.engine.model_file import unwrap

EVENTS = 50_000
MODELS = {
    "`acd`, exponential": {"kind": "acd"},
    "`acd`, Weibull": {"kind": "acd", "innovation": "weibull"},
    "`acd`, Burr": {"kind": "acd", "innovation": "burr"},
    "`pacd`, period 5": {"kind": "pacd", "season": "index", "period": 5},
    "`fhmd`, Weibull, k = 4": {"kind": "fhmd", "k": 4, "innovation": "weibull"},
    "`fhmd`, Weibull, k = 8": {"kind": "fhmd", "k": 8, "innovation": "weibull"},
    "`msmd`, Weibull, k = 4": {"kind": "msmd", "k": 4, "innovation": "weibull"},
    "`sacph`": {"kind": "sacph"},
    "`ecogarch`": {"kind": "ecogarch"},
    "`risk`": {"kind": "risk"},
    "`hazard`": {"kind": "hazard"},
}
SHARED = ("`risk`", "`hazard`")


def replay(models, ticks):
    engine = it.Engine(models)
    engine.process(ticks)
    return engine


def main():
    ticks = simulated_ticks(EVENTS)
    fitted = [
        it.fit(ticks.head(10_000), one_forecaster(model, allow_unconverged=True))
        for model in MODELS.values()
    ]
    fitted += [it.fit(ticks.head(10_000), one_forecaster(MODELS[n], shared=True)) for n in SHARED]
    names = [*MODELS, *(f"{name}, shared" for name in SHARED)]
    seconds = best_seconds(*(partial(replay, models, ticks) for models in fitted), repeats=3)
    rows = [
        (
            name,
            f"{each / EVENTS * 1e6:.2f}",
            f"{each / seconds[0]:.1f}",
            f"{len(replay(models, ticks.head(100)).snapshot()):,}",
            f"{unwrap(models).forecasters[0].constants.nbytes:,}",
        )
        for name, models, each in zip(names, fitted, seconds, strict=True)
    ]
    header = ["Model", "µs an event", "Against the first", "State, bytes", "Parameters, bytes"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
