"""The laws as scipy has them, scaled to mean 1."""

from scipy import stats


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
    }[name]()
    return family(*shapes, scale=1 / family.mean(*shapes))
