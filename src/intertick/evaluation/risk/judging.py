"""Gathering the risk scores symbol by symbol."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

import polars as pl

from intertick.engine.fitting.risk_baseline import RiskHorizon, fit_baselines
from intertick.engine.stored.fits import Fit, HorizonBaseline
from intertick.errors import quoted
from intertick.evaluation.observer import Observer
from intertick.evaluation.replay import Term
from intertick.evaluation.risk.contests import risk_contests_of
from intertick.evaluation.risk.curves import RiskCurves, summarise_risk
from intertick.evaluation.risk.outcomes import RiskOutcomes, joined, pair_with_returns
from intertick.evaluation.risk.rivals import FEWEST_MOVES, Rivals, RunningRivals, stored_rivals
from intertick.evaluation.risk.scores import rows_of
from intertick.evaluation.schedule import DUSK, Schedule
from intertick.evaluation.scores import Row
from intertick.evaluation.standings import Standings
from intertick.events.price_path import PricePath

# An older model file's rivals are fitted to the earlier ticks, if those cover this many horizons.
_FEWEST_HORIZONS = 10

# By horizon, then forecaster.
ByHorizon = dict[str, dict[str, RiskOutcomes]]


class RiskJudge:
    def __init__(self, schedule: Schedule, start: int, end: int, standings: Standings) -> None:
        self.contests = risk_contests_of(schedule)
        self.curves: dict[str, dict[str, RiskCurves]] = {}  # by forecaster, then symbol
        self.longest: dict[str, RiskOutcomes] = {}  # the last symbol's longest horizons
        self._standings = standings
        self.times: list[int] = []
        self.unscored: list[str] = []
        # For each symbol, the scored origins that lie in the training data, and all of them.
        self.fitted_on: dict[str, tuple[int, int]] = {}
        self._schedule, self._start, self._end = schedule, start, end
        self._refitted: set[str] = set()
        self._hours_in_holes = 0.0
        self._hours_unpriced = 0.0
        self._without_rivals: set[str] = set()

    def pair(
        self, symbol: str, observer: Observer, terms: Mapping[str, Sequence[Term]]
    ) -> list[ByHorizon]:
        """One symbol's outcomes in each contest."""

        @cache
        def path_of(use_mid: bool) -> PricePath | None:
            path = observer.price_path(self._end, use_mid, causal=self._schedule.is_backtest)
            if path:
                self._note_holes(path)
            return path

        heats: list[ByHorizon] = []
        for contest in self.contests:
            heats.append(defaultdict(dict))
            for name, (forecaster, horizons) in contest.members.items():
                if not terms.get(name):
                    if forecaster.of_prices:  # the others are reported with their durations
                        self.unscored.append(f"{name} for {quoted(symbol)} (not fitted)")
                    continue
                paired = self._pair_terms(name, terms[name], horizons, observer, path_of)
                scored = {each.horizon.name for each in paired or ()}
                if missing := ", ".join(each.name for each in horizons if each.name not in scored):
                    reason = f"no whole horizon of {missing}"
                    reason = f"under {FEWEST_MOVES} price moves" if paired is None else reason
                    self.unscored.append(f"{name} for {quoted(symbol)} ({reason})")
                for outcomes in paired or ():
                    heats[-1][outcomes.horizon.name][name] = outcomes
        return heats

    def add(
        self, symbol: str, heats: Sequence[ByHorizon], trades: int
    ) -> Iterator[tuple[str, Row]]:
        """Score one symbol, which had so many trades, and give each row with its table's name."""
        self.longest = {}
        for contest, by_horizon in zip(self.contests, heats, strict=True):
            for name, (_, horizons) in contest.members.items():
                entered = (by_horizon.get(each.name, {}) for each in horizons)
                if paired := [each[name] for each in entered if name in each]:
                    self._note(symbol, name, paired)
                for outcomes in paired:
                    for table, row in rows_of(outcomes):
                        yield table, {"symbol": symbol, "forecaster": name, **row}
            for entries in by_horizon.values():
                tests = contest.add(symbol, entries, trades, self._standings)
                yield from (("comparisons", row) for row in tests)

    def warnings(self) -> Iterator[str]:
        for contest in self.contests:
            yield from contest.entrants.warnings()
        if self._hours_in_holes:
            yield (
                "Risk is not scored deep inside very long silences, up to "
                f"{self._hours_in_holes:,.1f} hours for a symbol. If the market was shut, say "
                "so in the session."
            )
        if self._hours_unpriced:
            yield (
                "Risk is not scored where the price is at or below zero, up to "
                f"{self._hours_unpriced:,.1f} hours for a symbol."
            )
        if names := ", ".join(sorted(self._refitted)):
            yield (
                f"This model file holds no rivals for the risk of {names}, so they were fitted to "
                "the ticks before the start."
            )
        if names := ", ".join(sorted(self._without_rivals)):
            yield (
                f"Some risk forecasts of {names} have no fair baseline, so their gain is left out. "
                "Fit again with this release and enough data, or give the training days' ticks "
                "too, with a start after them."
            )

    def _pair_terms(
        self,
        name: str,
        terms: Sequence[Term],
        horizons: Sequence[RiskHorizon],
        observer: Observer,
        path_of: Callable[[bool], PricePath | None],
    ) -> list[RiskOutcomes] | None:
        """None if the price has moved too seldom for running rivals."""
        parts, records, until = [], terms[0].records.clear(), None
        for term in terms:
            if (path := path_of(term.fit.clock.use_mid)) is None:
                return []
            # Until a new fit's first record, a desk still reads the last of the fit before.
            last = records.tail(int(until == term.period.start))
            records = pl.concat([last, term.records], how="diagonal_relaxed")
            until = term.period.end
            own = path.between(term.period.trained_from, until)
            parts.append(self._pair(name, term, horizons, observer, own, records))
        if all(each is None for each in parts) or not self._schedule.is_backtest or not path:
            return parts[0]
        scored = [outcomes for each in parts for outcomes in each or ()]
        alike = ([each for each in scored if each.horizon == horizon] for horizon in horizons)
        return [joined(each, path.between(self._start, DUSK)) for each in alike if each]

    def _pair(
        self,
        name: str,
        term: Term,
        horizons: Sequence[RiskHorizon],
        observer: Observer,
        path: PricePath,
        records: pl.DataFrame,
    ) -> list[RiskOutcomes] | None:
        fit, start = term.fit, max(self._start, term.period.start)
        if not isinstance(fit, Fit):
            running = RunningRivals(path)
            if running.first == len(path.times):
                return None
            start = max(start, int(path.times[running.first]))
            return list(pair_with_returns(path, records, horizons, running.of, start))
        baselines = fit.baseline.risk
        if baselines is None and (baselines := self._from_earlier(fit, horizons, observer)):
            self._refitted.add(name)

        def rivals_of(horizon: RiskHorizon, window: slice) -> Rivals | None:
            baseline = (baselines or {}).get(horizon.name)
            return stored_rivals(path, baseline, horizon, window) if baseline else None

        return list(pair_with_returns(path, records, horizons, rivals_of, start))

    def _from_earlier(
        self, fit: Fit, horizons: Sequence[RiskHorizon], observer: Observer
    ) -> dict[str, HorizonBaseline]:
        path = observer.price_path(self._start, fit.clock.use_mid, for_fitting=True)
        seconds = len(path.times) * path.stride / 1e9 if path else 0
        covered = [each for each in horizons if seconds >= _FEWEST_HORIZONS * each.seconds]
        return fit_baselines(path, covered) if path and covered else {}

    def _note_holes(self, path: PricePath) -> None:
        in_holes = path.in_hole[path.times >= self._start].sum() * path.stride / 3600e9
        self._hours_in_holes = max(self._hours_in_holes, float(in_holes))
        unpriced = (path.prices[path.times >= self._start] <= 0).sum() * path.stride / 3600e9
        self._hours_unpriced = max(self._hours_unpriced, float(unpriced))

    def _note(self, symbol: str, name: str, paired: Sequence[RiskOutcomes]) -> None:
        if any(each.rivals is None for each in paired):
            self._without_rivals.add(name)
        self.curves.setdefault(name, {})[symbol] = summarise_risk(paired)
        self.longest[name] = paired[-1]
        times, fitted_on = paired[0].time[paired[0].scored], 0
        self.times += [int(times[0]), int(times[-1])]
        if fitted := self._schedule.first.symbols.get(symbol):
            profile = fitted.profile
            fitted_on = int(((times >= profile.first_time) & (times < profile.last_time)).sum())
        self.fitted_on[symbol] = fitted_on, len(times)
