"""The ACD written out literally, and settings for the tests."""

import numpy as np
from scipy.integrate import simpson

from intertick.models.acd.sample import Sample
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


def literal_run(model, lower, upper=None, z=None):
    """With covariates, censoring and free signs: each spell's mean, ε and log-likelihood.

    The means go on to the spell after the series, if `z` is not given or has a row for it.
    """
    params, law = model.params, scipy_law(model.innovation, model.params)
    upper, factors = lower if upper is None else upper, np.ones(len(lower) + 1)
    if z is not None:
        centres = [mean for _, mean, _ in model.covariate_ranges or [(0, 0, 0)] * z.shape[1]]
        factors = np.exp(np.nan_to_num(z - centres) @ params["gamma"])
    linear, start = model.variant == "linear", model.psi_start
    signed = linear and not model.positive
    first = {"linear": start, "log1": 0.0, "log2": 1.0}[model.variant]
    drivers, psis, errors = [first] * 3, [start] * 4, []
    for i, (low, high) in enumerate(zip(lower, upper, strict=True)):
        mean = psis[-1] * factors[i]
        if low == high:
            error, log_error = low / mean, np.log(low / mean)
        else:
            error, log_error = literal_means(law, low / mean, high / mean)
        errors.append(error)
        drivers.append(
            {"linear": error * psis[-1], "log1": log_error, "log2": error}[model.variant]
        )
        past = np.array(psis[:-4:-1])
        level = params["omega"] + np.dot(params["alpha"], drivers[: -1 - model.order[0] : -1])
        level += np.dot(params["beta"], (past if linear else np.log(past))[: model.order[1]])
        if signed:
            level = start if i + 1 < max(model.order) else max(level, params["omega"] / 10)
        psis.append(level if linear else np.exp(level))
    means = np.array(psis[3:])[: len(factors)] * factors[: len(lower) + 1]
    own = means[: len(lower)]
    with np.errstate(divide="ignore"):
        chances = np.log(law.sf(lower / own) - law.sf(upper / own))
        terms = np.where(lower == upper, law.logpdf(lower / own) - np.log(own), chances)
    return means, np.array(errors), terms


def literal_means(law, low, high):
    """E[ε] and E[ln ε] between the limits, by Simpson's rule in ln ε."""
    logs = np.linspace(np.log(max(low, 1e-30)), np.log(min(high, 1e7)), 4001)
    with np.errstate(all="ignore"):
        heights = law.logpdf(np.exp(logs)) + logs
    weights = np.exp(heights - heights.max())
    mass, *totals = simpson([weights, weights * np.exp(logs), weights * logs])
    return totals[0] / mass, totals[1] / mass


def censored(x, share, seed):
    """Limits for x. Which spells are hidden, and between which limits, does not depend on x."""
    rng = np.random.default_rng(seed)
    cuts = np.sort(rng.exponential(np.mean(x), (len(x), 2)), axis=1)
    edges = np.column_stack([np.zeros(len(x)), cuts, np.full(len(x), np.inf)])
    place, each = (x[:, None] > cuts).sum(axis=1), np.arange(len(x))
    hidden = rng.random(len(x)) < share
    return np.where(hidden, edges[each, place], x), np.where(hidden, edges[each, place + 1], x)


def flat(params):
    return np.hstack(list(params.values())).astype(float)


def exact_sample(values):
    return Sample(values, None, np.empty((len(values), 0)))
