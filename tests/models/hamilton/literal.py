"""Both models as the paper states them, with dense matrices and scipy's laws."""

import itertools
from functools import reduce

import numpy as np

from intertick.estimation.spells import EVENT, Spells
from intertick.models.filter import Request
from intertick.models.series import new_state
from tests.innovations.reference import scipy_law

LAWS = {
    "exponential": {},
    "weibull": {"shape": 0.8},
    "gamma": {"shape": 1.7},
    "gengamma": {"a": 0.6, "m": 3.0},
    "lognormal": {"sigma": 0.9},
    "burr": {"a": 2.0, "eta": 0.5},
    "betaprime": {"variance": 0.8},
    "genf": {"a": 1.2, "m": 2.0, "eta": 0.3},
}
CHAINS = {"psi_bar": 1.3, "c1": 2.5, "theta_c": 0.6, "p": 0.95}
JUMPS = {"m1": 4.0, "theta_m": 0.5, "q": 0.2}
MULTIFRACTAL = {"psi_bar": 1.3, "v0": 1.4, "b": 3.0, "gamma_k": 0.5}
# Table 3's AML fit, whose k is 26.
IBM = {"psi_bar": 0.703, "c1": 3.688, "theta_c": 0.375, "p": 0.975, "eta": 0.265, "a": 1.469}


class Dense:
    """The jump is a chain of its own here, and the slowest index; chain 1 is the fastest."""

    def __init__(self, model):
        p, k = model.params, model.k
        if model.kind == "fhmd":
            supports = [(1, 1 + p["theta_c"] ** j * (p["c1"] - 1)) for j in range(k)]
            stays = [p["p"]] * k
        else:
            supports = [(2 - p["v0"], p["v0"])] * k
            gammas = [1 - (1 - p["gamma_k"]) ** (p["b"] ** (j - k)) for j in range(1, k + 1)]
            stays = [1 - gamma / 2 for gamma in gammas]
        sizes, chances = np.ones(1), np.ones(1)
        if km := getattr(model, "jumps", 0):
            m1, theta, q = p["m1"], p["theta_m"], p["q"]
            m0 = 1 / (1 + q * (m1 - 1) * (1 - theta ** (km - 1)) / ((km - 1) * (1 - theta)))
            sizes = m0 * np.array([1 + theta**i * (m1 - 1) for i in range(km - 1)] + [1])
            chances = np.array([q / (km - 1)] * (km - 1) + [1 - q])
        products = np.array([np.prod(values) for values in itertools.product(*supports[::-1])])
        matrices = [np.array([[stay, 1 - stay], [1 - stay, stay]]) for stay in stays[::-1]]
        self.means = p["psi_bar"] * np.kron(sizes, products / products.mean())
        self.transition = reduce(np.kron, matrices, np.tile(chances, (len(chances), 1)))
        self.stationary = np.kron(chances, np.full(2**k, 0.5**k))
        self.slow = np.tile(list(itertools.product((0, 1), repeat=k)), (len(sizes), 1))[:, ::-1]
        self.law = scipy_law(model.innovation, p)

    def run(self, durations):
        """The log-likelihood, and the predictive vector before each duration and after the last."""
        loglik, beliefs = 0.0, [self.stationary]
        for density in self.law.pdf(np.divide.outer(durations, self.means)) / self.means:
            joint = beliefs[-1] * density
            loglik += np.log(joint.sum())
            beliefs.append(joint / joint.sum() @ self.transition)
        return loglik, np.array(beliefs)

    def survivor(self, belief, x):
        return belief @ self.law.sf(x / self.means)

    def later(self, belief, n):
        """The expected total of the n - 1 durations after the one that `belief` is about."""
        total = 0.0
        for _ in range(n - 1):
            belief = belief @ self.transition
            total += belief @ self.means
        return total


class Live:
    """A model's kernels after some durations, called as the engine calls them."""

    def __init__(self, model, durations=(), steps=(2, 7), season=1.0):
        self.packed = model.build_filter(Request(steps=steps))
        self.arrays = (self.packed.theta, *new_state(self.packed))
        events = Spells.from_values(durations).events
        events[:, [EVENT.season, EVENT.next_season]] = season
        for event in events:
            self.packed.kernels.step(*self.arrays, event)

    def log_survivor(self, x):
        return self.packed.kernels.log_survivor(*self.arrays, float(x))

    def time_to(self, n, wait=0.0):
        return self.packed.kernels.time_to(*self.arrays, float(wait), n)
