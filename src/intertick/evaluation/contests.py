"""Compare and rank the forecasters that predict the same events.

A contest is such a group of forecasters. Each is also compared with the histogram: the baseline
that forecasts the symbol's own frequencies, mean and variance.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from intertick.engine.config import Forecaster
from intertick.engine.live.packed_models import PackedModels
from intertick.estimation.diagnostics import zero_mean_test
from intertick.evaluation.entrants import Entrants, harder
from intertick.evaluation.outcomes import Outcomes
from intertick.evaluation.scores import Row, log_scores, mean
from intertick.evaluation.standings import Standings
from intertick.evaluation.targets import LOSSES, MEANS, Target, mean_field
from intertick.events.clocks import FittedClock
from intertick.numerics.jit import Floats, Ints

# The baseline's name in the tables. The brackets keep it apart from any forecaster's name.
HISTOGRAM = "(histogram)"
SIGNIFICANCE = 0.05
PROBABILITIES = "p_within"


@dataclass(frozen=True)
class _Heat:
    """One symbol's part of a contest: the forecasters' and the histogram's loss on each spell."""

    time: Ints
    losses: dict[str, Floats]


class Contest:
    """Compares a clock's forecasters symbol by symbol, then ranks them over all symbols."""

    def __init__(self, clock: str, forecasters: Sequence[Forecaster]) -> None:
        self.clock, self.forecasters = clock, forecasters
        # Log scores are comparable only on the same bins, so use the horizons that all share.
        self.edges = set.intersection(*(set(each.request.horizons) for each in forecasters))
        self.entrants = Entrants(clock, forecasters)
        # By the ranking's label, then the field.
        self._heats: dict[str, dict[str, list[_Heat]]] = {
            label: defaultdict(list) for label in self.entrants.symbols
        }

    def add(
        self, entries: Sequence[tuple[Outcomes, Sequence[Target]]], standings: Standings
    ) -> list[Row]:
        """Take one symbol's results, and give a Diebold-Mariano test for each pair and loss."""
        # (field, loss) -> forecaster -> its losses and its histogram's
        table: dict[tuple[str, str], dict[str, tuple[Floats, Floats]]] = defaultdict(dict)
        overlaps = {PROBABILITIES: 1}
        for outcomes, targets in entries:
            name = outcomes.forecaster.name
            own, baseline = log_scores(outcomes, self.edges)
            table[PROBABILITIES, "log_score"][name] = -own, -baseline
            for target in targets:
                overlaps[target.field] = target.overlap
                for loss in LOSSES:
                    table[target.field, loss][name] = target.losses(loss)

        first, rows = entries[0][0], []
        label = self.entrants.enter(first.symbol, table[PROBABILITIES, "log_score"])
        main = (PROBABILITIES, "log_score") if self.edges else (mean_field(first), "qlike")
        for (field, loss), pairs in table.items():
            if not (losses := self._with_rival(pairs)):
                continue
            if loss in ("log_score", "qlike") and field in (PROBABILITIES, "volatility", *MEANS):
                self._heats[label][field].append(_Heat(first.time, losses))
            if (field, loss) == main:
                _add_standings(standings, [each for each, _ in entries], loss, losses)
            for one, other in combinations(losses, 2):
                gains = losses[other] - losses[one]
                names = {"forecaster": one, "against": other, "field": field, "loss": loss}
                test = zero_mean_test(gains, overlaps[field])._asdict()
                rows.append({"symbol": first.symbol, **names, "gain": mean(gains), **test})
        return rows

    def _with_rival(self, pairs: Mapping[str, tuple[Floats, Floats]]) -> dict[str, Floats]:
        """The losses of the forecasters that have any, and of one histogram for them all."""
        losses = {name: own for name, (own, _) in pairs.items() if not np.isnan(own).all()}
        if not losses:
            return losses
        kinds = self.entrants.by_kind(losses)
        rivals = [np.fmax.reduce([pairs[name][1] for name in names]) for names in kinds]
        losses[HISTOGRAM] = harder(rivals)
        if len(rivals) == 1:
            return losses
        # A shared forecaster is not scored on a symbol's first spells, so neither are the others.
        return {name: np.where(np.isnan(rivals[1]), np.nan, own) for name, own in losses.items()}

    def warnings(self) -> Iterator[str]:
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


def _add_standings(
    standings: Standings, entries: Sequence[Outcomes], loss: str, losses: Mapping[str, Floats]
) -> None:
    for each in entries:
        if (name := each.forecaster.name) in losses:
            names = {"symbol": each.symbol, "forecaster": name, "loss": loss, "rival": HISTOGRAM}
            spells, history = int(np.isfinite(each.upper).sum()), each.published.get("history")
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


def contests_of(models: PackedModels) -> list[Contest]:
    groups: list[list[Forecaster]] = []
    for forecaster in (each for each in models.config.forecasters if not each.of_prices):
        for group in groups:
            if all(_same_events(models, forecaster, member) for member in group):
                group.append(forecaster)
                break
        else:
            groups.append([forecaster])
    labels = [_describe(group[0]) for group in groups]
    return [
        Contest(label if labels.count(label) == 1 else f"{label} ({group[0].name})", group)
        for label, group in zip(labels, groups, strict=True)
    ]


def _same_events(models: PackedModels, one: Forecaster, other: Forecaster) -> bool:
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

    return clocks_agree(models, one.name, other.name, rule)


def clocks_agree(
    models: PackedModels, one: str, other: str, trait: Callable[[FittedClock], object]
) -> bool:
    """Whether two forecasters' clocks have the same trait for each symbol that has both."""
    pairs = ([models.find_fit(symbol, name) for name in (one, other)] for symbol in models.symbols)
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
