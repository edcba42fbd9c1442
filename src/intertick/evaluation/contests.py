"""Compare and rank the forecasters that predict the same events.

A contest is such a group of forecasters. Each is also compared with the histogram: the baseline
that forecasts the symbol's own frequencies, mean and variance.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from intertick.engine.config import Forecaster
from intertick.engine.live.packed_models import PackedModels
from intertick.estimation.diagnostics import zero_mean_test
from intertick.evaluation.entrants import Entrants, Sheet
from intertick.evaluation.outcomes import Outcomes
from intertick.evaluation.schedule import DUSK, Schedule
from intertick.evaluation.scores import Row, log_scores, mean
from intertick.evaluation.standings import Standings
from intertick.evaluation.targets import LOSSES, MEANS, Target
from intertick.events.clocks import FittedClock
from intertick.numerics.jit import Floats, Ints

# The baseline's name in the tables. The brackets keep it apart from any forecaster's name.
HISTOGRAM = "(histogram)"
SIGNIFICANCE = 0.05
PROBABILITIES = "p_within"

Entries = Sequence[tuple[Outcomes, Sequence[Target]]]


@dataclass(frozen=True)
class _Heat:
    """One symbol's part of a contest: the forecasters' and the histogram's loss on each spell."""

    time: Ints
    losses: dict[str, Floats]


class Contest:
    """Compares a clock's forecasters symbol by symbol, then ranks them over all symbols."""

    def __init__(self, clock: str, forecasters: Sequence[Forecaster], schedule: Schedule) -> None:
        self.clock, self.forecasters = clock, forecasters
        self._is_backtest = schedule.is_backtest
        # Log scores are comparable only on the same bins, so use the horizons that all share.
        self.edges = set.intersection(*(set(each.request.horizons) for each in forecasters))
        self._mean = MEANS[forecasters[0].on_bars]
        # The field and the loss that it is ranked by.
        self.main = (PROBABILITIES, "log_score") if self.edges else (self._mean, "qlike")
        self.entrants = Entrants(clock, forecasters, schedule, same_events)
        # By the ranking's label, then the field.
        self._heats: dict[str, dict[str, list[_Heat]]] = {
            label: defaultdict(list) for label in self.entrants.symbols
        }

    def add(self, entries: Entries, standings: Standings) -> list[Row]:
        """Take one symbol's results, and give a Diebold-Mariano test for each pair and loss."""
        time, table = self._losses(entries)
        symbol, rows = entries[0][0].symbol, []
        overlaps = {each.field: each.overlap for _, targets in entries for each in targets}
        for (field, loss), losses in table.items():
            if self._is_backtest:
                self._enter_paired(symbol, time, field, loss, losses)
            elif loss in ("log_score", "qlike") and field in (PROBABILITIES, "volatility", *MEANS):
                label = self.entrants.enter(symbol, (each.forecaster.name for each, _ in entries))
                self._heats[label][field].append(_Heat(time, losses))
            if (field, loss) == self.main:
                _add_standings(standings, [each for each, _ in entries], time, loss, losses)
            for one, other in combinations(losses, 2):
                gains = losses[other] - losses[one]
                names = {"forecaster": one, "against": other, "field": field, "loss": loss}
                test = zero_mean_test(gains, overlaps.get(field, 1))._asdict()
                rows.append({"symbol": symbol, **names, "gain": mean(gains), **test})
        return rows

    def sheets(self, entries: Entries) -> Iterator[Sheet]:
        """One symbol's losses in a backtest: of the probabilities, and of the mean."""
        fields, outcomes = (PROBABILITIES, self._mean), [each for each, _ in entries]
        kept = [(each, [one for one in own if one.field in fields]) for each, own in entries]
        time, table = self._losses(kept)
        closes_at, shown_at = np.full((2, len(time)), DUSK)
        for each in outcomes:
            places = np.searchsorted(time, each.time)
            closes_at[places] = each.closes_at
            shown_at[places] = np.minimum(shown_at[places], each.shown_at)
        # Whatever the outcome, a bin is known just after the longest horizon or at the close.
        binned_at = np.minimum(time + round(max(self.edges, default=0) * 1e9) + 1000, closes_at)
        symbol = outcomes[0].symbol
        for (field, loss), losses in table.items():
            settled = binned_at if field == PROBABILITIES else shown_at
            for label, rows, own, paired in self.entrants.split(symbol, time, losses):
                yield Sheet(label, field, loss, symbol, time[rows], settled[rows], own, paired)

    def _enter_paired(
        self, symbol: str, time: Ints, field: str, loss: str, losses: dict[str, Floats]
    ) -> None:
        is_main = (field, loss) == self.main
        if not is_main and (field, loss) != ("volatility", "qlike"):
            return
        for label, rows, own, paired in self.entrants.split(symbol, time, losses):
            if is_main:
                sheet = Sheet(label, field, loss, symbol, time[rows], time[rows], own, paired)
                heat = _Heat(*self.entrants.ranked(sheet))
            else:  # not every forecaster gives a volatility
                own = {name: each for name, each in own.items() if name in losses}
                kept = np.isfinite(sum(own.values()))
                heat = _Heat(time[rows][kept], {name: each[kept] for name, each in own.items()})
            if len(heat.time):
                self._heats[label][field].append(heat)

    def _losses(self, entries: Entries) -> tuple[Ints, dict[tuple[str, str], dict[str, Floats]]]:
        """The times of all their spells, and by field and loss everyone's losses at those times."""
        times = [each.time for each, _ in entries]
        is_even = all(np.array_equal(each, times[0]) for each in times)
        time = times[0] if is_even else reduce(np.union1d, times)
        common = time if is_even else reduce(np.intersect1d, times)
        table: dict[tuple[str, str], dict[str, tuple[Floats, Floats]]] = defaultdict(dict)
        for outcomes, targets in entries:
            own, baseline = log_scores(outcomes, self.edges)
            pairs = {(PROBABILITIES, "log_score"): (-own, -baseline)}
            for target in targets:
                if not is_even:
                    target = target.weighted_over(np.isin(outcomes.time, common))
                pairs |= {(target.field, loss): target.losses(loss) for loss in LOSSES}
            for key, (own, baseline) in pairs.items():
                pair = placed(own, outcomes.time, time), placed(baseline, outcomes.time, time)
                table[key][outcomes.forecaster.name] = pair
        return time, {
            key: each for key, pairs in table.items() if (each := self._with_rival(pairs))
        }

    def _with_rival(self, pairs: Mapping[str, tuple[Floats, Floats]]) -> dict[str, Floats]:
        """The losses of the forecasters that have any, and of one histogram for them all."""
        losses = {name: own for name, (own, _) in pairs.items() if not np.isnan(own).all()}
        if not losses:
            return losses
        kinds = self.entrants.by_kind(losses)
        rivals = [np.fmax.reduce([pairs[name][1] for name in names]) for names in kinds]
        losses[HISTOGRAM] = self.entrants.one_rival(rivals)
        if len(rivals) == 1 or self._is_backtest:
            return losses
        # A shared forecaster is not scored on a symbol's first spells, so neither are the others.
        return {name: np.where(np.isnan(rivals[1]), np.nan, own) for name, own in losses.items()}

    def warnings(self) -> Iterator[str]:
        yield from self.entrants.warnings()
        requests = [each.request for each in self.forecasters]
        if not any(self._heats.values()) or all(
            set(each.horizons) == self.edges for each in requests
        ):
            return
        horizons = zip(requests[0].horizons, requests[0].horizon_names, strict=True)
        shared = ", ".join(name for seconds, name in horizons if seconds in self.edges)
        effect = (
            f"the ranking uses only those that they share ({shared})"
            if shared
            else "with none shared the ranking is by the mean's QLIKE, not by the log score"
        )
        names = ", ".join(each.name for each in self.forecasters)
        yield f"The horizons of {names} differ, so {effect}. Give them the same horizons."

    def ranking(self) -> Iterator[Row]:
        """Rank by the log score, or without one by the mean's QLIKE. Rank volatility separately."""
        for label, heats in self._heats.items():
            main = [field for field in (PROBABILITIES, *MEANS) if field in heats][:1]
            for field in (*main, *({"volatility"} & set(heats))):
                loss = "log_score" if field == PROBABILITIES else "qlike"
                for row in _ranked(heats[field]):
                    # A log score is the negative of its loss.
                    row["score"] *= -1 if loss == "log_score" else 1
                    yield {"clock": label, "field": field, "loss": loss, **row}


def placed(values: Floats, times: Ints, all_times: Ints) -> Floats:
    """The values at their times among all the times, and NaN at the others."""
    if len(times) == len(all_times):
        return values
    spread = np.full(len(all_times), np.nan)
    spread[np.searchsorted(all_times, times)] = values
    return spread


def _add_standings(
    standings: Standings,
    entries: Sequence[Outcomes],
    time: Ints,
    loss: str,
    losses: Mapping[str, Floats],
) -> None:
    for each in entries:
        if (name := each.forecaster.name) in losses:
            names = {"symbol": each.symbol, "forecaster": name, "loss": loss, "rival": HISTOGRAM}
            spells, history = int(np.isfinite(each.upper).sum()), each.published.get("history")
            history = None if history is None else placed(history, each.time, time)
            standings.add(names, spells, losses[name], losses[HISTOGRAM], history)


def _ranked(heats: Sequence[_Heat]) -> Iterator[Row]:
    """Rank by gain over the histogram, which stays fair when a forecaster lacks some symbols."""
    # In order of time, so that the tests allow for symbols that move together.
    order = np.argsort(np.concatenate([heat.time for heat in heats]), kind="stable")
    losses = {
        name: np.concatenate(
            [heat.losses.get(name, np.full(len(heat.time), np.nan)) for heat in heats]
        )[order]
        for name in dict.fromkeys(name for heat in heats for name in heat.losses)
    }
    gains = _gains(losses)
    ranked = sorted(gains, key=lambda name: (-gains[name], name != HISTOGRAM))
    by_symbol = [_gains(heat.losses) for heat in heats]
    winners = [max(each, key=each.__getitem__) for each in by_symbol]

    def p_value(one: str, other: str) -> float | None:
        """Test the difference. None if the spells that both forecast rank them the other way."""
        differences = losses[other] - losses[one]
        agrees = mean(differences) * (gains[one] - gains[other]) > 0
        return zero_mean_test(differences).p_value if agrees else None

    for rank, name in enumerate(ranked, 1):
        yield {
            "rank": rank,
            "forecaster": name,
            "symbols": sum(name in each for each in by_symbol),
            "best_on": winners.count(name),
            "n": int((~np.isnan(losses[name])).sum()),
            "score": mean(losses[name]),
            "gain": gains[name],
            "p_histogram": p_value(name, HISTOGRAM),
            "p_next": p_value(name, ranked[rank]) if rank < len(ranked) else None,
        }


def _gains(losses: Mapping[str, Floats]) -> dict[str, float]:
    gains = {name: mean(losses[HISTOGRAM] - own) for name, own in losses.items()}
    return {name: 0.0 if np.isnan(gain) else gain for name, gain in gains.items()}


def contests_of(schedule: Schedule) -> list[Contest]:
    models = schedule.first
    groups: list[list[Forecaster]] = []
    for forecaster in (each for each in models.config.forecasters if not each.of_prices):
        for group in groups:
            if all(same_events(models, forecaster, member, models.symbols) for member in group):
                group.append(forecaster)
                break
        else:
            groups.append([forecaster])
    labels = [_describe(group[0]) for group in groups]
    labels = [
        label if labels.count(label) == 1 else f"{label} ({group[0].name})"
        for label, group in zip(labels, groups, strict=True)
    ]
    return [Contest(label, group, schedule) for label, group in zip(labels, groups, strict=True)]


def same_events(
    models: PackedModels, one: Forecaster, other: Forecaster, symbols: Iterable[str]
) -> bool:
    """Whether two forecasters see the same events and returns.

    Clocks with equal settings may still differ: one may follow trade prices and one mid quotes.
    """
    if one.clock.model_dump(exclude={"price"}) != other.clock.model_dump(exclude={"price"}):
        return False
    clock = one.clock
    follows_price = clock.kind == "price" or (clock.kind == "bar" and clock.measure == "variance")
    needs_price = follows_price or (one.model.reads_returns and other.model.reads_returns)
    if not needs_price and one.shared == other.shared:
        return True

    def rule(fitted: FittedClock) -> object:
        """A shared clock has the whole market's weekdays, which change no spell."""
        if one.shared == other.shared:
            return fitted
        return fitted.threshold, fitted.learns, needs_price and fitted.use_mid

    return clocks_agree(models, one.name, other.name, rule, symbols)


def clocks_agree(
    models: PackedModels,
    one: str,
    other: str,
    trait: Callable[[FittedClock], object],
    symbols: Iterable[str],
) -> bool:
    """Whether two forecasters' clocks have the same trait for each symbol that has both."""
    pairs = ([models.find_fit(symbol, name) for name in (one, other)] for symbol in symbols)
    return all(trait(a.clock) == trait(b.clock) for a, b in pairs if a and b)


def _describe(forecaster: Forecaster) -> str:
    clock = forecaster.clock
    if clock.kind == "bar":
        return f"{clock.measure} per {clock.interval}"
    if clock.kind == "trade":
        return "trade clock" + (f", min_gap {clock.min_gap}" if clock.min_gap else "")
    if clock.threshold is None:
        return f"{clock.kind} clock, {clock.events_per_day:g} a day"
    unit = {"bps": " bps", "spread": " spreads"}.get(getattr(clock, "unit", ""), "")
    return f"{clock.kind} clock, {clock.threshold:g}{unit}"
