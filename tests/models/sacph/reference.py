"""The paper's equations, written literally and slowly. `eta` is None for extreme value errors."""

from itertools import pairwise

import numpy as np
from scipy import integrate, special

from intertick.models import SACPH

BOUNDS = np.array([0.05, 0.2, 0.5, 1.0, 2.5, 6.0])


def example(eta=None, alpha=(0.9,), beta=(-0.7,), gamma=(), **settings):
    """A model whose spells fill all its bins."""
    mu = 0.8 * np.log(BOUNDS) + mean_psi(alpha, beta, eta) - np.log(eta or 1)
    params = {"mu": mu, "alpha": alpha, "beta": beta, "gamma": gamma} | (
        {"eta": eta} if eta else {}
    )
    order = (len(alpha), len(beta))
    return SACPH(bounds=BOUNDS, order=order, heterogeneity=bool(eta), params=params, **settings)


def weibull_example(eta=None, alpha=(0.9,), beta=(-0.7,), gamma=(), shape=0.8, **settings):
    """A Weibull ACPH whose spells last about a second."""
    params = {"mu": mean_psi(alpha, beta, eta) - np.log(eta or 1), "shape": shape}
    params |= {"alpha": alpha, "beta": beta, "gamma": gamma} | ({"eta": eta} if eta else {})
    params |= settings.pop("params", {})
    order = (len(alpha), len(beta))
    return SACPH(
        baseline="weibull", order=order, heterogeneity=bool(eta), params=params, **settings
    )


def censor(x, share, rng):
    """Limits for `x`, of which a share is blurred: from the left, from the right, or both."""
    chosen, side = rng.random(len(x)) < share, rng.integers(3, size=len(x))
    cells = np.array([[0, 0.5, np.inf, np.inf], [0, 0.2, 2.5, np.inf], [0, 0.05, 1.0, np.inf]])[
        side
    ]
    cell, rows = (x[:, None] > cells).sum(axis=1), np.arange(len(x))
    return np.where(chosen, cells[rows, cell - 1], x), np.where(chosen, cells[rows, cell], x)


def mean_error(eta):
    return special.digamma(1) - (special.digamma(eta) if eta else 0)


def mean_psi(alpha, beta, eta):
    return (sum(alpha) + sum(beta)) * mean_error(eta) / (1 - sum(alpha))


def log_survivor(s, eta):
    return -eta * np.logaddexp(0, s) if eta else -np.exp(s)


def log_density(s, eta):
    """Eqs. 6 and 30."""
    return np.log(eta) + s - (eta + 1) * np.logaddexp(0, s) if eta else s - np.exp(s)


def conditional(function, lower, upper, eta):
    """ln P(lower < ε ≤ upper) and the mean of function(ε) there, by quadrature."""
    peak = np.clip(-np.log(eta or 1), lower, upper)
    top = log_density(peak, eta)
    rate = eta * special.expit(peak) if eta else np.exp(peak)
    offsets = np.array([0.5, 2, 6, 18, 50])
    knots = [
        *(peak - offsets),
        peak,
        *(peak + offsets / max(rate, 1)),
        peak + 50 / min(eta or 1, 1),
    ]
    knots = np.unique(np.clip(knots, lower, upper))

    def area(weight):
        def integrand(s):
            return weight(s) * np.exp(log_density(s, eta) - top)

        pieces = [
            integrate.quad(integrand, *ends, epsabs=0, epsrel=1e-11, full_output=1)
            for ends in pairwise(knots)
        ]
        return sum(piece[0] for piece in pieces)

    mass = area(lambda s: 1.0)
    return np.log(mass) + top, area(function) / mass


def run(model, lower, upper, z=None):
    """Eqs. 14, 17, 25 and 26: φ, e, ln P and the ẽ of eqs. 36 and 37 for each spell."""
    alpha, beta, gamma = (model.params.get(name, []) for name in ("alpha", "beta", "gamma"))
    eta, mu = model.params.get("eta"), [-np.inf, *model.params["mu"], np.inf]
    psi, e = [mean_psi(alpha, beta, eta)] * 10, [mean_error(eta)] * 10
    rows = []
    for i, (shortest, longest) in enumerate(zip(lower, upper, strict=True)):
        psi.append(
            sum(a * (psi[-j] + e[-j]) for j, a in enumerate(alpha, 1))
            + sum(b * e[-j] for j, b in enumerate(beta, 1))
        )
        phi = psi[-1] + (0 if z is None else z[i] @ gamma)
        last = sum(longest > bound for bound in model.bounds)
        first = sum(shortest >= bound for bound in model.bounds) if shortest < longest else last
        limits = (mu[first] - phi, mu[last + 1] - phi, eta)
        log_p, error = conditional(lambda s: s, *limits)
        e.append(error)
        rows.append((phi, error, log_p, conditional(special.expit if eta else np.exp, *limits)[1]))
    return np.array(rows).T


def run_weibull(model, lower, upper, z):
    """`run` with ln Λ0 = mu + p ln x (eqs. 3 and 13), and a log density for an exact spell."""
    alpha, beta, gamma = (model.params.get(name, []) for name in ("alpha", "beta", "gamma"))
    eta, mu, p = model.params.get("eta"), model.params["mu"], model.params["shape"]
    psi, e = [mean_psi(alpha, beta, eta)] * 10, [mean_error(eta)] * 10
    transform, rows = special.expit if eta else np.exp, []
    for i, (shortest, longest) in enumerate(zip(lower, upper, strict=True)):
        psi.append(
            sum(a * (psi[-j] + e[-j]) for j, a in enumerate(alpha, 1))
            + sum(b * e[-j] for j, b in enumerate(beta, 1))
        )
        phi = psi[-1] + z[i] @ gamma
        low, high = (mu + p * np.log(x) - phi if x else -np.inf for x in (shortest, longest))
        if shortest < longest:
            log_p, error = conditional(lambda s: s, low, high, eta)
            tilde = conditional(transform, low, high, eta)[1]
        else:
            # The hazard of eq. 18 or 27, times the survivor.
            hazard = np.exp(mu) * p * longest ** (p - 1) * np.exp(-phi)
            hazard *= eta / (1 + np.exp(high)) if eta else 1
            log_p, error, tilde = np.log(hazard) + log_survivor(high, eta), high, transform(high)
        e.append(error)
        rows.append((phi, error, log_p, tilde))
    return np.array(rows).T
