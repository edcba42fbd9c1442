"""A ranking in plain words."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from intertick.evaluation.contests import HISTOGRAM, PROBABILITIES, SIGNIFICANCE
from intertick.evaluation.entrants import Entrants
from intertick.evaluation.scores import Row
from intertick.evaluation.standings import FEWEST_EVENTS
from intertick.evaluation.tables import shown

# Of the rows of `horizons`, all but those whose event nearly always, or nearly never, came in time
# and was forecast so.
IN_DOUBT = (pl.max_horizontal("observed", "forecast") > 0.005) & (
    pl.min_horizontal("observed", "forecast") < 0.995
)
_TEST_RESULTS = (
    (
        "fails the chi-square and Ljung-Box tests",
        "passes the Ljung-Box test but not the chi-square",
    ),
    (
        "passes the chi-square test but not the Ljung-Box",
        "passes the chi-square and Ljung-Box tests",
    ),
)


@dataclass(frozen=True)
class Verdict:
    subject: str
    headline: str
    detail: str
    tone: str  # good, unsure or bad
    ranking: pl.DataFrame

    def __str__(self) -> str:
        return f"{self.subject}: {self.headline} {self.detail}".rstrip()


def verdicts(
    ranking: pl.DataFrame,
    scores: pl.DataFrame,
    horizons: pl.DataFrame,
    entrants: Mapping[str, Entrants],
) -> list[Verdict]:
    """One for each ranking, but none that rests on outcomes which were never in doubt."""
    parts = ranking.partition_by("clock", "field", maintain_order=True)
    in_doubt = horizons.filter(IN_DOUBT)["forecaster"].implode()
    return [
        _verdict(part, scores, entrants[part["clock"][0]])
        for part in parts
        if part["field"][0] != PROBABILITIES or part["forecaster"].is_in(in_doubt).any()
    ]


def wrapped(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)


def _verdict(ranking: pl.DataFrame, scores: pl.DataFrame, entrants: Entrants) -> Verdict:
    rows = ranking.to_dicts()
    best, *others = (row for row in rows if row["forecaster"] != HISTOGRAM)
    name, of_volatility = best["forecaster"], best["field"] == "volatility"
    baseline = "a constant volatility" if of_volatility else "the static histogram"
    if entrants.has_running_rival(row["forecaster"] for row in rows):
        baseline = "the running mean volatility" if of_volatility else "the running histogram"
    sentences, p_value = [], best["p_histogram"]
    if best["rank"] > 1:
        tone, headline = "bad", f"Nothing beats {baseline}."
        margin = "clearly worse" if is_clear(p_value) else "not clearly worse"
        sentences.append(f"{name}{', the best,' if others else ''} is {margin}{p_text(p_value)}.")
    elif not is_clear(p_value):
        tone, headline = "unsure", f"Nothing clearly beats {baseline}."
        sentences.append(
            f"{name} is ahead, but that may be chance{p_text(p_value)}; score more days."
        )
    elif not others:
        tone, headline = "good", f"{name} beats {baseline}."
        sentences.append(f"The lead is too large to be chance{p_text(p_value)}.")
    else:
        tone, headline = "good", f"{name} is best."
        rival = others[0]["forecaster"]
        if rows[1]["forecaster"] == HISTOGRAM:
            sentences.append(f"It alone beats {baseline}{p_text(p_value)}.")
        elif is_clear(best["p_next"]):
            sentences.append(
                f"It beats {baseline}{p_text(p_value)} and {rival}{p_text(best['p_next'])}."
            )
        else:
            headline = f"{name} and {rival} are too close to call."
            sentences.append(
                f"{name} leads{p_text(best['p_next'])} and beats {baseline}{p_text(p_value)}."
            )
    if best["symbols"] > 1:
        sentences.append(f"It is first on {best['best_on']:,} of {best['symbols']:,} symbols.")
    if not of_volatility:
        own = scores.filter(
            pl.col("symbol").is_in(entrants.symbols[best["clock"]]), forecaster=name
        )
        if name in entrants.shared:
            own = own.filter(pl.col("spells") >= FEWEST_EVENTS)
        sentences += _calibration(own)
    elif best["clock"].startswith("trade"):
        sentences.append("This is from tick to tick, bounce and all, not over a holding period.")
    subject = _subject(best)
    return Verdict(subject[0].upper() + subject[1:], headline, " ".join(sentences), tone, ranking)


def _subject(row: Row) -> str:
    return f"volatility on the {row['clock']}" if row["field"] == "volatility" else row["clock"]


def _calibration(scores: pl.DataFrame) -> list[str]:
    sentences, gaps = [], scores["worst_gap"].drop_nulls().sort()
    if len(gaps):
        where = " for the median symbol" if len(gaps) > 1 else ""
        points = 100 * gaps[len(gaps) // 2]
        sentences.append(
            f"At its worst horizon, forecast and observed frequency are {points:.1f} points "
            f"apart{where}."
        )
    tested = scores.select("chi_square_p", "ljung_box_p").drop_nulls()
    uniform, independent = (int((column >= SIGNIFICANCE).sum()) for column in tested)
    if len(tested) > 1:
        sentences.append(
            f"Its PIT passes the chi-square test on {uniform:,} of {len(tested):,} symbols and the "
            f"Ljung-Box test on {independent:,}."
        )
    elif len(tested):
        sentences.append(f"Its PIT {_TEST_RESULTS[uniform][independent]}.")
    return sentences


def is_clear(p_value: float | None) -> bool:
    return p_value is not None and p_value < SIGNIFICANCE


def p_text(p_value: float | None) -> str:
    if p_value is None:
        return ""
    return " (p<0.001)" if p_value < 0.001 else f" (p={shown('p_value', p_value)})"
