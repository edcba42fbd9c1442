"""One forecaster's fits for all symbols, packed into the arrays that the tick loop reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from intertick.engine.config import Forecaster, quantile_name
from intertick.engine.stored.fits import BaseFit, SharedFit, SymbolFits, WarmStart
from intertick.errors import InputError, quoted
from intertick.events.clock_layout import AMOUNTS_WIDTH, pack_clock
from intertick.events.clocks import FittedClock
from intertick.events.curves import pack_curve
from intertick.events.session import Session
from intertick.models.filter import BreachCount, Filter, Kernels
from intertick.models.shared import SharedFilter
from intertick.numerics.jit import Floats
from intertick.numerics.layout import Layout

# What the forecaster publishes, and every packed CLOCK and FIT, end to end. `symbol_fields` is how
# many of SYMBOL_FIELDS its records have.
CONSTANTS = Layout("symbol_fields", parts=["horizons", "quantiles", "steps", "clocks", "fits"])
# `own_slots` says where in the record each of the model's own fields goes.
FIT = Layout(parts=["curve", "return_curve", "own_slots", "theta"])
# A symbol's row of a directory. Symbols that run the same kernels are a group; with
# `kind = "auto"` a forecaster can have several. The group is -1 for a symbol without a fit.
ENTRY = Layout("group", "clock", "fit_start", "fit_end", "memory_start", "memory_end")

# A record's numbers are RECORD, then one for each horizon, quantile and step, then RECORD_TAIL,
# the model's own fields, and last any SYMBOL_FIELDS.
RECORD = Layout("value", "censored", "pit", "mean")
RECORD_HEAD = len(RECORD)
RECORD_TAIL = Layout("hazard", "volatility")
# A shared forecaster's records have the first, and the second if thresholds come from the data.
SYMBOL_FIELDS = Layout("history", "threshold")


class Entry(NamedTuple):
    """A symbol's ENTRY, before it is given its memory."""

    group: int = -1
    clock: int = 0
    fit_start: int = 0
    fit_end: int = 0
    memory_size: int = 0


@dataclass(frozen=True)
class PackedForecaster:
    """Everything about a forecaster that no tick changes.

    A symbol is known here by its *place* in the model file. One more place, the last, stands for
    all the symbols that are not in it.
    """

    settings: Forecaster
    model_ids: tuple[str, ...]
    clock_id: str  # a hash of the clock's settings; state carries over a refit only if it is equal
    filters: tuple[Filter | None, ...]
    starts: tuple[WarmStart | None, ...]
    entries: tuple[Entry, ...]
    groups: tuple[Kernels, ...]
    fields: tuple[str, ...]  # the names of a record's numbers
    constants: Floats

    @property
    def name(self) -> str:
        return self.settings.name

    @cached_property
    def largest_memory(self) -> int:
        return max(entry.memory_size for entry in self.entries)

    @cached_property
    def work_size(self) -> int:
        return max((each.work_size for each in self.filters if each), default=0)

    @cached_property
    def breach_counts(self) -> tuple[BreachCount, ...]:
        """Where each symbol's state counts breaches; none unless all keep them in one place."""
        kinds = {each.breach_counts for each in self.filters if each}
        return kinds.pop() if len(kinds) == 1 else ()

    @cached_property
    def converters(self) -> dict[str, type]:
        """The fields that are not published as floats."""
        return {"censored": bool} | ({"history": int} if self.settings.shared else {})

    def filter_at(self, place: int) -> Filter | None:
        """A symbol's filter, with its warm start if it has one."""
        model, start = self.filters[place], self.starts[place]
        if start and isinstance(model, SharedFilter):
            return model.starting_from(start.values)
        return model


def pack_forecaster(
    forecaster: Forecaster,
    session: Session,
    symbols: Mapping[str, SymbolFits],
    shared: SharedFit | None,
    model_ids: Sequence[str],
    clock_id: str,
) -> PackedForecaster:
    request, name = forecaster.request, forecaster.name
    fits: dict[str, BaseFit] = {name: shared} if shared else _own_fits(name, symbols)
    filters = {}
    for key, fit in fits.items():
        try:
            filters[key] = fit.model.build_filter(request)
        except InputError as error:
            whose = name if shared else f"{quoted(key)}, {name}"
            raise InputError(f"{whose}: {error}") from None
    groups = list(dict.fromkeys(each.kernels for each in filters.values()))
    symbol_fields = list(SYMBOL_FIELDS)[: 1 + shared.clock.learns] if shared else []
    fields = (*_field_names(forecaster, list(filters.values())), *symbol_fields)
    slots = {field: slot for slot, field in enumerate(fields)}

    clocks: list[FittedClock] = []
    packed_fits, entries, fit_end = [np.empty(0)], {}, 0
    for key, model in filters.items():
        packed_fits.append(_pack_fit(fits[key], model, slots))
        fit_start, fit_end = fit_end, fit_end + len(packed_fits[-1])
        group, size = groups.index(model.kernels), AMOUNTS_WIDTH + model.state_size
        entries[key] = Entry(group, len(clocks), fit_start, fit_end, size)
        clocks.append(fits[key].clock)

    keys = [name] * (len(symbols) + 1) if shared else [*symbols, None]
    by_place = [entries.get(key, Entry()) for key in keys]  # type: ignore[arg-type]
    starts = [*(fitted.starts.get(name) if shared else None for fitted in symbols.values()), None]
    for place, (symbol, start) in enumerate(zip(symbols, starts, strict=False)):
        if start:
            _check_start(start, filters[name], f"{quoted(symbol)}, {name}")
        if start and start.clock:
            by_place[place] = by_place[place]._replace(clock=len(clocks))
            clocks.append(start.clock)
    return PackedForecaster(
        settings=forecaster,
        model_ids=tuple(model_ids),
        clock_id=clock_id,
        filters=tuple(filters.get(key) for key in keys),  # type: ignore[arg-type]
        starts=tuple(starts),
        entries=tuple(by_place),
        groups=tuple(groups),
        fields=fields,
        constants=CONSTANTS.pack(
            symbol_fields=len(symbol_fields),
            horizons=request.horizons,
            quantiles=request.quantiles,
            steps=request.steps,
            clocks=[pack_clock(forecaster.clock, each, session) for each in clocks],
            fits=np.concatenate(packed_fits),
        ),
    )


def _own_fits(name: str, symbols: Mapping[str, SymbolFits]) -> dict[str, BaseFit]:
    return {symbol: fitted.fits[name] for symbol, fitted in symbols.items() if name in fitted.fits}


def _check_start(start: WarmStart, model: Filter, whose: str) -> None:
    if not isinstance(model, SharedFilter) or len(start.values) != len(model.warm_places):
        raise InputError(f"{whose}: the warm start has the wrong size")


def _pack_fit(fit: BaseFit, model: Filter, slots: Mapping[str, int]) -> Floats:
    return FIT.pack(
        curve=pack_curve(fit.curve.factors if fit.curve else None),
        return_curve=pack_curve(fit.return_curve.factors if fit.return_curve else None),
        own_slots=[slots[name] for name in model.fields],
        theta=model.theta,
    )


def _field_names(forecaster: Forecaster, filters: Sequence[Filter]) -> tuple[str, ...]:
    request, on_bars = forecaster.request, forecaster.on_bars
    head = {
        "value": "value" if on_bars else "duration",
        "mean": "expected_value" if on_bars else "expected_duration",
    }
    names = [
        *(head.get(name, name) for name in RECORD),
        *(f"p_within_{name}" for name in request.horizon_names),
        *map(quantile_name, request.quantiles),
        *(f"expected_sum_{n}" if on_bars else f"time_to_{n}" for n in request.steps),
        *RECORD_TAIL,
        # Every table has the common fields; for bars these two stay null.
        *(("duration", "expected_duration") if on_bars else ()),
        *(name for model in filters for name in model.fields),
    ]
    return tuple(dict.fromkeys(names))
