"""Where a simulation's waits and bar measures come from, and an ECOGARCH's returns."""

from collections.abc import Iterator

import numpy as np

from intertick.engine.live.live_forecaster import LiveForecaster
from intertick.engine.stored.fits import BaseFit, Fit
from intertick.estimation.spells import EVENT, EVENT_WIDTH
from intertick.events.clock_layout import AMOUNTS
from intertick.events.clocks import Clock
from intertick.events.curves import add_seasons, pack_curve
from intertick.models import ACD, ECOGARCH
from intertick.models.acd.layout import STATE
from intertick.models.ecogarch import simulation
from intertick.models.ecogarch.traits import fits_pace
from intertick.models.pace import NO_LIMITS, Limits, psi_limits
from intertick.numerics.jit import Floats

# A value, and the log return over it if the model gives one.
Draw = tuple[float, float | None]
_LARGEST = 1e30


def draws(
    pacer: LiveForecaster, row: int, fit: BaseFit, count: int, random: np.random.Generator
) -> Iterator[Draw]:
    """At least `count`. Each is for the spell or bar that is open when it is taken."""
    if isinstance(fit.model, ECOGARCH) and fit.model.traits:
        return _from_series(pacer, row, fit, *simulation.draw(fit.model, count, random))
    return _from_forecasts(pacer, row, fit, random)


def _from_forecasts(
    pacer: LiveForecaster, row: int, fit: BaseFit, random: np.random.Generator
) -> Iterator[Draw]:
    limits = _limits(pacer.packed.settings.clock, fit)
    while True:
        value = pacer.quantile(row, random.uniform(1e-300, 1.0))
        if limits != NO_LIMITS:
            psi = float(pacer.filter_arrays(row)[1][STATE.psi])
            value *= min(max(psi, limits[0]), limits[1]) / psi
        yield value if value < _LARGEST else _LARGEST, None


def _limits(clock: Clock, fit: BaseFit) -> Limits:
    """Only where the drawn values are the price's volatility. Elsewhere an ACD is left free."""
    sets_volatility = clock.kind == "price" or (clock.kind == "bar" and clock.measure == "variance")
    mean = fit.baseline.mean if isinstance(fit, Fit) and fits_pace(fit.report.fixed) else 0.0
    if sets_volatility and mean and isinstance(fit.model, ACD):
        return psi_limits(*fit.model._recursion(), mean)
    return NO_LIMITS


def _from_series(
    pacer: LiveForecaster, row: int, fit: BaseFit, durations: Floats, returns: Floats
) -> Iterator[Draw]:
    """Put the time of day back into a model's own durations and returns."""
    amounts, event = pacer.own_memory(row), np.zeros(EVENT_WIDTH)
    curve, return_curve = (
        pack_curve(c.factors if c else None) for c in (fit.curve, fit.return_curve)
    )
    for duration, log_return in zip(durations, returns, strict=True):
        event[EVENT.day_fraction] = amounts[AMOUNTS.start_fraction]
        event[EVENT.weekday] = amounts[AMOUNTS.start_weekday]
        add_seasons(curve, return_curve, event)
        wait = float(duration * event[EVENT.season])
        yield min(wait, _LARGEST), float(log_return * event[EVENT.return_season])
