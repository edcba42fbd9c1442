"""What it costs not to refit: each fit, kept in force, against the freshest on the same events."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from intertick.evaluation.backtest.days import TradingDays
from intertick.evaluation.backtest.over_days import mean_over_days
from intertick.evaluation.contests import Contest
from intertick.evaluation.judging import Judge, Paired
from intertick.evaluation.outcomes import Outcomes
from intertick.evaluation.replay import Term
from intertick.evaluation.risk.outcomes import RiskOutcomes
from intertick.evaluation.schedule import Schedule
from intertick.evaluation.scores import Row, log_scores
from intertick.evaluation.targets import targets
from intertick.numerics.jit import Floats, Ints


class _Key(NamedTuple):
    contest: str
    loss: str
    forecaster: str


class Ageing:
    """`firsts` has each period's first day. A fit is followed until it is `longest` days older."""

    def __init__(self, schedule: Schedule, days: TradingDays, firsts: Ints, longest: int) -> None:
        self._schedule, self._days, self._firsts = schedule, days, firsts
        lasts = np.searchsorted(firsts, firsts + longest, "right") - 1
        # A day's first bar is forecast when the day before closes, and so by the fit before.
        if longest and any(each.on_bars for each in schedule.config.forecasters):
            lasts = np.minimum(lasts + 1, len(firsts) - 1)
        self._longest = longest
        self.kept_for: list[int] = (lasts - np.arange(len(firsts))).tolist()
        self._places = {each.start: place for place, each in enumerate(schedule.periods)}
        # By the days of extra age. Rows: events, their cost, the fresh fit's gain; a column a day.
        self._totals: dict[_Key, dict[int, Floats]] = defaultdict(dict)
        self._other_events: set[str] = set()

    def add(self, judge: Judge, paired: Paired) -> None:
        terms, prolonged = paired.replay.terms, paired.replay.prolonged
        for contest, entered in zip(judge.contests, paired.spells, strict=True):
            for fresh in entered:
                name = fresh.forecaster.name
                key, losses = _Key(contest.clock, contest.main[1], name), _losses(contest, fresh)
                for term in prolonged[name]:
                    start = self._replaced_at(term)
                    if old := paired.observer.pair(
                        fresh.forecaster, [term], start, term.period.end
                    ):
                        self._add_spells(key, term, terms[name], fresh, losses, old, contest)
        for risk_contest, by_horizon in zip(judge.risk_contests, paired.risk, strict=True):
            label = next(iter(risk_contest.entrants.symbols))
            for entries in by_horizon.values():
                for name, outcomes in entries.items():
                    self._add_risk(_Key(label, "qlike", name), prolonged[name], outcomes)

    def rows(self, contests: Sequence[str]) -> Iterator[Row]:
        names = [each.name for each in self._schedule.config.forecasters]
        for key in sorted(
            self._totals, key=lambda key: (contests.index(key.contest), names.index(key.forecaster))
        ):
            for age, totals in sorted(self._totals[key].items()):
                counts, costs, gains = totals[:, totals[0] > 0]
                yield {
                    **key._asdict(),
                    "older_by": age,
                    "days": len(counts),
                    "n": int(counts.sum()),
                    "gain": gains.sum() / counts.sum(),
                    **mean_over_days(costs, counts, age),
                }

    def warnings(self) -> Iterator[str]:
        if names := ", ".join(sorted(self._other_events)):
            yield (
                f"The ageing of {names} leaves out the days on which a refit changed the clock, "
                "since the older fit then forecasts other events. A fixed threshold avoids that."
            )

    def _replaced_at(self, term: Term) -> int:
        return self._schedule.periods[self._places[term.period.start]].end

    def _add_spells(
        self,
        key: _Key,
        term: Term,
        fresh_terms: list[Term],
        fresh: Outcomes,
        losses: tuple[Floats, Floats],
        old: Outcomes,
        contest: Contest,
    ) -> None:
        here = np.minimum(np.searchsorted(fresh.time, old.time), len(fresh.time) - 1)
        changed = [
            self._places[each.period.start]
            for each in fresh_terms
            if term.period.start < each.period.start < term.period.end
            and _events_of(each) != _events_of(term)
        ]
        if changed:
            self._other_events.add(key.forecaster)
        alike = (fresh.time[here] == old.time) & (fresh.upper[here] == old.upper)
        periods = self._schedule.period_at(fresh.made_in[here])
        alike &= ~np.isin(periods, changed)
        own, rival = (each[here[alike]] for each in losses)
        stale = _losses(contest, old)[0][alike]
        self._tally(key, term, old.time[alike], periods[alike], stale, own, rival)

    def _add_risk(self, key: _Key, prolonged: list[Term], fresh: RiskOutcomes) -> None:
        own, rival = fresh.qlike(fresh.variance), fresh.qlike(fresh.constant)
        for term in filter(lambda term: len(term.records), prolonged):
            times = term.records["time"].to_physical().to_numpy()
            start = max(self._replaced_at(term), times[0])
            rows = slice(*np.searchsorted(fresh.time, [start, term.period.end]))
            latest = np.searchsorted(times, fresh.time[rows], "right") - 1
            variance = term.records[f"sd_{fresh.horizon.name}"].to_numpy()[latest] ** 2
            old = np.log(variance) + fresh.returns[rows] ** 2 / variance
            periods = self._schedule.period_at(fresh.time[rows])
            self._tally(key, term, fresh.time[rows], periods, old, own[rows], rival[rows])

    def _tally(
        self,
        key: _Key,
        term: Term,
        time: Ints,
        periods: Ints,
        old: Floats,
        fresh: Floats,
        rival: Floats,
    ) -> None:
        """`periods` are those whose fits made the fresh forecasts."""
        series = np.ones(len(time)), old - fresh, rival - fresh
        day = np.searchsorted(self._days.starts, time, "right") - 1
        made = self._firsts[self._places[term.period.start]]
        ages = self._firsts[periods] - made
        known = np.isfinite(old + fresh + rival) & (ages > 0) & (ages <= self._longest)
        for age in np.unique(ages[known]).tolist():
            rows, size = known & (ages == age), len(self._days)
            totals = self._totals[key].setdefault(age, np.zeros((len(series), size)))
            totals += [np.bincount(day[rows], each[rows], size) for each in series]


def _events_of(term: Term) -> object:
    """What decides a clock's events, of all that a fit sets."""
    clock = term.fit.clock
    return (True,) if clock.learns else (clock.threshold, bool(clock.threshold) and clock.use_mid)


def _losses(contest: Contest, outcomes: Outcomes) -> tuple[Floats, Floats]:
    """The forecaster's and the histogram's, by the loss that ranks them."""
    if contest.edges:
        own, baseline = log_scores(outcomes, contest.edges)
        return -own, -baseline
    return next(targets(outcomes)).losses("qlike")
