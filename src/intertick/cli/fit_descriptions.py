"""A model file as `show` prints it."""

import datetime as dt
import textwrap
from collections.abc import Iterator, Sequence
from statistics import median_low
from typing import Any

import numpy as np

from intertick.cli.overview import overview_lines
from intertick.cli.risk_summary import risk_summary
from intertick.engine.config import Forecaster
from intertick.engine.live.packed_forecaster import PackedForecaster
from intertick.engine.live.packed_models import PackedModels
from intertick.engine.stored.fits import BaseFit, Profile
from intertick.estimation.result import FitResult
from intertick.events.clocks import Clock, FittedClock, PriceClock, VolumeClock
from intertick.models.risk.settings import Keys as RiskKeys

_MOST_SYMBOLS = 30
_MOST_FAILURES = 3


def describe(models: PackedModels, only: str | None, all_symbols: bool) -> Iterator[str]:
    session, limits = models.config.session, models.config.symbols
    hours = "never closes" if session.never_closes else f"{session.open} to {session.close}"
    yield f"Model file {models.id}; symbols: {len(models.symbols):,}"
    yield f"Session: {hours} ({session.timezone})"
    if models.shared:
        yield (
            f"Unseen symbols: up to {limits.max_unseen:,} at once. A symbol without a fit of its "
            f"own is forgotten after {limits.forget_after} of silence."
        )
    for packed in models.forecasters:
        if packed.settings.shared:
            yield from _shared_fit(models, packed)

    known = list(dict.fromkeys([*models.symbols, *(each.symbol for each in models.failures)]))
    is_listed = all_symbols or only is not None or len(known) <= _MOST_SYMBOLS
    if is_listed:
        for symbol in known if only is None else [only]:
            yield from _symbol_lines(models, symbol)
    elif len(models.shared) < len(models.forecasters):
        yield ""
        yield from overview_lines(models)
    failures = [each for each in models.failures if only in (None, each.symbol)]
    for failure in failures if is_listed else failures[:_MOST_FAILURES]:
        yield f"\n== {failure.symbol}, {failure.forecaster}: NOT FITTED\n{failure.reason}"
    if not is_listed:
        yield "\n--symbol NAME describes one symbol, and --all-symbols every one."


def _shared_fit(models: PackedModels, packed: PackedForecaster) -> Iterator[str]:
    fit, starts = models.shared[packed.name], [start for start in packed.starts if start]
    yield f"\n== {packed.name}, shared by all symbols (model_id {packed.model_ids[-1]})"
    profiles = [fitted.profile for fitted in models.symbols.values()]
    yield f"Trained on {_ticks_of(profiles)}"
    spells = (
        f"; spells behind each: {_spread([start.history for start in starts], ',')}"
        if starts
        else ""
    )
    yield f"Warm starts: {len(starts):,} of {len(profiles):,} symbols{spells}"
    clock = packed.settings.clock
    if fit.clock.learns and isinstance(clock, PriceClock | VolumeClock):
        yield f"Clock: {clock.kind}{_on_quotes(fit.clock)}"
        if own := [_in_units(clock, start.clock) for start in starts if start.clock]:
            yield f"Fitted thresholds: {len(own):,}, from {_spread(own, '.4g')}{_unit(clock)}"
        yield f"Any other symbol's threshold {_learning_rule(clock, fit.clock)}"
    else:
        yield _clock_line(clock, fit.clock)
    yield from _fit_lines(packed.settings, fit)


def _symbol_lines(models: PackedModels, symbol: str) -> Iterator[str]:
    fitted, place = models.symbols.get(symbol), models.place_of(symbol)
    if models.shared:
        yield f"\n== {symbol}, shared fits"
        yield f"Trained on {_ticks_of([fitted.profile])}" if fitted else "Not in the training ticks"
        yield from (_start_line(each, place) for each in models.forecasters if each.settings.shared)
    for packed in models.forecasters:
        if fitted and (fit := fitted.fits.get(packed.name)):
            yield f"\n== {symbol}, {packed.name} (model_id {packed.model_ids[place]})"
            yield f"Trained on {_ticks_of([fitted.profile])}"
            yield _clock_line(packed.settings.clock, fit.clock)
            yield from _fit_lines(packed.settings, fit)


def _start_line(packed: PackedForecaster, place: int) -> str:
    start, clock = packed.starts[place], packed.settings.clock
    state = f"warm, after {start.history:,} spells" if start else "unseen, with no history"
    if "threshold" in packed.fields:
        own = start.clock if start else None
        state += f"; threshold {_threshold(clock, own) if own else 'learned as it runs'}"
    return f"{packed.name}: {state}"


def _fit_lines(forecaster: Forecaster, fit: BaseFit) -> Iterator[str]:
    if fit.curve:
        factors = [factor for row in fit.curve.factors for factor in row]
        spread = f"factors from {min(factors):.2f} to {max(factors):.2f}"
        yield "; ".join([f"Seasonality: {forecaster.seasonality.kind}, {spread}", *fit.curve.notes])
    if forecaster.every:
        yield f"Records: a symbol's first in every {forecaster.every}"
    if isinstance(fit.model, RiskKeys):
        yield risk_summary(fit.model, fit, forecaster.request.horizon_names)
    elif forecaster.shared:
        yield _without_estimates(fit.result)
    else:
        yield fit.result.summary()


def _without_estimates(result: FitResult[Any]) -> str:
    """A network's weights say nothing one by one, so they are only counted."""
    heading, _, *remarks = result.summary().split("\n\n")
    sizes = ", ".join(f"{name} {np.size(values):,}" for name, values in result.params.items())
    return "\n".join(
        [heading, textwrap.fill(f"Weights: {sizes}", 100, subsequent_indent="  "), *remarks]
    )


def _clock_line(clock: Clock, fitted: FittedClock) -> str:
    rule = ""
    if clock.kind == "bar":
        rule = f", {clock.measure} per {clock.interval}"
    elif clock.kind != "trade":
        rule = f", threshold {_threshold(clock, fitted)}"
    return f"Clock: {clock.kind}{rule}{_on_quotes(fitted)}"


def _learning_rule(clock: PriceClock | VolumeClock, fitted: FittedClock) -> str:
    first = f"{1e4 * fitted.threshold:.4g} bps of its price"
    if isinstance(clock, VolumeClock):
        first = f"a size worth {fitted.threshold:,.6g}"
    if clock.events_per_day is None:
        return f"starts at {first}, then follows {clock.threshold:g} times its mean spread"
    return f"starts at {first}, then moves towards {clock.events_per_day:g} events a day"


def _threshold(clock: Clock, fitted: FittedClock) -> str:
    return f"{_in_units(clock, fitted):g}{_unit(clock)}"


def _in_units(clock: Clock, fitted: FittedClock) -> float:
    return fitted.threshold * (1e4 if _unit(clock) else 1)


def _unit(clock: Clock) -> str:
    return " bps" if clock.kind == "price" and clock.unit == "bps" else ""


def _on_quotes(fitted: FittedClock) -> str:
    return ", on mid quotes" if fitted.use_mid else ""


def _spread(values: Sequence[float], form: str) -> str:
    return f"{min(values):{form}} to {max(values):{form}} (median {median_low(values):{form}})"


def _ticks_of(profiles: Sequence[Profile]) -> str:
    first, last = (
        min(each.first_time for each in profiles),
        max(each.last_time for each in profiles),
    )
    return f"{sum(each.ticks for each in profiles):,} ticks from {_utc(first)} to {_utc(last)} UTC"


def _utc(time: int) -> str:
    return f"{dt.datetime(1970, 1, 1) + dt.timedelta(seconds=time // 10**9):%Y-%m-%d %H:%M:%S}"
