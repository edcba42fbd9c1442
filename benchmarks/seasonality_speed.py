"""How the cost of fitting a seasonal curve grows with the events.

python -m benchmarks.seasonality_speed [--runs 3]
"""

import argparse
from functools import partial

import numpy as np
from pydantic import TypeAdapter

from benchmarks.common import best_seconds, print_table
from intertick.events.seasonality import Seasonality, fit_curve

SIZES = (10_000, 100_000, 1_000_000, 4_000_000)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    runs = parser.parse_args().runs
    rng = np.random.default_rng(0)
    samples = []
    for size in SIZES:
        times = np.sort(rng.random((10, size // 10))).ravel()
        values = (0.6 + 0.9 * np.sin(np.pi * times) ** 2) * rng.exponential(size=size)
        samples.append((times, np.zeros(size), values))
    rows = []
    for kind in ("ipi", "kernel", "spline"):
        settings = TypeAdapter(Seasonality).validate_python({"kind": kind})
        fits = [partial(fit_curve, settings, *sample, wraps=False) for sample in samples]
        fits[0]()
        seconds = best_seconds(*fits, repeats=runs)
        growth = seconds[-1] / seconds[-2]
        rows.append([kind, *(f"{1e3 * s:.0f} ms" for s in seconds), f"{growth:.1f}"])
    print_table(["Kind", *(f"{size:,}" for size in SIZES), "Cost of 4 times the events"], rows)


if __name__ == "__main__":
    main()
