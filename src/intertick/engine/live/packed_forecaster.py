"""One forecaster's fits for all symbols, packed into the arrays that the tick loop reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intertick.engine.config import Forecaster, quantile_name
from intertick.engine.stored.fits import Fit, SymbolFits
from intertick.errors import InputError, quoted
from intertick.events.clock_layout import AMOUNTS_WIDTH, pack_clock
from intertick.events.curves import pack_curve
from intertick.events.session import Session
from intertick.models.filter import BreachCount, Filter, Kernels
from intertick.numerics.jit import Floats, Ints
from intertick.numerics.layout import Layout, part

# What the forecaster publishes, and every symbol's packed FIT, end to end.
CONSTANTS = Layout(parts=["horizons", "quantiles", "steps", "fits"])
# `own_slots` says where in the record each of the model's own fields goes.
FIT = Layout(parts=["clock", "curve", "return_curve", "own_slots", "theta"])
# A symbol's row of the directory. Symbols that run the same kernels are a group; with
# `kind = "auto"` a forecaster can have several. The group is -1 for a symbol without a fit.
ENTRY = Layout("group", "fit_start", "fit_end", "memory_start", "memory_end")

# A record's numbers are RECORD, then one for each horizon, quantile and step, then RECORD_TAIL,
# and last the model's own fields.
RECORD = Layout("value", "censored", "pit", "mean")
RECORD_HEAD = len(RECORD)
RECORD_TAIL = Layout("hazard", "volatility")


@dataclass(frozen=True)
class PackedForecaster:
    """Everything about a forecaster that no tick changes. A symbol is known by its row."""

    settings: Forecaster
    symbols: tuple[str, ...]
    model_ids: tuple[str, ...]
    clock_id: str  # a hash of the clock's settings; state carries over a refit only if it is equal
    filters: tuple[Filter | None, ...]
    groups: tuple[Kernels, ...]
    fields: tuple[str, ...]  # the names of a record's numbers
    directory: Ints  # an ENTRY for each symbol
    constants: Floats

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def memory_size(self) -> int:
        return int(self.directory[:, ENTRY.memory_end].max(initial=0))

    @property
    def work_size(self) -> int:
        return max((each.work_size for each in self.filters if each), default=0)

    @cached_property
    def breach_counts(self) -> tuple[BreachCount, ...]:
        """Where each symbol's state counts breaches; none unless all keep them in one place."""
        kinds = {each.breach_counts for each in self.filters if each}
        return kinds.pop() if len(kinds) == 1 else ()

    def fit(self, row: int) -> Floats:
        """A symbol's packed FIT."""
        entry = self.directory[row]
        return part(self.constants, CONSTANTS.fits)[entry[ENTRY.fit_start] : entry[ENTRY.fit_end]]


def pack_forecaster(
    forecaster: Forecaster,
    session: Session,
    symbols: Mapping[str, SymbolFits],
    model_ids: Sequence[str],
    clock_id: str,
) -> PackedForecaster:
    request = forecaster.request
    fits = [fitted.fits.get(forecaster.name) for fitted in symbols.values()]
    filters: list[Filter | None] = []
    for symbol, fit in zip(symbols, fits, strict=True):
        try:
            filters.append(fit.model.build_filter(request) if fit else None)
        except InputError as error:
            raise InputError(f"{quoted(symbol)}, {forecaster.name}: {error}") from None
    present = [each for each in filters if each]
    groups = list(dict.fromkeys(each.kernels for each in present))
    fields = _field_names(forecaster, present)
    slots = {name: slot for slot, name in enumerate(fields)}

    directory = np.zeros((len(fits), len(ENTRY)), dtype=np.int64)
    packed_fits, fit_end, memory_end = [np.empty(0)], 0, 0
    for entry, fit, model in zip(directory, fits, filters, strict=True):
        if fit is None or model is None:
            entry[ENTRY.group] = -1
            continue
        packed_fits.append(_pack_fit(forecaster, session, fit, model, slots))
        entry[ENTRY.group] = groups.index(model.kernels)
        entry[ENTRY.fit_start], entry[ENTRY.memory_start] = fit_end, memory_end
        fit_end += len(packed_fits[-1])
        memory_end += AMOUNTS_WIDTH + model.state_size
        entry[ENTRY.fit_end], entry[ENTRY.memory_end] = fit_end, memory_end
    return PackedForecaster(
        settings=forecaster,
        symbols=tuple(symbols),
        model_ids=tuple(model_ids),
        clock_id=clock_id,
        filters=tuple(filters),
        groups=tuple(groups),
        fields=fields,
        directory=directory,
        constants=CONSTANTS.pack(
            horizons=request.horizons,
            quantiles=request.quantiles,
            steps=request.steps,
            fits=np.concatenate(packed_fits),
        ),
    )


def _pack_fit(
    forecaster: Forecaster, session: Session, fit: Fit, model: Filter, slots: Mapping[str, int]
) -> Floats:
    return FIT.pack(
        clock=pack_clock(forecaster.clock, fit.clock, session),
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
