"""Table 1 of the SACPH paper: how well binned data reveal a latent ARMA coefficient.

ln Λ follows an AR(1) or MA(1) with extreme value errors and a coefficient of -0.9, -0.8, ..., 0.9.
The thresholds are fixed at its quantiles. The error is the true value minus the estimate.
"""

import argparse

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import print_table
from intertick.models import SACPH

# (p, q, bins, n): bias, MSE, MAE
PAPER = {
    (1, 0, 2, 50): (-0.0062, 0.0294, 0.1188),
    (1, 0, 10, 50): (0.0045, 0.0096, 0.0734),
    (1, 0, 2, 500): (0.0053, 0.0024, 0.0372),
    (0, 1, 2, 50): (-0.0079, 0.0743, 0.2025),
    (0, 1, 10, 50): (-0.0053, 0.0189, 0.0939),
    (0, 1, 2, 500): (0.0158, 0.0200, 0.0959),
}
BURN_IN = 200


def latent(p, coefficient, n, rng):
    errors = np.log(rng.exponential(size=n + BURN_IN))
    moving, auto = ([1], [1, -coefficient]) if p else ([1, coefficient], [1])
    return lfilter(moving, auto, errors)[BURN_IN:]


def estimation_errors(p, q, bins, n, runs, rng):
    for coefficient in np.arange(-9, 10) / 10:
        mu = np.quantile(latent(p, coefficient, 200_000, rng), np.arange(1, bins) / bins)
        model = SACPH(order=(p, q), bounds=np.exp(mu), ends={}, params={"mu": mu})
        for _ in range(runs):
            result = model.fit(np.exp(latent(p, coefficient, n, rng)))
            yield coefficient - result.params["alpha" if p else "beta"][0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50, help="per coefficient; the paper has 1000")
    runs, rng, rows = parser.parse_args().runs, np.random.default_rng(0), []
    for design, published in PAPER.items():
        errors = np.array([*estimation_errors(*design, runs, rng)])
        found = errors.mean(), (errors**2).mean(), np.abs(errors).mean()
        rows.append(
            [*design, *(f"{a:.4f} ({b:.4f})" for a, b in zip(found, published, strict=True))]
        )
    print_table(["p", "q", "bins", "n", "bias (paper)", "MSE (paper)", "MAE (paper)"], rows)


if __name__ == "__main__":
    main()
