"""Eq. 2.1 written out, for the tests to compare with."""

import numpy as np

PARAMS = {
    "omega": [0.3, 0.1, 0.9],
    "alpha": [[0.2, 0.1], [0.5, 0.05], [0.1, 0.15]],
    "beta": [[0.3, 0.1], [0.6, 0.2], [0.2, 0.1]],
    "variance": [0.3, 1.4, 0.7],
}


def means(params, values, seasons, start):
    """ψ for each of `seasons`. Beyond the values, ψ stands in for them."""
    past_values, past_means = [start] * 5, [start] * 5
    for t, season in enumerate(seasons):
        psi = params["omega"][season]
        psi += sum(a * past_values[-i] for i, a in enumerate(params["alpha"][season], 1))
        psi += sum(b * past_means[-j] for j, b in enumerate(params["beta"][season], 1))
        past_means.append(psi if t else start)
        past_values.append(values[t] if t < len(values) else past_means[-1])
    return np.array(past_means[5:])
