"""Gathering all the scores symbol by symbol."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from intertick.engine.config import Forecaster
from intertick.errors import quoted
from intertick.evaluation import scores
from intertick.evaluation.contests import contests_of
from intertick.evaluation.curves import Curves, summarise, timeline
from intertick.evaluation.entrants import Sheet
from intertick.evaluation.findings import Findings, local_time, some_of
from intertick.evaluation.observer import Observer
from intertick.evaluation.outcomes import Outcomes
from intertick.evaluation.pit import randomised_pit
from intertick.evaluation.replay import Replay
from intertick.evaluation.result import Evaluation
from intertick.evaluation.risk.curves import bands
from intertick.evaluation.risk.judging import ByHorizon, RiskJudge
from intertick.evaluation.schedule import Schedule
from intertick.evaluation.shortlist import OverTime, Shortlist
from intertick.evaluation.standings import Standings
from intertick.evaluation.tables import TABLES, Rows
from intertick.evaluation.targets import Target, targets
from intertick.evaluation.verdict import IN_DOUBT
from intertick.schema import SECOND

_MOST_NAMED = 5


@dataclass(frozen=True)
class Paired:
    """One symbol's forecasts with their outcomes, contest by contest."""

    replay: Replay
    observer: Observer  # of the ticks that the engine took
    spells: list[list[Outcomes]]
    risk: list[ByHorizon]


class Judge:
    """Only one symbol's records are held at once."""

    def __init__(self, schedule: Schedule, start: int, end: int, data_end: int) -> None:
        self._rows = {name: Rows(name) for name in TABLES}
        self._schedule, self._window, self._data_end = schedule, (start, end), data_end
        # Later files follow this one, so it says what was known of a symbol at first.
        self._models = schedule.first
        self._standings, self._shortlist = Standings(self._models), Shortlist()
        self.contests = contests_of(schedule)
        self._risk = RiskJudge(schedule, start, end, self._standings)
        self.risk_contests = self._risk.contests
        # The loss of each ranking, by its label.
        self.ranked_by = {
            **{label: "qlike" for each in self.risk_contests for label in each.entrants.symbols},
            **{label: each.main[1] for each in self.contests for label in each.entrants.symbols},
        }
        self._curves: dict[str, dict[str, Curves]] = {}
        self._times: list[int] = []
        self._unscored: list[str] = []
        self._without_past: list[str] = []  # warm symbols whose training ticks were not given

    @property
    def has_scores(self) -> bool:
        return bool(self._curves or self._risk.curves)

    def pair(self, replay: Replay) -> Paired | None:
        """None if the symbol has no model."""
        symbol, config = replay.symbol, self._models.config
        if not replay.terms:
            self._unscored.append(f"{quoted(symbol)} (no model)")
            return None
        observer = of_prices = Observer(symbol, replay.taken, config, self._data_end)
        if len(replay.taken) < len(replay.ticks):
            of_prices = Observer(symbol, replay.ticks, config, self._data_end)
        spells = [
            [
                outcomes
                for each in contest.forecasters
                if (outcomes := self._pair(each, replay, observer))
            ]
            for contest in self.contests
        ]
        return Paired(replay, observer, spells, self._risk.pair(symbol, of_prices, replay.terms))

    def sheets(self, paired: Paired) -> Iterator[Sheet]:
        """A symbol's losses in a backtest, event by event."""
        for contest, entered in zip(self.contests, paired.spells, strict=True):
            if entered:
                yield from contest.sheets([(each, list(targets(each))) for each in entered])
        for risk_contest, by_horizon in zip(self.risk_contests, paired.risk, strict=True):
            for entries in by_horizon.values():
                yield from risk_contest.sheets(paired.replay.symbol, entries)

    def add(self, paired: Paired) -> None:
        symbol, scored = paired.replay.symbol, list[Outcomes]()
        for contest, entered in zip(self.contests, paired.spells, strict=True):
            if entries := [(each, self._score(each)) for each in entered if each.has_a_whole_spell]:
                self._rows["comparisons"].extend(contest.add(entries, self._standings))
                scored += [outcomes for outcomes, _ in entries]
        times = paired.replay.ticks["time"].to_physical().to_numpy()
        trades = int(np.diff(np.searchsorted(times, self._window))[0])
        for table, row in self._risk.add(symbol, paired.risk, trades):
            self._rows[table].extend([row])
        if not (scored or self._risk.longest):
            return

        def over_time() -> OverTime:
            risk = {name: own for name, each in self._risk.longest.items() if (own := bands(each))}
            return OverTime({each.forecaster.name: timeline(each) for each in scored}, risk)

        self._shortlist.offer(symbol, trades, self._standings.mean_lead(symbol), over_time)
        fitted = self._models.symbols.get(symbol)
        if fitted and fitted.starts and times[0] > fitted.profile.last_time:
            self._without_past.append(quoted(symbol))

    def result(self, late: int) -> Evaluation:
        risk = self._risk
        for contest in self.contests:
            self._rows["ranking"].extend(contest.ranking())
        for risk_contest in risk.contests:
            self._rows["risk_ranking"].extend(risk_contest.ranking())
        tables = {name: rows.table() for name, rows in self._rows.items()}
        tables |= self._standings.tables()
        clocks = {
            contest.clock: scored
            for contest in self.contests
            if (scored := [each for each in contest.forecasters if each.name in self._curves])
        }
        times = self._times + risk.times
        entrants = [each.entrants for each in self.contests]
        entrants += [each.entrants for each in risk.contests]
        findings = Findings(
            models=self._models,
            clocks=clocks,
            curves=self._curves,
            first_time=min(times),
            last_time=max(times),
            risk_curves=risk.curves,
            plotted=self._shortlist.chosen(),
            entrants={label: each for each in entrants for label in each.symbols},
        )
        warnings = tuple(self._warnings(tables, late))
        return Evaluation(**tables, warnings=warnings, _findings=findings)

    def _pair(self, forecaster: Forecaster, replay: Replay, observer: Observer) -> Outcomes | None:
        terms = replay.terms.get(forecaster.name, [])
        outcomes = observer.pair(forecaster, terms, *self._window)
        if not (outcomes and outcomes.has_a_whole_spell):
            reason = "no complete spell" if terms else "not fitted"
            self._unscored.append(f"{forecaster.name} for {quoted(replay.symbol)} ({reason})")
        return outcomes

    def _score(self, outcomes: Outcomes) -> list[Target]:
        symbol, name = outcomes.symbol, outcomes.forecaster.name
        spell_pits, horizons = randomised_pit(outcomes), list(scores.horizon_rows(outcomes))
        pit = spell_pits[~np.isnan(spell_pits)]
        own_targets = list(targets(outcomes))
        fitted = self._models.symbols.get(symbol)
        new_rows = {
            "scores": [
                scores.score_row(outcomes, pit, horizons, fitted.profile if fitted else None)
            ],
            "horizons": horizons,
            "coverage": list(scores.coverage_rows(outcomes, spell_pits)),
            "losses": [scores.loss_row(target) for target in own_targets],
        }
        for table, rows in new_rows.items():
            self._rows[table].extend({"symbol": symbol, "forecaster": name, **row} for row in rows)
        self._curves.setdefault(name, {})[symbol] = summarise(outcomes, pit)
        self._times += [int(outcomes.time[0]), int(outcomes.time[-1])]
        return own_targets

    def _warnings(self, tables: dict[str, pl.DataFrame], late: int) -> Iterator[str]:
        counts, what = tables["scores"].select("symbol", "fitted_on", "spells").rows(), "spells"
        if not counts:
            counts, what = [(key, *pair) for key, pair in self._risk.fitted_on.items()], "returns"
        if symbols := [symbol for symbol, fitted_on, _ in counts if fitted_on]:
            fitted, zone = self._models.symbols, self._models.config.session.timezone
            until = max(fitted[symbol].profile.last_time for symbol in symbols) + SECOND
            share = sum(row[1] for row in counts) / sum(row[2] for row in counts)
            part = "Under 1%" if share < 0.01 else f"{share:.0%}"
            yield (
                f"{part} of the scored {what} were fitted on, which flatters the models. For a "
                f"fair test, start at {local_time(until, zone).isoformat()} or later."
            )
        if self._without_past:
            yield (
                f"The training ticks of {some_of(self._without_past, _MOST_NAMED)} are not among "
                "these. A warm start knows them and a running rival does not, which flatters the "
                "shared forecasters. Give the training days' ticks too, with a start after them."
            )
        if late:
            yield (
                f"Late ticks were sorted into place: {late:,}. The engine skips a tick that is "
                "older than its symbol's last, so on this order it would publish other forecasts."
            )
        for contest in self.contests:
            yield from contest.warnings()
        yield from self._risk.warnings()
        doubts = tables["horizons"].group_by("forecaster", maintain_order=True).agg(IN_DOUBT.any())
        if names := [name for name, in_doubt in doubts.rows() if not in_doubt]:
            yield (
                f"The duration forecasts of {', '.join(names)} get no verdict: at each horizon the "
                "next event nearly always, or nearly never, comes in time."
            )
        if unscored := self._unscored + self._risk.unscored:
            yield f"Not scored: {some_of(unscored, _MOST_NAMED)}."
