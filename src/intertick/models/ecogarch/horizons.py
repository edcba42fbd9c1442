"""From the next tick's volatility to the risk of holding over a horizon.

Over H seconds the variance is H (w v² + b s): v is the published volatility and s the seasonal
factor of variance per second. The value at risk is m standard deviations. Plain square-root-of-time
scaling (w = 1, b = 0, normal m) ignores that volatility reverts, that trade prices bounce and that
tails are heavy, so all three are fitted to the training days where there are enough of them.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from pydantic import Field

from intertick.estimation.spells import EVENT
from intertick.numerics.jit import Floats
from intertick.numerics.layout import Layout
from intertick.schema import Validated

NORMAL_MULTIPLE = NormalDist().inv_cdf(0.99)
# The training data must hold this many separate windows as long as the horizon.
FEWEST_WINDOWS = 100

# One horizon as the kernels read it: H w, H b and m.
HORIZON = Layout("weight", "base", "multiple")
HORIZON_WIDTH = len(HORIZON)


class HorizonRisk(Validated):
    """H, w, b and m for one horizon."""

    seconds: float = Field(gt=0)
    weight: float = Field(1.0, ge=0, le=1e12)
    base: float = Field(0.0, ge=0, le=1e60)
    multiple: float = Field(NORMAL_MULTIPLE, gt=0, le=1e6)


def pack(fitted: Sequence[HorizonRisk], horizons: Sequence[float]) -> Floats:
    """A HORIZON row for each. One that was not fitted takes the longest fitted one below it."""
    rows = []
    for seconds in horizons:
        shorter = [risk for risk in fitted if risk.seconds <= seconds]
        risk = max(shorter, key=lambda risk: risk.seconds, default=HorizonRisk(seconds=seconds))
        rows.append(
            HORIZON.pack(
                weight=seconds * risk.weight, base=seconds * risk.base, multiple=risk.multiple
            )
        )
    return np.ravel(rows)


def horizon_returns(durations: Floats, returns: Floats, seconds: float) -> Floats:
    """The log return from each event to the last event within `seconds` of it.

    The arguments describe the spell that each event ends. The result is NaN where the horizon
    reaches an unknown return, such as the night's, or the end of the data.
    """
    breaks = np.isnan(durations) | np.isnan(returns)
    times = np.cumsum(np.where(breaks, 0.0, durations))
    prices = np.cumsum(np.where(breaks, 0.0, returns))
    # Summed durations carry rounding, which must not exclude an event exactly at the horizon.
    beyond = np.searchsorted(times, times + seconds * (1 + 1e-7), side="right")
    run = np.append(np.cumsum(breaks), -1)
    return np.where(run[beyond] == run[:-1], prices[beyond - 1] - prices, np.nan)


def calibrate(
    events: Floats, variance_rates: Floats, seasons: Floats, seconds: float
) -> HorizonRisk | None:
    """Fit w and b by QLIKE, then m as a quantile; None if the data are too few.

    `variance_rates` and `seasons` are v² and s after each event.
    """
    from scipy.optimize import minimize_scalar

    moves = horizon_returns(events[:, EVENT.value], events[:, EVENT.log_return], seconds)
    known = ~np.isnan(moves)
    if np.nansum(events[known, EVENT.value]) < FEWEST_WINDOWS * seconds or not moves[known].any():
        return None
    squares, current, seasons = moves[known] ** 2, seconds * variance_rates[known], seasons[known]
    level = current.mean() / seasons.mean()

    def blend(share: float) -> tuple[Floats, float]:
        shape = share * current + (1 - share) * level * seasons
        return shape, float(np.mean(squares / shape))

    def qlike(share: float) -> float:
        shape, scale = blend(share)
        return float(np.log(shape).mean()) + math.log(scale)

    share = minimize_scalar(qlike, bounds=(0, 1), method="bounded", options={"xatol": 1e-4}).x
    shape, scale = blend(share)
    # Both tails count, so that the training days' trend does not bias the quantile.
    multiple = math.sqrt(np.quantile(squares / (scale * shape), 0.98))
    return HorizonRisk(
        seconds=seconds,
        weight=scale * share,
        base=scale * (1 - share) * level / seconds,
        # Where the price hardly ever moves that soon, the quantile is only rounding noise.
        multiple=multiple if multiple > 1e-3 else NORMAL_MULTIPLE,
    )
