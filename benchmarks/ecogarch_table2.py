"""Table 2 of Czado and Haug at n = 3,000: the QMLE's mean and RMSE under t(6) jumps.

Every fit starts from the package's own guesses, never from the truth.
"""

import argparse
import math

import numpy as np

from benchmarks.common import print_table
from intertick.models import ECOGARCH

N, DF, PAPER_RUNS = 3000, 6, 1000
MEAN_JUMP = 0.75  # E|Z| for a t(6) of unit variance
# The paper observes the Poisson process itself: an ACD whose residuals are its durations.
POISSON = {"omega": 1.0, "alpha": [0.0], "beta": [0.0]}
# Each parameter's true value, and the paper's mean and RMSE.
PANELS = {
    "leverage": {
        "a1": (0.1, 0.1008, 0.0148),
        "theta": (-0.1, -0.0999, 0.0278),
        "gamma": (0.4, 0.3992, 0.0339),
        "mu": (-3.0, -2.8144, 0.2313),
        "rate": (1.0, 1.0001, 0.0185),
    },
    "no leverage": {
        "a1": (0.1, 0.1030, 0.0221),
        "theta": (0.1, 0.1017, 0.0245),
        "gamma": (0.2, 0.2000, 0.0280),
        "mu": (-3.0, -2.9063, 0.1273),
        "rate": (1.0, 1.0006, 0.0176),
    },
}


def papers_process(truth):
    """The paper simulates with the jumps' own E|Z| and fits with the normal's, which shifts mu.

    The package uses the normal's throughout, so the same process has that shifted mu.
    """
    shift = truth["gamma"] * (math.sqrt(2 / math.pi) - MEAN_JUMP) / truth["a1"]
    params = POISSON | truth | {"mu": truth["mu"] + shift}
    return ECOGARCH(params=params, mean_square=math.exp(truth["mu"]))


def study(title, panel, seeds):
    source = papers_process({name: figures[0] for name, figures in panel.items()})
    fits = [ECOGARCH(params=POISSON).fit(*source.simulate(N, seed, df=DF)) for seed in seeds]

    rows = []
    for name, (truth, their_mean, their_rmse) in panel.items():
        estimates = np.array([fit.params[name] for fit in fits])
        widths = np.array([fit.robust_std_errors[name] or np.nan for fit in fits])
        mean, rmse = estimates.mean(), np.sqrt(np.mean((estimates - truth) ** 2))
        # The paper's mean is a Monte Carlo estimate too.
        error = estimates.std(ddof=1) * math.sqrt(1 / len(fits) + 1 / PAPER_RUNS)
        covered = np.mean(np.abs(estimates - source.params[name]) < 1.96 * widths)
        means = (f"{mean:.4f}", f"{their_mean:.4f}", f"{(mean - their_mean) / error:+.1f}")
        spreads = (f"{rmse:.4f}", f"{their_rmse:.4f}", f"{rmse / their_rmse:.2f}")
        rows.append((name, truth, *means, *spreads, f"{covered:.1%}"))

    tests = [fit.statistics["Ljung-Box, squared return residuals"] for fit in fits]
    print(
        f"{title}: {len(fits)} runs, {sum(fit.converged for fit in fits)} converged; Ljung-Box "
        f"rejects {np.mean([test['p_value'] < 0.05 for test in tests]):.1%} at the 5% level\n"
    )
    header = ["parameter", "true", "mean", "paper", "gap in errors", "RMSE", "paper", "ratio"]
    print_table([*header, "95% sandwich interval covers"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=PAPER_RUNS)
    runs = parser.parse_args().runs
    for index, (title, panel) in enumerate(PANELS.items()):
        study(title, panel, range(index * runs, (index + 1) * runs))


if __name__ == "__main__":
    main()
