"""The ACD on simulated series: censoring, the test for remaining ACD, and unidentified β."""

import argparse

import numpy as np

from benchmarks.common import print_table
from intertick.models import ACD

DYNAMICS = {"omega": 0.15, "alpha": [0.15], "beta": [0.7]}


def cut_off(x, seed):
    """Each spell is watched for an exponential time, which about 40% of them outlast."""
    limits = np.random.default_rng([seed, 1]).exponential(1.2, len(x))
    return np.minimum(x, limits), np.where(x > limits, np.inf, x)


def censoring(runs):
    truth, model = (
        ACD(innovation="weibull", params=DYNAMICS | {"shape": 0.8}),
        ACD(innovation="weibull"),
    )
    fits, shares = {"Interval likelihood": [], "At the lower limit": [], "Left out": []}, []
    for seed in range(runs):
        lower, upper = cut_off(truth.simulate(5000, seed), seed)
        shares.append(np.mean(lower < upper))
        results = model.fit(lower, upper=upper), model.fit(lower), model.fit(lower[lower == upper])
        for found, result in zip(fits.values(), results, strict=True):
            omega, alpha, beta, shape = np.hstack([*result.params.values()])
            found.append([omega, alpha, beta, shape, omega / (1 - alpha - beta)])
    rows = [["Truth", 0.15, 0.15, 0.7, 0.8, 1]]
    for name, found in fits.items():
        pairs = zip(np.mean(found, axis=0), np.std(found, axis=0), strict=True)
        rows.append([name, *(f"{mean:.3f} ({spread:.3f})" for mean, spread in pairs)])
    print_table([f"{np.mean(shares):.0%} censored", "ω", "α", "β", "shape", "mean"], rows)


def remaining_acd(runs):
    second_lag = {"omega": 0.2, "alpha": [0.05, 0.12], "beta": [0.63]}
    cases = {
        "ACD(1,1)": (ACD(params=DYNAMICS), False),
        "ACD(1,1), Weibull 0.7": (
            ACD(innovation="weibull", params=DYNAMICS | {"shape": 0.7}),
            False,
        ),
        "ACD(1,1), censored": (ACD(params=DYNAMICS), True),
        "ACD(2,1)": (ACD(order=(2, 1), params=second_lag), False),
        "ACD(2,1), censored": (ACD(order=(2, 1), params=second_lag), True),
    }
    rows = []
    for name, (truth, is_censored) in cases.items():
        rejected = []
        for seed in range(runs):
            x = truth.simulate(3000, seed)
            lower, upper = cut_off(x, seed) if is_censored else (x, None)
            test = ACD().fit(lower, upper=upper).remaining_acd_test
            rejected.append([test(2, robust).p_value < 0.05 for robust in (False, True)])
        rows.append([name, *(f"{share:.1%}" for share in np.mean(rejected, axis=0))])
    print_table(["Truth", "Plain test rejects", "Robust test rejects"], rows)


def unidentified(runs):
    def model(alpha, beta, shape=1.0):
        params = {"omega": 1 - alpha - beta, "alpha": alpha, "beta": beta, "shape": shape}
        return ACD(innovation="weibull", params=params)

    truths = {
        "Independent": model(0.0, 0.0),
        "Independent, Weibull 0.6": model(0.0, 0.0, 0.6),
        "α = 0.02, β = 0.9": model(0.02, 0.9),
        "α = 0.05, β = 0.5": model(0.05, 0.5),
        "α = 0.05, β = 0.9": model(0.05, 0.9),
    }
    sizes, rows = (500, 2000, 10_000), []
    for name, truth in truths.items():
        rows.append([name])
        for n in sizes:
            fits = (ACD().fit(truth.simulate(n, seed)) for seed in range(runs))
            found = np.array([fit.statistics["persistence"] for fit in fits], dtype=float)
            rows[-1].append(f"{np.isnan(found).mean():.1%} ({np.mean(found > 0.99):.1%})")
    print_table(["Not identified (persistence above 0.99)", *(f"n = {n:,}" for n in sizes)], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    censoring(max(runs // 10, 1))
    remaining_acd(runs)
    unidentified(runs)


if __name__ == "__main__":
    main()
