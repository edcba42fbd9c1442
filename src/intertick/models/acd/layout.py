"""The ACD's theta and state, and how theta is packed."""

import math

import numpy as np

from intertick import innovations
from intertick.innovations.layout import CODE, SLOPE, WEIBULL
from intertick.models.acd.dynamics import VARIANTS, Dynamics
from intertick.models.filter import Request
from intertick.numerics.jit import Floats
from intertick.numerics.layout import Layout

VARIANT = Layout(*VARIANTS)
THETA = Layout(
    "variant",
    "psi_start",
    "lowest",  # the limits of h
    "highest",
    "lowest_by_omega",  # the lower limit's derivative
    "reads_limits",  # of censored spells, and not their recorded lengths
    "has_covariates",
    "held",
    "extras",  # where they start in the state
    "state_size",
    "omega",
    "mean_driver",
    parts=[
        "law",
        "alpha",
        "beta",
        "gamma",
        "covariates",
        "quantiles",  # of ε, at the request's levels
        # A Weibull law of shape k has ln S(x) = -rate x^k. With x^k tabled for the horizons, one
        # power in `step` serves them all.
        "horizons",
        "horizon_powers",
        "moment_factors",
    ],
)
# The state is these, then the last p drivers, then the last max(q, 1) values of h, latest first.
STATE = Layout(
    "psi",
    "mean",  # ψ times the seasonal factor
    "rate",  # of a Weibull law
    "rate_shape",  # the k that the rate holds for; after a refit it is not the law's
)
DRIVERS = len(STATE)
# These follow, but only in a model that has covariates or holds its first ψ.
EXTRA = Layout(
    "held",  # for how many more spells
    "factor",  # the covariates', for the open spell
    "later_ratio",  # that of later spells over it
)

# ψ stays within this factor of its start, so that no spell can overflow it or bring it to zero.
PSI_RANGE = 1e8
# Where coefficients may be negative, a linear ψ stays above this share of ω.
_FLOOR = 0.1
# Searching a longer table of horizons would cost more than the powers that it saves.
_MOST_TABLED = 12
# Limits the logs of the rate and of x^k, so that their product neither overflows nor underflows.
LARGEST_LOG = 300.0
_NOTHING = np.empty(0)
_NO_FORECASTS = dict.fromkeys(
    ("quantiles", "horizons", "horizon_powers", "moment_factors"), _NOTHING
)


def floor(omega: float, psi_start: float) -> tuple[float, float]:
    """The least ψ of a linear model with free signs, and its derivative in ω."""
    if psi_start / PSI_RANGE < _FLOOR * omega < psi_start * PSI_RANGE:
        return _FLOOR * omega, _FLOOR
    return psi_start / PSI_RANGE, 0.0


def pack_theta(
    dynamics: Dynamics,
    psi_start: float,
    request: Request | None = None,
    covariates: Floats = _NOTHING,
) -> Floats:
    """Without a request, as in the likelihood, the tables for forecasts are left empty.

    Without a table of `covariates`, γ is left out, and the caller takes its factor out of the data.
    """
    extras = DRIVERS + len(dynamics.alpha) + max(len(dynamics.beta), 1)
    limits = np.array([psi_start / PSI_RANGE, psi_start * PSI_RANGE])
    lowest, highest = limits if dynamics.variant == "linear" else np.log(limits)
    lowest_by_omega = 0.0
    if dynamics.variant == "linear" and not dynamics.positive:
        lowest, lowest_by_omega = floor(dynamics.omega, psi_start)
    return THETA.pack(
        variant=getattr(VARIANT, dynamics.variant),
        psi_start=psi_start,
        lowest=lowest,
        highest=highest,
        lowest_by_omega=lowest_by_omega,
        reads_limits=bool(request and request.censored),
        has_covariates=len(covariates) > 0,
        held=dynamics.held,
        extras=extras,
        state_size=extras + (len(EXTRA) if dynamics.held or len(covariates) else 0),
        omega=dynamics.omega,
        mean_driver=dynamics.mean_driver if request else math.nan,
        law=dynamics.law,
        alpha=dynamics.alpha,
        beta=dynamics.beta,
        gamma=dynamics.gamma if len(covariates) else _NOTHING,
        covariates=covariates,
        **(_forecast_parts(dynamics, request) if request else _NO_FORECASTS),
    )


def _forecast_parts(dynamics: Dynamics, request: Request) -> dict[str, Floats]:
    law, shape = dynamics.law, dynamics.law[SLOPE]
    horizons = request.horizons[:_MOST_TABLED] if law[CODE] == WEIBULL else ()
    tabled = [x for x in horizons if abs(shape * math.log(x)) < LARGEST_LOG]
    return {
        "quantiles": np.array([innovations.quantile(law, float(p)) for p in request.quantiles]),
        "horizons": np.array(tabled),
        "horizon_powers": np.array([x**shape for x in tabled]),
        "moment_factors": dynamics.moment_factors(max(request.steps, default=1) - 1),
    }
