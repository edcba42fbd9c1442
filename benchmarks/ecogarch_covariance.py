"""The ECOGARCH's covariance across its two steps, against the spread of many simulated fits."""

import numpy as np

from benchmarks.common import print_table
from intertick.models import ECOGARCH

ACD = {"omega": 0.2, "alpha": [0.2], "beta": [0.6]}
VOLATILITY = {"a1": 0.1, "theta": -0.1, "gamma": 0.6, "mu": -3.0, "rate": 1.0}
RUNS, LENGTH = 1000, 3000


def errors_and_correlations(covariance):
    errors = np.sqrt(np.diag(covariance))
    return errors, covariance / np.outer(errors, errors)


def main():
    truth = ECOGARCH(params=ACD | VOLATILITY)
    fits = [ECOGARCH().fit(*truth.simulate(LENGTH, seed)) for seed in range(RUNS)]
    estimates = [fit.conf_int()["estimate"].to_numpy() for fit in fits]
    spread, found = errors_and_correlations(np.cov(estimates, rowvar=False))
    errors, given = errors_and_correlations(np.nanmean([f.robust_covariance for f in fits], axis=0))
    names = fits[0].parameter_names
    rows = [
        (
            name,
            f"{errors[i] / spread[i]:.2f}",
            *(f"{given[i, j]:.2f}, {found[i, j]:.2f}" for j in range(len(ACD))),
        )
        for i, name in enumerate(names)
    ]
    print("Correlations are the reported one, and then that of the estimates.\n")
    print_table(["Parameter", "Robust error over spread", *names[: len(ACD)]], rows)


if __name__ == "__main__":
    main()
