"""Fitting one shared forecaster: its clocks, its curve, its model, and then the warm starts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from intertick.engine.config import Forecaster
from intertick.engine.fitting.one_symbol import accepted, open_hours
from intertick.engine.fitting.shared.clocks import fit_clocks
from intertick.engine.fitting.shared.curves import fit_curves
from intertick.engine.fitting.shared.market_ticks import MarketTicks, Survey
from intertick.engine.fitting.shared.warm_starts import warm_start
from intertick.engine.fitting.stages import Stages
from intertick.engine.stored.fits import Report, SharedFit, WarmStart
from intertick.estimation.market import Market
from intertick.estimation.spells import Spells
from intertick.events.seasonality import Curve
from intertick.models import registry

PASSES = 2  # over all symbols, in `fit_shared`
_MOST_SYMBOLS = 1000


def fit_shared(
    forecaster: Forecaster, ticks: MarketTicks, surveys: Mapping[str, Survey], stages: Stages
) -> tuple[SharedFit, dict[str, WarmStart]]:
    name, request, hours = forecaster.name, forecaster.request, open_hours(ticks.session)
    clocks = fit_clocks(forecaster, ticks, surveys, stages.begin_pass(f"Sampling for {name}"))
    stages.begin(f"Fitting {name}")
    sample = _spread_over_ranks(clocks.spells)

    def load(place: int, curves: tuple[Curve | None, Curve | None] = (None, None)) -> Spells:
        symbol = sample[place]
        return Spells(ticks.events(symbol, forecaster, clocks.of(symbol), curves), hours)

    plain = Market(tuple(clocks.spells[symbol] for symbol in sample), load)
    curves = fit_curves(forecaster, plain, ticks.session)
    market = replace(plain, load=lambda place: load(place, curves))
    model_class = registry.shared_class(forecaster.model.kind)
    result = accepted(model_class.fit_market(forecaster.model, market, request), forecaster)
    packed = result.model.build_filter(request)

    def warm(symbol: str) -> WarmStart | None:
        if symbol not in clocks.spells:
            return None
        events = ticks.events(symbol, forecaster, clocks.of(symbol), curves)
        return warm_start(packed, events, clocks.own.get(symbol))

    starts = ticks.each(warm, stages.begin_pass(f"Warming {name}"))
    fit = SharedFit(
        clock=clocks.shared,
        curve=curves[0],
        return_curve=curves[1],
        model=result.model,
        report=Report.of(result),
    )
    return fit, {symbol: start for symbol, start in starts.items() if start}


def _spread_over_ranks(spells: Mapping[str, int]) -> list[str]:
    """The sample's symbols, by name: from the thinnest to the busiest in equal steps."""
    ranked = sorted(spells, key=spells.__getitem__)
    ranks = np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_SYMBOLS)).round().astype(int)
    return sorted(ranked[rank] for rank in ranks)
