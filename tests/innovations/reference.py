"""The laws as scipy has them, scaled to mean 1."""

import numpy as np
from scipy import special, stats


class _PowerOfBetaPrime(stats.rv_continuous):
    """The generalised F, which scipy lacks: x^a is beta prime."""

    def _logpdf(self, x, power, m, n):
        return stats.betaprime.logpdf(x**power, m, n) + np.log(power) + (power - 1) * np.log(x)

    def _pdf(self, x, power, m, n):
        return np.exp(self._logpdf(x, power, m, n))

    def _cdf(self, x, power, m, n):
        return stats.betaprime.cdf(x**power, m, n)

    def _sf(self, x, power, m, n):
        return stats.betaprime.sf(x**power, m, n)

    def _ppf(self, p, power, m, n):
        return (special.betaincinv(m, n, p) / special.betainccinv(n, m, p)) ** (1 / power)

    def _isf(self, p, power, m, n):
        return 1 / self._ppf(p, power, n, m)

    def _munp(self, k, power, m, n):
        return np.where(
            k < power * n, special.beta(m + k / power, n - k / power) / special.beta(m, n), np.inf
        )


_POWER_OF_BETA_PRIME = _PowerOfBetaPrime(a=0, shapes="power, m, n")


def scipy_law(name, params):
    p = params
    family, shapes = {
        "exponential": lambda: (stats.expon, ()),
        "weibull": lambda: (stats.weibull_min, (p["shape"],)),
        "gamma": lambda: (stats.gamma, (p["shape"],)),
        "gengamma": lambda: (stats.gengamma, (p["m"], p["a"])),
        "lognormal": lambda: (stats.lognorm, (p["sigma"],)),
        "burr": lambda: (stats.burr12, (p["a"], 1 / p["eta"])),
        "betaprime": lambda: (stats.betaprime, (2 / p["variance"] + 1, 2 / p["variance"] + 2)),
        "genf": lambda: (_POWER_OF_BETA_PRIME, (p["a"], p["m"], 1 / p["eta"])),
    }[name]()
    return family(*shapes, scale=1 / family.mean(*shapes))
