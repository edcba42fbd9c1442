"""One seasonal curve for symbols whose spells differ in scale."""

from collections.abc import Callable

import numpy as np

from intertick.engine.config import Forecaster
from intertick.estimation.market import Market, balanced_quotas
from intertick.estimation.spells import EVENT, FEWEST_SPELLS
from intertick.events.clock_layout import day_seconds
from intertick.events.seasonality import Curve, fit_curve
from intertick.events.session import Session
from intertick.numerics.jit import Floats

_SAMPLE = 400_000
# In the symbol's own means. A halt would otherwise set its scale, and put a spike in the curve.
_LARGEST_VALUE = 50.0
# A spell that the close cuts off is never seen, so a thin symbol seems to speed up late in the day.
_FEWEST_SPELLS_A_DAY = 100


def fit_curves(
    forecaster: Forecaster, market: Market, session: Session
) -> tuple[Curve | None, Curve | None]:
    """The curves of spells and of absolute returns."""
    if forecaster.of_prices or forecaster.seasonality.kind == "none":
        return None, None
    curve = _pooled(forecaster, market, session, lambda events: events[:, EVENT.lower])
    if not forecaster.model.reads_returns:
        return curve, None
    return curve, _pooled(forecaster, market, session, lambda rows: abs(rows[:, EVENT.log_return]))


def _pooled(
    forecaster: Forecaster, market: Market, session: Session, values_of: Callable[[Floats], Floats]
) -> Curve | None:
    counts = np.array(market.counts)
    # A few spells say little of their symbol's mean.
    places = np.flatnonzero(counts >= min(FEWEST_SPELLS, counts.max() / 2))
    samples, mean_spells = [], []
    for place, quota in zip(places, balanced_quotas(counts[places], _SAMPLE), strict=True):
        spells = market.load(int(place))
        values = values_of(spells.events)
        rows = np.flatnonzero(~np.isnan(values))
        if not values[rows].any():
            continue
        mean, taken = _capped_mean(values[rows]), min(quota, len(rows))
        rows = rows[np.arange(taken) * len(rows) // taken]
        times = spells.events[rows][:, [EVENT.day_fraction, EVENT.weekday]]
        samples.append(np.column_stack([times, np.minimum(values[rows] / mean, _LARGEST_VALUE)]))
        mean_spells.append(_capped_mean(spells.column(EVENT.lower)))
    if not samples:
        return None
    longest = max(day_seconds(session) / _FEWEST_SPELLS_A_DAY, np.median(mean_spells))
    kept = [each for each, mean in zip(samples, mean_spells, strict=True) if mean <= longest]
    fractions, weekdays, values = np.concatenate(kept).T
    return fit_curve(
        forecaster.seasonality, fractions, weekdays, values, wraps=session.never_closes
    )


def _capped_mean(values: Floats) -> float:
    """The mean once no value is over `_LARGEST_VALUE` times it. Zeros are left out of the cap."""
    positive = values[values > 0]
    mean = positive.mean()
    for _ in range(10):
        before, mean = mean, np.minimum(positive, _LARGEST_VALUE * mean).mean()
        if mean > 0.99 * before:
            break
    return float(mean * len(positive) / len(values))
