"""Tables 5.1 and 5.2 of the PACD paper, the coverage of the intervals, and the Wald tests' size.

python -m benchmarks.pacd_simulation [--runs 1000]
"""

import argparse
from itertools import combinations

import numpy as np

from benchmarks.common import print_table
from intertick.models import PACD

NAMES = ("omega", "alpha", "beta", "variance")
TABLES = {
    "5.1": {
        "omega": [0.5, 0.9, 1.5, 0.45, 0.7],
        "alpha": [0.6, 0.4, 0.5, 0.45, 0.55],
        "beta": [0.35, 0.5, 0.5, 0.45, 0.4],
        "variance": [1, 1, 1, 1, 1],
    },
    "5.2": {
        "omega": [0.2, 0.9, 0.3, 0.4, 0.5],
        "alpha": [0.4, 0.3, 0.5, 0.45, 0.55],
        "beta": [0.5, 0.6, 0.4, 0.45, 0.35],
        "variance": [0.5, 0.3, 1.5, 1, 2],
    },
}
# The paper's standard deviations, for each parameter and season: exponential QMLE, two-stage.
PAPER_DEVIATIONS = {
    "5.1": {
        "omega": [(0.328, 0.328), (0.359, 0.359), (0.482, 0.481), (0.410, 0.410), (0.378, 0.377)],
        "alpha": [(0.069, 0.070), (0.068, 0.068), (0.080, 0.080), (0.063, 0.063), (0.072, 0.072)],
        "beta": [(0.070, 0.070), (0.090, 0.090), (0.106, 0.105), (0.080, 0.080), (0.079, 0.079)],
        "variance": [(sd, sd) for sd in (0.095, 0.102, 0.095, 0.096, 0.093)],
    },
    "5.2": {
        "omega": [(0.160, 0.157), (0.146, 0.144), (0.283, 0.280), (0.259, 0.255), (0.265, 0.245)],
        "alpha": [(0.041, 0.040), (0.067, 0.056), (0.109, 0.107), (0.068, 0.066), (0.093, 0.083)],
        "beta": [(0.077, 0.074), (0.088, 0.076), (0.126, 0.124), (0.099, 0.096), (0.097, 0.084)],
        "variance": [(sd, sd) for sd in (0.044, 0.024, 0.164, 0.098, 0.225)],
    },
}
NO_PERIODICITY = {"omega": [0.5] * 5, "alpha": [0.4] * 5, "beta": [0.5] * 5, "variance": [1] * 5}


def fits(params, estimator, runs, size=2000):
    truth, model = PACD(params=params), PACD(period=5, estimator=estimator)
    return [model.fit(truth.simulate(size, seed)) for seed in range(runs)]


def as_array(tables):
    """Run by parameter by season, with NaN for a missing error."""
    return np.array([[np.ravel(table[name]) for name in NAMES] for table in tables], dtype=float)


def summarise(params, results):
    """Mean, standard deviation, mean reported error and 95% coverage, by parameter and season."""
    estimates = as_array(result.params for result in results)
    errors = as_array(result.std_errors for result in results)
    covered = np.abs(estimates - as_array([params])) <= 1.96 * errors
    return estimates.mean(0), estimates.std(0), np.nanmean(errors, 0), covered.mean(0)


def rejection_rates(results, level=0.05):
    """Of the global and the pairwise tests of the mean parameters, then of the variances."""
    return [
        np.mean([r.wald_test(of, seasons).p_value < level for r in results for seasons in sets])
        for of in ("mean", "variance")
        for sets in ([None], list(combinations(range(5), 2)))
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    rates = []
    for table, params in TABLES.items():
        found = [fits(params, estimator, runs) for estimator in ("exponential", "two_stage")]
        summaries = [summarise(params, results) for results in found]
        rows = []
        for index, name in enumerate(NAMES):
            for season, true in enumerate(params[name]):
                row = [f"{name}[{season + 1}]", true]
                for summary, paper in zip(
                    summaries, PAPER_DEVIATIONS[table][name][season], strict=True
                ):
                    mean, deviation, error, coverage = (x[index, season] for x in summary)
                    row += [f"{mean:.3f}", f"{deviation:.3f} ({paper:.3f})", f"{error:.3f}"]
                    row.append(f"{coverage:.1%}")
                rows.append(row)
        unconverged = sum(not result.converged for results in found for result in results)
        print(f"Table {table}: {runs} series of 2,000 values, {unconverged} fits unconverged\n")
        columns = ["sd (paper)", "error", "coverage"]
        print_table(["", "True", "Exponential", *columns, "Two-stage", *columns], rows)
        rates.append([f"Table {table}", 2000, *rejection_rates(found[1])])
    for size in (2000, 10_000):
        results = fits(NO_PERIODICITY, "two_stage", runs, size)
        rates.append(["No periodicity", size, *rejection_rates(results)])
    print_table(
        ["Wald rejections at 5%", "Values", "Mean", "Mean, pairs", "Variance", "Variance, pairs"],
        [[name, size, *(f"{rate:.1%}" for rate in row)] for name, size, *row in rates],
    )


if __name__ == "__main__":
    main()
