"""The risk model on prices whose volatility is known, and the size of the tests of breaches."""

import numpy as np

from benchmarks.common import print_table
from tests.evaluation.true_risk import rejections
from tests.models.risk.market import market, scores_on

SEEDS, RUNS = 5, 2000
DAY = 24 * 3600
MARKETS = {
    "Stochastic volatility": {},
    "With a bounce of 3 bps and a jump an hour": {"noise": 3e-4, "jumps": 1},
    "Volatility triples after the fit": {"scale": lambda s: np.where(s < DAY, 1, 3)},
    "Volatility falls to a third": {"scale": lambda s: np.where(s < DAY, 1, 1 / 3)},
    "A trade every 20 s, in ticks of 10 bps": {"wait": 20, "tick": 0.1},
}
FORECASTS = {
    "Right; 600 horizons of 12 origins": (600, 12, {}),
    "Right; 3,000 of 2": (3000, 2, {}),
    "Right; 3,000 of 12": (3000, 12, {}),
    "Right; 3,000 of 60": (3000, 60, {}),
    "Right, with jumps; 600 of 12": (600, 12, {"jumps": True}),
    "Right, with jumps; 3,000 of 12": (3000, 12, {"jumps": True}),
    "Limit 15% too low; 3,000 of 12": (3000, 12, {"limit": 0.85}),
    "Right rate, but blind to volatility": (3000, 12, {"swing": 0.4}),
    "Excess 40% too low": (3000, 12, {"excess": 0.6}),
}


def main():
    rows = []
    for name, settings in MARKETS.items():
        runs = [scores_on(market(seed, 48, **settings), 24) for seed in range(SEEDS)]
        rows.append((name, *(f"{value:.2f}" for value in np.mean(runs, axis=0))))
    header = ["Market", "`volatility` over the truth", "Correlation of their logs"]
    print_table([*header, "Realised over forecast variance", "Falls, %", "Rises, %"], rows)

    rows = []
    for name, (horizons, overlap, settings) in FORECASTS.items():
        shares = rejections(RUNS, horizons, overlap, **settings)
        rows.append((name, *(f"{100 * share:.1f}" for share in shares)))
    print_table(["Rejected at 5%, %", "Rate", "Clustering", "Shortfall"], rows)


if __name__ == "__main__":
    main()
