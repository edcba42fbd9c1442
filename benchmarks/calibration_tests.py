"""How often `evaluate` rejects the model that made the data, and how often a wrong one.

python -m benchmarks.calibration_tests [SYMBOLS]

Each symbol is one replication. Every test is at the 5% level.
"""

import sys

import numpy as np
import polars as pl

import intertick as it
from benchmarks.common import print_table
from intertick.cli.demo_market import simulated_ticks

NEW_YORK = {"timezone": "America/New_York", "open": "09:30", "close": "16:00"}
TRADES = {"kind": "trade"}
TESTS = ("chi-square", "Ljung-Box", "calibration", "coverage")


def acd(mean, shape=None, alpha=0.1):
    params = {"omega": mean * (0.2 - alpha), "alpha": [alpha], "beta": [0.8]}
    if shape is None:
        return {"kind": "acd", "params": params}
    return {"kind": "acd", "innovation": "weibull", "params": params | {"shape": shape}}


def fixed_models(models, symbols, horizons, session=None, clock=TRADES):
    """A model file with these fully specified models for each of so many symbols."""
    seconds = 1_767_625_200 + np.arange(60) ** 2
    day = pl.DataFrame({"time": seconds, "price": 1000.0 + np.arange(60) % 2, "size": 100.0})
    ticks = pl.concat([day.with_columns(symbol=pl.lit(f"S{i}")) for i in range(symbols)])
    forecasters = [
        {"name": name, "clock": clock, "model": model, "horizons": horizons}
        for name, model in models.items()
    ]
    return it.fit(ticks, {"session": session or {}, "forecaster": forecasters}, jobs=1)


def rejections(models, events, stamps="1ns", seed=1):
    """Each forecaster's rejection rates, on events drawn from the first forecaster."""
    ticks = it.simulate(models, ticks=events, seed=seed)
    result = it.evaluate(ticks.with_columns(pl.col("time").dt.truncate(stamps)), models)
    rates = {}
    for name in (forecaster.name for forecaster in models.config.forecasters):
        scores = result.scores.filter(forecaster=name)
        p_values = (
            scores["chi_square_p"],
            scores["ljung_box_p"],
            result.horizons.filter(forecaster=name)["p_value"],
            result.coverage.filter(forecaster=name, field="q50")["p_value"],
        )
        rates[name] = dict(zip(TESTS, ((column < 0.05).mean() for column in p_values), strict=True))
    return rates


def fitted_hazard():
    """The hazard model of the demo's market, which has millisecond bursts."""
    ticks = simulated_ticks().filter(symbol="SIM-MID")
    forecaster = {"name": "f", "clock": TRADES, "model": {"kind": "hazard"}}
    models = it.fit(ticks, {"session": NEW_YORK, "forecaster": [forecaster]})
    return models.result("SIM-MID", "f").model.model_dump()


def cases():
    """By name: the models, the first being true; their settings; the timestamps' step."""
    fhmd = {"psi_bar": 5, "c1": 3, "theta_c": 0.7, "p": 0.98}
    # Spells stay under a day, since a simulated day with no event would look like a holiday.
    sacph = {"mu": [-2.0, -0.8, 0.0, 0.6, 2.5], "alpha": [0.8], "beta": [-0.7]}
    bounds = ["10m", "1h", "3h", "10h", "24h"]
    hazard = {"true": fitted_hazard(), "Weibull_ACD": acd(4, 0.7)}
    weibull = {"true": acd(5, 0.7), "exponential": acd(5), "static": acd(5, 0.7, alpha=0)}
    short, long = {"horizons": ["1s", "10s"]}, {"horizons": ["10m", "1h"], "session": NEW_YORK}
    censoring = {"kind": "price", "threshold": 1.0, "overnight": "censor"}
    return {
        "Weibull ACD": (weibull, short, "1ns"),
        "Weibull ACD, millisecond stamps": (weibull, short, "1ms"),
        "exponential ACD of mean 10 s, whole seconds": (
            {"true": acd(10, alpha=0.03), "Weibull": acd(10, 0.7, alpha=0.03)},
            short,
            "1s",
        ),
        "Weibull ACD, 13 spells a session": (
            {"true": acd(1800, 0.7), "exponential": acd(1800)},
            long,
            "1ms",
        ),
        "hazard": (hazard, short, "1ns"),
        "hazard, millisecond stamps": (hazard, short, "1ms"),
        "FHMD": (
            {"true": {"kind": "fhmd", "k": 3, "params": fhmd}, "exponential_ACD": acd(5)},
            short,
            "1ms",
        ),
        "SACPH, censored overnight": (
            {"true": {"kind": "sacph", "bounds": bounds, "params": sacph}},
            long | {"clock": censoring},
            "1ms",
        ),
    }


def main():
    symbols, rows = int(sys.argv[1]) if len(sys.argv) > 1 else 150, []
    for seed, (case, (models, settings, stamps)) in enumerate(cases().items(), 1):
        rates = rejections(fixed_models(models, symbols, **settings), 2000, stamps, seed)
        for name, own in rates.items():
            rows.append([case, name, *(f"{rate:.1%}" for rate in own.values())])
    margin = 1.96 * np.sqrt(0.05 * 0.95 / symbols)
    print(f"{symbols} replications of 2,000 events; a true 5% shows as 5% ± {margin:.1%}.\n")
    print_table(["data", "model", *TESTS], rows)


if __name__ == "__main__":
    main()
