"""An exponential ACD fit against `arch`, whose GARCH(1,1) on the square roots is the same problem.

Both times include the standard errors, and neither includes compilation.
"""

import argparse

import numpy as np
from arch import arch_model

from benchmarks.common import best_seconds, print_table
from intertick.models import ACD


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    truth = ACD(params={"omega": 0.04, "alpha": [0.09], "beta": [0.87]})
    durations = truth.simulate(options.size, seed=1)
    roots = np.sqrt(durations)

    def ours():
        result = ACD().fit(durations)
        return np.hstack([*result.params.values(), *result.robust_std_errors.values()])

    def theirs():
        result = arch_model(roots, mean="Zero", rescale=False).fit(disp="off")
        return np.hstack([result.params, result.std_err])

    found = ours(), theirs()
    seconds = best_seconds(ours, theirs, repeats=options.runs)
    rows = [
        [name, f"{time:.3f}", *(f"{row[j]:.5f} ({row[j + 3]:.5f})" for j in range(3))]
        for name, time, row in zip(("intertick", "arch"), seconds, found, strict=True)
    ]
    print_table([f"{options.size:,} durations", "Seconds", "omega", "alpha", "beta"], rows)
    print(f"intertick is {seconds[1] / seconds[0]:.1f} times faster (target: 15).")


if __name__ == "__main__":
    main()
