"""How often the 90% model confidence set holds every best forecaster, and drops the worse ones.

First on simulated losses with known dependence, then in whole backtests of simulated trades.
"""

import math

import numpy as np
from scipy.optimize import brentq

import intertick as it
from benchmarks.common import print_table
from tests.evaluation.true_losses import Design, simulated_days
from tests.markets import NEW_YORK

RUNS, BACKTESTS = 400, 200
DESIGNS = {
    "Independent; 2 days": Design(days=2),
    "Shared by the symbols, fading over 15 minutes; 2 days": Design(days=2, memory=15),
    "The same, and a part that lasts all day; 5 days": Design(days=5, memory=15, daily=0.1),
    "The same; 17 days": Design(days=17, memory=15, daily=0.1),
    "Half of a day's part lasts into the next; 17 days": Design(days=17, daily=0.1, lasting=0.5),
    "The same; 60 days": Design(days=60, symbols=1, daily=0.1, lasting=0.5),
    "A part that lasts all day; 3 days": Design(days=3, daily=0.1),
}
PACE = 30.0


def too_slow_by(factor):
    """Its forecast is the true mean times the factor, so its QLIKE is worse by ln f + 1/f - 1."""
    params = {"omega": 0.1 * PACE * factor, "alpha": [0.1 * factor], "beta": [0.8]}
    return {"kind": "acd", "params": params}


def backtest_p_values(seed):
    """Two forecasters err on opposite sides, and are exactly as good. A third errs more."""
    twin = brentq(lambda f: math.log(f) + 1 / f - math.log(1.1) - 1 / 1.1, 0.5, 1)
    forecasters = [
        {"name": name, "clock": {"kind": "trade"}, "model": too_slow_by(factor), "horizons": []}
        for name, factor in {"slow": 1.1, "fast": twin, "worse": 1.2}.items()
    ]
    ticks = simulated_days(days=11, seed=seed, symbols=2, pace=PACE)
    config = {"session": NEW_YORK, "forecaster": forecasters}
    result = it.backtest(ticks, config, train="3d", refit="4d", ageing=None, jobs=1)
    found = dict(result.confidence_set["forecaster", "p_value"].rows())
    return [found[name] for name in ("slow", "fast", "worse", "(histogram)")]


def row(label, best, worse):
    shares = (best >= 0.1).all(axis=1), best >= 0.1, worse < 0.1
    return [label, len(best), *(f"{100 * each.mean():.1f}" for each in shares)]


def main():
    rows = [row(label, *each.p_values(RUNS)) for label, each in DESIGNS.items()]
    found = np.array([backtest_p_values(seed) for seed in range(BACKTESTS)])
    rows.append(row("Backtests of ACD trades; 8 days", *np.hsplit(found, [2])))
    print_table(
        ["Losses", "Runs", "All the best kept, %", "Each kept, %", "Worse dropped, %"], rows
    )


if __name__ == "__main__":
    main()
