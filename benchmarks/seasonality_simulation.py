"""The simulation study of Feng, Forstinger and Peitz, on patterns of our own.

python -m benchmarks.seasonality_simulation [--runs 400]
"""

import argparse
import itertools

import numba
import numpy as np

from benchmarks.common import print_table
from intertick import models
from intertick.events.seasonality import diurnal_pattern

GRID = np.linspace(0, 1, 4001)
INNER = (GRID >= 0.05) & (GRID <= 0.95)
SIZES = (8_000, 16_000, 32_000)
DYNAMICS = ((0.09, 0.87), (0.14, 0.82))


def _one_trade_a_day(shape):
    """Scaled so that ∫1/m = 1: durations of m(t) / N then fill the day with about N trades."""
    return shape * np.trapezoid(1 / shape, GRID)


PATTERNS = {
    "one hump": _one_trade_a_day(0.6 + 0.9 * np.sin(np.pi * GRID) ** 2),
    "two humps": _one_trade_a_day(0.5 + 1.2 * np.sin(2 * np.pi * GRID) ** 2),
}


def autocovariance_sum(alpha, beta):
    """Eq. 11."""
    persistence = alpha + beta
    variance = (1 - persistence**2) / (1 - persistence**2 - alpha**2)
    return ((1 - beta) / (1 - persistence)) ** 2 * variance


def optimal_bandwidth(pattern, alpha, beta, size):
    """Eq. 10, with the integrals trimmed as the estimator trims them."""
    curvature = np.gradient(np.gradient(pattern, GRID), GRID)
    ratio = np.mean(pattern[INNER] ** 2) / np.mean(curvature[INNER] ** 2)
    return (35 * autocovariance_sum(alpha, beta) * ratio / size) ** 0.2


@numba.njit(cache=True)
def _trade(means, alpha, beta, shocks):
    durations, clean = np.empty_like(shocks), np.empty_like(shocks)
    time, psi, count = 0.0, 1.0, 0
    while time < 1 and count < len(shocks):
        clean[count] = psi * shocks[count]
        durations[count] = means[round(time * (len(means) - 1))] * clean[count]
        psi = 1 - alpha - beta + alpha * clean[count] + beta * psi
        time += durations[count]
        count += 1
    return durations[:count], clean[:count]


def simulate_day(pattern, alpha, beta, size, rng):
    """A day of about `size` durations (eq. 1), and the same without the pattern."""
    return _trade(pattern / size, alpha, beta, rng.exponential(size=2 * size))


def squared_error(found, pattern, size):
    """Eq. 16."""
    inner = np.abs(found.day_fraction - 0.5) <= 0.45
    return np.mean(
        (size * found.pattern - np.interp(found.day_fraction, GRID, pattern))[inner] ** 2
    )


def fitted_dynamics(durations):
    params = models.ACD(innovation="exponential").fit(durations).params
    return params["alpha"][0], params["beta"][0]


def study(pattern, alpha, beta, size, runs, fits=0, **options):
    """Bandwidths, the RASE, and (α, β) of `fits` days: without pattern, unadjusted, adjusted."""
    rng = np.random.default_rng(size)
    bandwidths, errors, estimates = [], [], []
    for run in range(runs):
        durations, clean = simulate_day(pattern, alpha, beta, size, rng)
        found = diurnal_pattern(durations, **options)
        bandwidths.append(found.bandwidth)
        errors.append(squared_error(found, pattern, size))
        if run < fits:
            estimates.append([fitted_dynamics(x) for x in (clean, durations, found.adjusted)])
    return np.array(bandwidths), np.sqrt(np.mean(errors)), np.array(estimates)


def _bandwidth_cells(bandwidths, optimal, error):
    distance = np.sqrt(np.mean((bandwidths - optimal) ** 2))
    chosen = f"{bandwidths.mean():.3f} ± {bandwidths.std():.3f}"
    return f"{optimal:.3f}", chosen, f"{distance:.3f}", f"{error:.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    runs = parser.parse_args().runs
    columns = ["eq. 10", "chosen", "RMS distance", "curve RASE"]
    rows = []
    for name, pattern in PATTERNS.items():
        for alpha, beta in DYNAMICS:
            for size in SIZES:
                bandwidths, error, fits = study(pattern, alpha, beta, size, runs, -(-runs // 4))
                optimal = optimal_bandwidth(pattern, alpha, beta, size)
                cells = _bandwidth_cells(bandwidths, optimal, error)
                means = [f"{a:.3f}, {b:.3f}" for a, b in fits.mean(axis=0)]
                rows.append([name, f"{alpha}, {beta}", size, *cells, *means])
    fitted = ["α, β without pattern", "unadjusted", "adjusted"]
    print_table(["Pattern", "α, β", "N", *columns, *fitted], rows)

    options = {f"λ = {text}": {"exponent": text} for text in ("1/2", "5/9", "5/7")}
    options["multiplicative"] = {"inflation": "multiplicative"}
    options |= {f"c_f = {factor}": {"lag_factor": factor} for factor in (2, 10)}
    case = PATTERNS["one hump"], *DYNAMICS[0], 16_000
    rows = []
    for name, option in options.items():
        bandwidths, error, _ = study(*case, runs, **option)
        rows.append([name, *_bandwidth_cells(bandwidths, optimal_bandwidth(*case), error)])
    print_table(["Option (one hump, N = 16000)", *columns], rows)

    sizes, rows = (*SIZES, 128_000, 512_000), []
    for (name, pattern), exponent in itertools.product(PATTERNS.items(), ("1/2", "5/9")):
        cases = [(pattern, *DYNAMICS[0], size) for size in sizes]
        gaps = [study(*c, runs, exponent=exponent)[0] - optimal_bandwidth(*c) for c in cases]
        rows.append([name, exponent, *(f"{np.sqrt(np.mean(gap**2)):.4f}" for gap in gaps)])
    print_table(["RMS distance", "λ", *(f"N = {size:,}" for size in sizes)], rows)


if __name__ == "__main__":
    main()
