"""SACPH on its own simulations: recovery under censoring, the serial test's size, and time_to."""

import argparse

import numpy as np
from scipy.special import digamma

from benchmarks.common import print_table
from intertick.estimation.spells import Spells
from intertick.models import SACPH
from intertick.models.filter import Request
from intertick.models.sacph.kernels import draw_series
from intertick.models.series import new_state

HOURS = np.array([0.25, 0.5, 1, 2, 4, 8, 16, 24, 48])
# Closed for this long in every 24 hours, the market hides about 15% of the spells.
CLOSED_HOURS = 2.3
STEPS = (2, 10, 100)


def truth(eta=None, alpha=0.9, beta=-0.75):
    mean_psi = (alpha + beta) * (digamma(1) - (digamma(eta) if eta else 0)) / (1 - alpha)
    mu = 0.9 * np.log(HOURS / 2) + mean_psi - np.log(eta or 1)
    params = {"mu": mu, "alpha": [alpha], "beta": [beta]} | ({"eta": eta} if eta else {})
    return SACPH(bounds=HOURS, heterogeneity=bool(eta), params=params)


def hidden_by_nights(x):
    """Eq. 23 for events that fall in the closed hours."""
    times = np.cumsum([CLOSED_HOURS, *x])
    close = times // 24 * 24
    hidden = times - close < CLOSED_HOURS
    hidden[0] = False
    earliest, latest = np.where(hidden, close, times), np.where(hidden, close + CLOSED_HOURS, times)
    return np.maximum(earliest[1:] - latest[:-1], 0), latest[1:] - earliest[:-1]


def hidden_at_random(x, rng):
    """15% of the spells are only known to lie in a group of three or four bins."""
    edges = np.array([0, *HOURS[[2, 5]], np.inf])
    group, hidden = np.searchsorted(edges, x), rng.random(len(x)) < 0.15
    return np.where(hidden, edges[group - 1], x), np.where(hidden, edges[group], x)


def watched(params):
    return [params["alpha"][0], params["beta"][0], params["mu"][3], params.get("eta", np.nan)]


def recovery(runs, n=3000):
    rows, sizes = [], []
    for eta in (None, 0.8):
        model, law = truth(eta), "Burr II" if eta else "extreme value"
        for censoring in ("at random", "by nights"):
            estimates, errors, shares, p_values = [], [], [], []
            for seed in range(runs):
                x, rng = model.simulate(n, seed), np.random.default_rng([1, seed])
                lower, upper = (
                    hidden_by_nights(x) if censoring == "by nights" else hidden_at_random(x, rng)
                )
                result = model.with_settings(params={}).fit(lower, upper=upper)
                estimates.append(watched(result.params))
                errors.append(watched(result.robust_std_errors))
                shares.append(np.mean(lower < upper))
                printed = result.model.serial_test(lower, upper=upper, estimated=False).p_value
                p_values.append([*result.statistics["serial dependence p-value"].values(), printed])
            estimates, true = np.array(estimates), watched(model.params)
            covered = np.mean(np.abs(estimates - true) < 1.96 * np.array(errors, float), axis=0)
            cells = [
                "" if np.isnan(value) else f"{mean:.3f} ({value:.3f}), {share:.0%}"
                for value, mean, share in zip(true, estimates.mean(axis=0), covered, strict=True)
            ]
            case = [law, f"{np.mean(shares):.0%} {censoring}"]
            rows.append(case + cells)
            sizes.append(
                case + [f"{size:.1%}" for size in np.mean(np.less(p_values, 0.05), axis=0)]
            )
    print(f"Mean estimate (truth), and coverage of the robust 95% interval; {runs} runs of {n}\n")
    print_table(["errors", "censored", "alpha", "beta", "mu at 2h", "eta"], rows)
    print("Rejections by the serial dependence test at the 5% level\n")
    print_table(["errors", "censored", "lag 1", "lag 2", "lag 5", "lag 1 as printed"], sizes)


def weibull_recovery(runs, n=3000):
    rows = []
    for eta in (None, 2.5):
        mean_psi = 1.5 * (digamma(1) - (digamma(eta) if eta else 0))
        params = {"mu": mean_psi - 0.9 * np.log(2) - np.log(eta or 1), "shape": 0.9}
        params |= {"alpha": [0.9], "beta": [-0.75], "gamma": [0.3]} | ({"eta": eta} if eta else {})
        model = SACPH(baseline="weibull", heterogeneity=bool(eta))
        true = np.hstack([*params.values()])
        for censoring in ("at random", "by nights"):
            estimates, errors = [], []
            for seed in range(runs):
                rng = np.random.default_rng([1, seed])
                z = rng.normal(size=n)
                x = model.with_settings(params=params).simulate(n, seed, covariates=z)
                lower, upper = (
                    hidden_by_nights(x) if censoring == "by nights" else hidden_at_random(x, rng)
                )
                result = model.fit(lower, upper=upper, covariates=z)
                estimates.append(np.hstack([*result.params.values()]))
                errors.append(np.sqrt(np.diag(result.robust_covariance)))
            covered = np.mean(np.abs(estimates - true) < 1.96 * np.array(errors), axis=0)
            cells = [
                f"{mean:.3f} ({value:.3f}), {share:.0%}"
                for value, mean, share in zip(true, np.mean(estimates, 0), covered, strict=True)
            ]
            rows.append([censoring, *cells, *[""] * (not eta)])
    print(f"The Weibull ACPH, likewise; {runs} runs of {n}\n")
    print_table(["censored", "mu", "shape", "alpha", "beta", "gamma", "eta"], rows)


def later_events(paths=20_000):
    rows = []
    for eta, alpha, beta in ((None, 0.9, -0.75), (None, 0.99, -0.95), (0.8, 0.985, -0.913)):
        packed = truth(eta, alpha, beta).build_filter(Request(steps=STEPS))
        for name, history in (("short", [0.1] * 5), ("long", [30.0] * 5)):
            state, work = new_state(packed)
            for event in Spells.from_values(history).events:
                packed.kernels.step(packed.theta, state, work, event)
            draws = np.random.default_rng(0).random((paths, max(STEPS)))
            for path in draws:
                draw_series(packed.theta, state.copy(), work, np.empty((len(path), 0)), path)
            ratios = [
                packed.kernels.time_to(packed.theta, state, work, 0.0, n)
                / draws[:, :n].sum(axis=1).mean()
                for n in STEPS
            ]
            rows.append([alpha, beta, eta or "", name, *(f"{ratio:.3f}" for ratio in ratios)])
    print(f"time_to over the mean of {paths} simulated paths\n")
    print_table(["alpha", "beta", "eta", "last five spells", *(f"n = {n}" for n in STEPS)], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=250)
    runs = parser.parse_args().runs
    recovery(runs)
    weibull_recovery(runs)
    later_events()


if __name__ == "__main__":
    main()
