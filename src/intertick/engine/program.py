"""A forecaster's fits for all symbols, packed into the arrays that its kernels read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from intertick.engine.config import Forecaster, quantile_name
from intertick.engine.fits import Fit, SymbolFits
from intertick.errors import InputError, quoted
from intertick.estimation.spells import EVENT_WIDTH
from intertick.events.clock_layout import LEVEL_WIDTH, pack_clock
from intertick.events.curves import pack_curve
from intertick.events.session import Session
from intertick.models.filter import Filter, Kernels
from intertick.numerics.jit import Floats, Ints

# A symbol's row of `table`. GROUP picks its kernels, and is -1 when it has no fit. The next six are
# consecutive offsets into `constants`; the last two are offsets into the engine's memory.
(
    GROUP,
    CLOCK_AT,
    CURVE_AT,
    RETURN_CURVE_AT,
    OWN_SLOTS_AT,
    THETA_AT,
    THETA_END,
    MEMORY_AT,
    MEMORY_END,
    TABLE_WIDTH,
) = range(10)

# The head of `constants`; the horizons, quantile levels and steps follow.
HORIZON_COUNT, QUANTILE_COUNT, STEP_COUNT, LEVELS_AT = range(4)

# A record's numbers start with these, then one for each horizon, quantile and step, then the
# hazard, the volatility and the model's own fields.
VALUE_SLOT, CENSORED_SLOT, PIT_SLOT, MEAN_SLOT, LEVEL_SLOTS = range(5)


@dataclass(frozen=True)
class Program:
    forecaster: Forecaster
    symbols: tuple[str, ...]
    model_ids: tuple[str, ...]
    clock_id: str
    filters: tuple[Filter | None, ...]
    groups: tuple[Kernels, ...]
    fields: tuple[str, ...]
    table: Ints
    constants: Floats
    # One event row, one record's numbers, the model's own fields, then the model's scratch.
    work_size: int

    @property
    def name(self) -> str:
        return self.forecaster.name

    @property
    def memory_size(self) -> int:
        return int(self.table[:, MEMORY_END].max(initial=0))


def build_program(
    forecaster: Forecaster,
    session: Session,
    symbols: Mapping[str, SymbolFits],
    model_ids: Sequence[str],
    clock_id: str,
) -> Program:
    request = forecaster.request
    fits = [fitted.fits.get(forecaster.name) for fitted in symbols.values()]
    filters: list[Filter | None] = []
    for symbol, fit in zip(symbols, fits, strict=True):
        try:
            filters.append(fit.model._filter(request) if fit else None)
        except InputError as error:
            raise InputError(f"{quoted(symbol)}, {forecaster.name}: {error}") from None
    present = [packed for packed in filters if packed]
    groups = list(dict.fromkeys(packed.kernels for packed in present))
    fields = _field_names(forecaster, present)
    slots = {name: slot for slot, name in enumerate(fields)}

    levels = (request.horizons, request.quantiles, request.steps)
    parts = [np.array([*map(len, levels), *levels[0], *levels[1], *levels[2]], dtype=np.float64)]
    rows, at, memory_at = [], len(parts[0]), 0
    for fit, packed in zip(fits, filters, strict=True):
        if fit is None or packed is None:
            rows.append([-1] + [0] * (TABLE_WIDTH - 1))
            continue
        row = [groups.index(packed.kernels), at]
        for part in _constants(forecaster, session, fit, packed, slots):
            parts.append(part)
            at += len(part)
            row.append(at)
        rows.append([*row, memory_at, memory_at + LEVEL_WIDTH + packed.state_size])
        memory_at = rows[-1][MEMORY_END]
    scratch = max((packed.work_size for packed in present), default=0)
    return Program(
        forecaster=forecaster,
        symbols=tuple(symbols),
        model_ids=tuple(model_ids),
        clock_id=clock_id,
        filters=tuple(filters),
        groups=tuple(groups),
        fields=fields,
        table=np.array(rows, dtype=np.int64).reshape(-1, TABLE_WIDTH),
        constants=np.concatenate(parts),
        work_size=EVENT_WIDTH + 2 * len(fields) + scratch,
    )


def _constants(
    forecaster: Forecaster, session: Session, fit: Fit, packed: Filter, slots: Mapping[str, int]
) -> list[Floats]:
    return [
        pack_clock(forecaster.clock, fit.clock, session),
        pack_curve(fit.curve.factors if fit.curve else None),
        pack_curve(fit.return_curve.factors if fit.return_curve else None),
        np.array([slots[name] for name in packed.fields], dtype=np.float64),
        packed.theta,
    ]


def _field_names(forecaster: Forecaster, filters: Sequence[Filter]) -> tuple[str, ...]:
    request, on_bars = forecaster.request, forecaster.on_bars
    names = [
        "value" if on_bars else "duration",
        "censored",
        "pit",
        "expected_value" if on_bars else "expected_duration",
        *(f"p_within_{name}" for name in request.horizon_names),
        *map(quantile_name, request.quantiles),
        *(f"expected_sum_{n}" if on_bars else f"time_to_{n}" for n in request.steps),
        "hazard",
        "volatility",
        # Every table has the common fields; for bars these two stay null.
        *(("duration", "expected_duration") if on_bars else ()),
        *(name for packed in filters for name in packed.fields),
    ]
    return tuple(dict.fromkeys(names))
