"""One symbol's training ticks, and fitting a forecaster to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from intertick.engine.config import Config, Forecaster
from intertick.engine.fitting.blas import one_blas_thread
from intertick.engine.fitting.profiles import profile_of
from intertick.engine.fitting.risk_baseline import fit_baselines, risk_horizons
from intertick.engine.fitting.tick_store import SymbolTicks
from intertick.engine.stored.fits import Baseline, Failure, Fit, HorizonBaseline, Report, SymbolFits
from intertick.errors import FitError, InputError, quoted
from intertick.estimation.result import FitResult, with_series
from intertick.estimation.spells import EVENT, Spells
from intertick.events.batch import PRICE, TIME, VERDICT
from intertick.events.clock_layout import pack_clock
from intertick.events.clocks import FittedClock
from intertick.events.curves import add_all_seasons, pack_curve
from intertick.events.gate import Gate
from intertick.events.price_path import PricePath
from intertick.events.seasonality import Curve, fit_curve
from intertick.events.session import Session
from intertick.events.stream import collect_timed_events
from intertick.events.thresholds import fit_clock
from intertick.models.filter import Request
from intertick.numerics.jit import Floats, Ints


@dataclass(frozen=True)
class Prepared:
    """A forecaster's events, and what was fitted on the way to them."""

    clock: FittedClock
    curve: Curve | None
    return_curve: Curve | None
    spells: Spells


@dataclass(frozen=True)
class OwnFits:
    fitted: SymbolFits | None  # None if every fit failed
    failures: list[Failure]
    skips: Ints


class TrainingTicks:
    """One symbol's ticks, passed through the same gate as the engine's."""

    def __init__(self, ticks: SymbolTicks, config: Config, calendar: Ints) -> None:
        self._session, self._calendar = config.session, calendar
        self.batch, gate = ticks.batch(), Gate(1, self._calendar, config.cleaning)
        gate.admit(self.batch)
        self.skips = gate.skips

    def prepare(self, forecaster: Forecaster) -> Prepared:
        of_returns = forecaster.model.reads_returns
        clock, events = fit_clock(
            forecaster.clock, self._session, self._calendar, self.batch, prefer_mid=of_returns
        )
        spells = Spells(events, open_hours(self._session))
        if not spells.closed.any():
            raise FitError(self._why_no_spell(forecaster))
        if forecaster.of_prices:  # it follows the time of day in clock time, not spell by spell
            add_all_seasons(pack_curve(None), pack_curve(None), events)
            return Prepared(clock, None, None, spells)
        # A censored spell counts by its known length. Without it, only short spells would be left
        # near the close.
        curve = self._curve(forecaster, events, events[:, EVENT.lower], spells.closed)
        return_curve = None
        if of_returns:
            returns = np.abs(events[:, EVENT.log_return])
            return_curve = self._curve(forecaster, events, returns, ~np.isnan(returns))
        packed = [pack_curve(each.factors if each else None) for each in (curve, return_curve)]
        add_all_seasons(packed[0], packed[1], events)
        return Prepared(clock, curve, return_curve, spells)

    def event_times(self, forecaster: Forecaster, clock: FittedClock) -> Ints:
        packed = pack_clock(forecaster.clock, clock, self._session)
        return collect_timed_events(packed, self._calendar, self.batch)[1]

    def fit(self, forecaster: Forecaster) -> Fit:
        try:
            return self._fit(forecaster)
        except FitError as error:
            self._blame_prices(forecaster, error)
            raise

    def _blame_prices(self, forecaster: Forecaster, error: FitError) -> None:
        """Raise a clearer error if the fit needs log returns, and some prices have none."""
        clock = forecaster.clock
        of_variance = clock.kind == "bar" and clock.measure == "variance"
        positive = self.batch.floats[PRICE, self.batch.ints[VERDICT] >= 0] > 0
        if positive.all() or not (forecaster.model.reads_returns or of_variance):
            return
        lack = f"{(~positive).sum():,} of {len(positive):,} prices are at or below zero"
        if np.count_nonzero(positive[:-1] & positive[1:]) > 0.1 * len(positive):
            raise FitError(f"{error} ({lack}, and have no log returns)") from None
        raise FitError(
            f"{lack}, which leaves too few log returns; forecast durations, volume or trades"
        ) from None

    def _fit(self, forecaster: Forecaster) -> Fit:
        prepared, request = self.prepare(forecaster), forecaster.request
        result = accepted(forecaster.model.fit_spells(prepared.spells, request), forecaster)
        result = with_series(result, prepared.spells.adjusted)
        # A model that cannot run fails here, not on loading.
        horizons = risk_horizons(result.model.build_filter(request).fields, request)
        risk = fit_baselines(self._path(prepared.clock), horizons) if horizons else None
        return Fit(
            clock=prepared.clock,
            curve=prepared.curve,
            return_curve=prepared.return_curve,
            model=result.model,
            baseline=_baseline(prepared.spells, request, risk),
            report=Report.of(result),
        )

    def _path(self, clock: FittedClock) -> PricePath:
        batch, never_closes = self.batch, self._session.never_closes
        end = int(batch.ints[TIME, batch.ints[VERDICT] >= 0][-1])
        return PricePath(
            batch,
            self._calendar,
            end,
            never_closes=never_closes,
            use_mid=clock.use_mid,
            for_fitting=True,
        )

    def _curve(
        self, forecaster: Forecaster, events: Floats, values: Floats, rows: np.ndarray
    ) -> Curve | None:
        if forecaster.seasonality.kind == "none":
            return None
        fraction, weekday = events[rows, EVENT.day_fraction], events[rows, EVENT.weekday]
        wraps = self._session.never_closes
        return fit_curve(forecaster.seasonality, fraction, weekday, values[rows], wraps=wraps)

    def _why_no_spell(self, forecaster: Forecaster) -> str:
        prices = self.batch.floats[PRICE, self.batch.ints[VERDICT] >= 0]
        if forecaster.clock.kind == "price" and np.ptp(prices) == 0:
            return "the price never changes, so the price clock has no events"
        cure = "more data" if forecaster.clock.kind == "trade" else "more data or a smaller step"
        return f"the ticks ({len(prices):,}) complete no spell of this clock; use {cure}"


@one_blas_thread()
def fit_symbol(symbol: str, ticks: SymbolTicks, config: Config, calendar: Ints) -> OwnFits:
    """Fit each forecaster that is not shared."""
    training, fits, failures = TrainingTicks(ticks, config, calendar), {}, []
    for forecaster in config.forecasters:
        if forecaster.shared:
            continue
        try:
            fits[forecaster.name] = training.fit(forecaster)
        except (FitError, InputError) as error:
            failures.append(Failure(symbol=symbol, forecaster=forecaster.name, reason=str(error)))
    if not fits:
        return OwnFits(None, failures, training.skips)
    profile = profile_of(training.batch, config.session)
    return OwnFits(SymbolFits(profile=profile, fits=fits), failures, training.skips)


def accepted(result: FitResult[Any], forecaster: Forecaster) -> FitResult[Any]:
    if not isinstance(result, FitResult):
        raise InputError(f"fit_spells must return a FitResult, not {quoted(result)}")
    if not result.converged and not forecaster.allow_unconverged:
        reasons = f" ({'; '.join(result.notes)})" if result.notes else ""
        raise FitError(
            f"the fit did not converge{reasons}. Try a simpler model or more data, "
            "or keep it with allow_unconverged = true"
        )
    return result


def open_hours(session: Session) -> tuple[tuple[float, float], ...]:
    stretches = [] if session.never_closes else session.stretches()
    return tuple((a - stretches[0][0], b - stretches[0][0]) for a, b in stretches)


def _baseline(
    spells: Spells, request: Request, risk: dict[str, HorizonBaseline] | None
) -> Baseline:
    values, returns = np.sort(spells.column(EVENT.value)), spells.column(EVENT.log_return)
    returns = returns[~np.isnan(returns)]
    return Baseline(
        mean=float(values.mean()),
        p_within=tuple((np.searchsorted(values, request.horizons, "right") / len(values)).tolist()),
        quantiles=tuple(values[(np.array(request.quantiles) * len(values)).astype(int)].tolist()),
        return_variance=float(np.mean(returns**2)) if len(returns) else None,
        risk=risk,
    )
