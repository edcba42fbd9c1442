"""The confidence set and the ageing in plain words, and a backtest's part of the summary."""

from collections.abc import Iterator, Mapping

import polars as pl

from intertick.evaluation.backtest.confidence import FEWEST_BLOCKS
from intertick.evaluation.contests import SIGNIFICANCE
from intertick.evaluation.tables import LOSS_NAMES, as_text
from intertick.evaluation.verdict import Verdict, wrapped

_MOST_DAYS = 30
_SMALL_SHARE = 0.1  # of a gain, which an older fit may lose and still be as good
_WIDEST = 8  # forecasters side by side


def confidence_verdicts(table: pl.DataFrame) -> list[Verdict]:
    return [_confidence(part) for part in table.partition_by("contest", maintain_order=True)]


def ageing_verdicts(table: pl.DataFrame) -> list[Verdict]:
    return [_ageing(part) for part in table.partition_by("contest", maintain_order=True)]


def summary_parts(tables: Mapping[str, pl.DataFrame]) -> Iterator[str]:
    for part in tables["by_day"].partition_by("contest", maintain_order=True):
        yield from _by_day(part)
    for verdict in confidence_verdicts(tables["confidence_set"]):
        score = pl.col("score").alias(verdict.ranking["loss"][0])
        yield wrapped(str(verdict))
        yield as_text(verdict.ranking.select("forecaster", "n", score, "p_value", "included"))
    for verdict in ageing_verdicts(tables["ageing"]):
        yield wrapped(str(verdict))
        yield as_text(verdict.ranking.drop("contest", "loss"))


def _by_day(part: pl.DataFrame) -> Iterator[str]:
    days = part.select("day", "n").unique(maintain_order=True)
    rival = "constant" if "(constant)" in part["forecaster"] else "histogram"
    heading = f"{_capital(part['contest'][0])}: each day's gain over the {rival}"
    if len(days) > _MOST_DAYS:
        heading += f", for the last {_MOST_DAYS} of {len(days):,} days; `by_day` has them all"
    yield wrapped(heading + ".")
    gains = part.filter(pl.col("forecaster") != f"({rival})").rows_by_key("forecaster", named=True)
    days, names = days.tail(_MOST_DAYS), list(gains)
    for first in range(0, len(names), _WIDEST):
        # A space keeps a forecaster's name apart from the other columns'.
        columns = {
            f" {name}": [by_day.get(day) for day in days["day"]]
            for name in names[first : first + _WIDEST]
            if (by_day := {row["day"]: f"{row['gain']:.4f}" for row in gains[name]})
        }
        table = days.with_columns(pl.Series(*each, pl.String) for each in columns.items())
        yield as_text(table, right=list(columns))


def _confidence(part: pl.DataFrame) -> Verdict:
    first = part.row(0, named=True)
    subject = f"{_capital(first['contest'])}, confidence set"
    if first["included"] is None:
        detail = "Its bootstrap needs more days or events."
        return Verdict(subject, "Too little was scored.", detail, "unsure", part)
    kept = part.filter("included")["forecaster"].to_list()
    has_rival = any(name.startswith("(") for name in kept)
    level = f"{100 * first['level']:g}%"
    if len(kept) == len(part):
        headline, detail = "None can be ruled out.", "Any of them may be the best"
    elif len(kept) == 1:
        headline, detail = f"Only {kept[0]} is left.", "Every other is worse"
    else:
        headline, detail = f"{_listed(kept)} are left.", "The best is among them"
    detail += f" by {LOSS_NAMES[first['loss']]}, at {level} confidence."
    if first["days"] < FEWEST_BLOCKS:
        detail += f" With under {FEWEST_BLOCKS} days, that is said of these days alone."
    only_rivals = all(name.startswith("(") for name in kept)
    tone = "bad" if only_rivals else "unsure" if has_rival else "good"
    return Verdict(subject, headline, detail, tone, part)


def _ageing(part: pl.DataFrame) -> Verdict:
    subject = f"{_capital(part['contest'][0])}, ageing"
    if (tested := part.drop_nulls("p_value")).is_empty():
        detail = "An older fit and a fresh one must share at least two scored days."
        return Verdict(subject, "Too few days to tell.", detail, "unsure", part)
    sentences, pays, harms, is_cheap = [], list[str](), list[str](), True
    for own in tested.partition_by("forecaster", maintain_order=True):
        # Each age is one more chance of a fluke.
        clear = own.filter(pl.col("p_value") < SIGNIFICANCE / len(own)).sort(
            pl.col("cost") < 0, "older_by"
        )
        row = clear.row(0, named=True) if len(clear) else own.row(-1, named=True)
        name, older = row["forecaster"], f"{_days(row['older_by'])} older"
        if len(clear):
            (pays if row["cost"] > 0 else harms).append(name)
            change = "loses" if row["cost"] > 0 else "does better by"
            sentences.append(
                f"{name} {change} {_amount(abs(row['cost']), row['gain'])} when {older}."
            )
        elif row["high"] <= 0:
            sentences.append(f"{name} loses nothing when {older}.")
        else:
            is_cheap &= row["high"] <= _SMALL_SHARE * row["gain"]
            sentences.append(
                f"{name} may lose up to {_amount(row['high'], row['gain'])} when {older}."
            )
    oldest = _days(max(tested["older_by"].to_list()))
    headlines = [f"Refitting pays for {_listed(pays)}."] if pays else []
    headlines += [f"An older fit does better for {_listed(harms)}."] if harms else []
    headline = " ".join(headlines) or f"No fit up to {oldest} older is clearly worse."
    tone = "good" if is_cheap and not headlines else "unsure"
    return Verdict(subject, headline, " ".join(sentences), tone, part)


def _amount(cost: float, gain: float) -> str:
    if gain <= cost:
        return f"{cost:.2g}"
    share = f"{cost / gain:.0%}" if cost > 0.01 * gain else "under 1%"
    return f"{cost:.2g} ({share} of its gain)"


def _days(count: int) -> str:
    return f"{count:,} day{'s' * (count != 1)}"


def _listed(names: list[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]] if names[1:] else names)


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
