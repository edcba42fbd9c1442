"""Running one symbol's ticks through a schedule's model files, as the service would."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from intertick.engine.live.live_forecaster import LiveForecaster
from intertick.engine.live.live_models import LiveModels
from intertick.engine.live.symbol_state import AFRESH
from intertick.engine.stored.fits import BaseFit
from intertick.evaluation.schedule import Period, Schedule
from intertick.events.clock_layout import AMOUNTS_WIDTH, COUNTERS
from intertick.models.filter import Filter
from intertick.numerics.jit import Floats, Ints


class Carried(NamedTuple):
    """The state of a clock and of a filter, as a new fit took it over."""

    counters: Ints
    amounts: Floats
    state: Floats


@dataclass(frozen=True)
class Term:
    """What one fit of one forecaster published for a symbol."""

    period: Period
    fit: BaseFit
    model: Filter
    ticks: slice  # of those that the engine took
    records: pl.DataFrame
    carried: Carried | None = None  # None if it started afresh


@dataclass
class Replay:
    """The terms and the counts are by forecaster. A period in which one has no fit has no term."""

    symbol: str
    ticks: pl.DataFrame
    taken: pl.DataFrame  # without the periods in which the symbol had no model at all
    terms: dict[str, list[Term]] = field(default_factory=lambda: defaultdict(list))
    # The same terms, as they would have gone on had there been no refit.
    prolonged: dict[str, list[Term]] = field(default_factory=lambda: defaultdict(list))
    restarts: Counter[str] = field(default_factory=Counter)  # refits that the state did not fit
    skipped: Counter[str] = field(default_factory=Counter)


def replay(
    schedule: Schedule, symbol: str, ticks: pl.DataFrame, kept_for: list[int] | None = None
) -> Replay:
    """The ticks are in order. `kept_for` has, for each fit, how many refits to prolong it past."""
    changes = np.searchsorted(ticks["time"].to_physical().to_numpy(), schedule.changes).tolist()
    parts = [ticks[first:stop] for first, stop in pairwise([0, *changes, len(ticks)])]
    # New ones for each symbol, so that neither time nor memory grows with those before it.
    engines = [LiveModels(each.models, every_event=True) for each in schedule.periods]
    takes = [each.roster.takes(symbol) for each in engines]
    taken = [
        part if is_taken else part.clear() for part, is_taken in zip(parts, takes, strict=True)
    ]
    offsets = np.cumsum([0, *map(len, taken)]).tolist()
    result, state = Replay(symbol, ticks, ticks if all(takes) else pl.concat(taken)), None
    for index, period in enumerate(schedule.periods):
        live = engines.pop(0)
        outcomes: dict[str, str] = live.import_symbol(symbol, state) if state else {}
        terms, records = {}, None
        if takes[index]:
            carried = {
                each.name: _carried(each, live.rows.get(symbol)) for each in live.forecasters
            }
            records, own = live.run_table(parts[index]), slice(*offsets[index : index + 2])
            result.skipped += live.skipped
            for packed in period.models.forecasters:
                name, model = packed.name, packed.filter_at(period.models.place_of(symbol))
                if model and (fit := period.models.find_fit(symbol, name)):
                    terms[name] = Term(period, fit, model, own, records[name], carried[name])
        elif len(parts[index]):
            result.skipped["unknown_symbol"] += len(parts[index])
        for name, term in terms.items():
            earlier = result.terms[name]
            if outcomes.get(name) == AFRESH and earlier and earlier[-1].period.end == period.start:
                result.restarts[name] += 1
            earlier.append(term)
        if engines and symbol in live.stored_symbols():
            state = live.export_symbol(symbol)

        last = index
        while kept_for and terms and last < index + kept_for[index] and takes[last + 1]:
            last += 1
        if last > index:
            later = live.run_table(pl.concat(parts[index + 1 : last + 1]))
            longer = replace(period, end=schedule.periods[last].end)
            for name, term in terms.items():
                both = pl.concat([term.records, later[name]])
                own = slice(offsets[index], offsets[last + 1])
                result.prolonged[name].append(replace(term, period=longer, ticks=own, records=both))
    return result


def _carried(forecaster: LiveForecaster, row: int | None) -> Carried | None:
    if row is None or not forecaster.counters[row, COUNTERS.started]:
        return None
    amounts, state = np.split(forecaster.own_memory(row).copy(), [AMOUNTS_WIDTH])
    return Carried(forecaster.counters[row].copy(), amounts, state)
