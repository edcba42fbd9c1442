"""Table 1 of Schulte-Tillmann and Segnon at n = 5,000: bias and RMSE of ML and of AML.

Every fit starts from the package's own guesses, never from the truth.
"""

import argparse
import itertools
import time
from contextlib import suppress

import numpy as np

from benchmarks.common import print_table
from intertick.models import FHMD

N = 5000
K = 4
TRUTH = {"psi_bar": 1.0, "c1": 2.0, "theta_c": 0.5, "p": 0.99, "eta": 0.5, "a": 2.0}
JUMPS = {"m1": 5.0, "theta_m": 0.5, "q": 0.5}
NAMES = [*TRUTH, "k", *JUMPS]
# The settings of each study, and the paper's RMSE in the order of NAMES.
STUDIES = {
    "ml": ({"k": K}, (0.040, 0.105, 0.075, 0.002, 0.039, 0.041)),
    "bic": ({"k": (1, 7)}, (0.041, 0.115, 0.096, 0.002, 0.039, 0.041, 1.727)),
    "aml": ({"method": "aml"}, (0.093, 0.176, 0.064, 0.093, 0.050, 0.119, 0.697)),
    # The paper does not state its number of jump values; its figures use 6.
    "jumps": (
        {"k": K, "jumps": 6},
        (0.049, 0.158, 0.133, 0.002, 0.085, 0.079, None, 0.822, 0.240, 0.161),
    ),
}


def study(name, runs, seconds):
    settings, published = STUDIES[name]
    jumps = settings.get("jumps", 0)
    truth = TRUTH | (JUMPS if jumps else {})
    source = FHMD(k=K, jumps=jumps, innovation="burr", params=truth)
    started, fits = time.process_time(), []
    # Ctrl-C ends a study early, and it reports the runs so far.
    with suppress(KeyboardInterrupt):
        for run in range(runs) if runs else itertools.count():
            own_draws = {"seed": run} if name == "aml" else {}
            model = FHMD(innovation="burr", **settings, **own_draws)
            fits.append(model.fit(source.simulate(N, seed=1_000_000 + run)))
            if time.process_time() - started > seconds:
                break
    if not fits:
        return

    rows = []
    for label, theirs in zip(NAMES, published, strict=False):
        if theirs is None:
            continue
        errors = np.array(
            [f.model.k - K if label == "k" else f.params[label] - truth[label] for f in fits]
        )
        widths = np.array([f.std_errors.get(label) or np.nan for f in fits])
        rmse = np.sqrt(np.mean(errors**2))
        cover = "-" if np.isnan(widths).all() else f"{np.mean(abs(errors) < 1.96 * widths):.0%}"
        figures = (f"{errors.mean():+.4f}", f"{rmse:.4f}", f"{theirs:.3f}", f"{rmse / theirs:.2f}")
        rows.append((label, *figures, cover))
    print(
        f"{name}: {len(fits)} runs, {sum(fit.converged for fit in fits)} converged, "
        f"{(time.process_time() - started) / len(fits):.2f} CPU seconds each, "
        f"median k {np.median([fit.model.k for fit in fits]):g}\n"
    )
    print_table(["parameter", "bias", "RMSE", "paper", "ratio", "95% interval covers"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", nargs="+", choices=STUDIES, default=["ml", "aml"])
    parser.add_argument("--runs", type=int, help="default: 200, and for AML as many as time allows")
    parser.add_argument("--minutes", type=float, default=10, help="CPU time limit of each study")
    arguments = parser.parse_args()
    for name in arguments.study:
        study(name, arguments.runs or (None if name == "aml" else 200), 60 * arguments.minutes)


if __name__ == "__main__":
    main()
