"""The ACD written out literally, and settings for the tests."""

import numpy as np

from tests.innovations.reference import scipy_law

RECURSIONS = {
    "linear": {"omega": 0.2, "alpha": [0.1, 0.05], "beta": [0.45, 0.3]},
    "log1": {"omega": 0.2, "alpha": [0.15, -0.05], "beta": [0.6, 0.25]},
    "log2": {"omega": -0.02, "alpha": [0.12, -0.03], "beta": [0.6, 0.25]},
}


def settings(variant, innovation="exponential", order=(2, 2), **law):
    full = RECURSIONS[variant]
    params = {**full, "alpha": full["alpha"][: order[0]], "beta": full["beta"][: order[1]], **law}
    return {"variant": variant, "innovation": innovation, "order": order, "params": params}


def literal_psi(model, values):
    """ψ for each value and for the one after. A value may be an array of paths."""
    p, linear = model.params, model.variant == "linear"
    xs, psis = [model.psi_start] * 5, [model.psi_start] * 6
    for value in values:
        xs.append(value)
        level = p["omega"]
        for j, alpha in enumerate(p["alpha"], 1):
            error = xs[-j] / psis[-j]
            level = level + alpha * (
                xs[-j] if linear else np.log(error) if model.variant == "log1" else error
            )
        for j, beta in enumerate(p["beta"], 1):
            level = level + beta * (psis[-j] if linear else np.log(psis[-j]))
        psis.append(level if linear else np.exp(level))
    return psis[5:]


def literal_terms(model, values):
    """Each value's log-likelihood."""
    psi = np.array(literal_psi(model, values)[:-1])
    return scipy_law(model.innovation, model.params).logpdf(values / psi) - np.log(psi)
