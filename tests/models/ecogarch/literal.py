"""The paper's equations, slowly and literally, sharing no code with the package."""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import quad

PAPER = {"a1": 0.1, "theta": -0.1, "gamma": 0.4, "mu": -3.0, "rate": 1.0}
# An ACD whose residuals are the durations themselves.
POISSON = {"omega": 1.0, "alpha": [0.0], "beta": [0.0]}


def left_limit(p, x, delta, mean_jump=None):
    k = mean_jump or (math.pi * p["rate"] / 2) ** -0.5
    decay = math.exp(-p["a1"] * delta)
    return decay * x - p["gamma"] * p["rate"] * k * (1 - decay) / p["a1"]


def mean_variance(p, x, floor=-math.inf):
    def integrand(delta):
        return math.exp(max(left_limit(p, x, delta), floor) - p["rate"] * delta)

    edges = np.array([0, 0.01, 0.1, 1, 3, 10, 60]) / p["rate"]
    pieces = [
        quad(integrand, low, high, epsabs=0, epsrel=1e-10, limit=200)[0]
        for low, high in pairwise(edges)
    ]
    return math.exp(p["mu"]) * sum(pieces)


def run_filter(p, deltas, returns, x=0.0):
    """X before each event and after the last, and the Gaussian log-likelihood."""
    states, loglik = [x], 0.0
    for delta, r in zip(deltas, returns, strict=True):
        x = left_limit(p, x, delta)
        sigma = math.exp((p["mu"] + x) / 2)
        variance = sigma**2 / p["rate"]
        loglik -= (math.log(2 * math.pi * variance) + r**2 / variance) / 2
        x += p["theta"] * r / sigma + p["gamma"] * abs(r) / sigma
        states.append(x)
    return states, loglik


def draw(p, deltas, jumps, mean_jump=None):
    """The returns that these waits and jumps give, with no limit on the variance."""
    x, returns = 0.0, []
    for delta, z in zip(deltas, jumps, strict=True):
        x = left_limit(p, x, delta, mean_jump)
        returns.append(math.exp((p["mu"] + x) / 2) * z)
        x += p["theta"] * z + p["gamma"] * abs(z)
    return np.array(returns)


def sample(n, seed, p=PAPER):
    rng = np.random.default_rng(seed)
    deltas = rng.exponential(1 / p["rate"], n)
    return deltas, draw(p, deltas, rng.normal(0, p["rate"] ** -0.5, n))
