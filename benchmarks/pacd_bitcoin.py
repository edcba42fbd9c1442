"""PACD against ACD on Bitcoin's daily volume: fitted on 700 days, scored on the rest.

python -m benchmarks.pacd_bitcoin
"""

import numpy as np
import polars as pl

from benchmarks.common import data_file, print_table
from intertick.models import ACD, PACD

TRAINING_DAYS = 700


def read_volume(path):
    """In tens of millions of dollars. No day is missing, so a period of 7 is the week."""
    return pl.read_csv(path)["Value"].to_numpy() / 1e7


def scores(model, volume):
    """Out-of-sample MSE and QLIKE of the one-day forecasts."""
    means = model.fit(volume[:TRAINING_DAYS]).model.predict(volume)[TRAINING_DAYS:]
    actual = volume[TRAINING_DAYS:]
    return np.mean((actual - means) ** 2), np.mean(np.log(means) + actual / means)


def main():
    volume = read_volume(data_file("bitcoin-daily-volume.csv"))
    rows = []
    for name, model, settings in (
        ("ACD", ACD, {}),
        ("PACD, period 1", PACD, {"period": 1}),
        ("PACD, period 7, exponential", PACD, {"period": 7, "estimator": "exponential"}),
        ("PACD, period 7, two-stage", PACD, {"period": 7}),
    ):
        both = (scores(model(psi_start=start, **settings), volume) for start in (None, volume[0]))
        rows.append([name, *(f"{mse:.1f}, {qlike:.3f}" for mse, qlike in both)])
    print_table(["MSE, QLIKE", "ψ starts at the mean", "ψ starts at the first value"], rows)


if __name__ == "__main__":
    main()
