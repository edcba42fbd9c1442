"""The risk scores in plain words."""

from collections.abc import Iterator, Mapping

import polars as pl

from intertick.evaluation.contests import SIGNIFICANCE
from intertick.evaluation.entrants import Entrants
from intertick.evaluation.risk.contests import AVERAGE, CONSTANT
from intertick.evaluation.scores import Row
from intertick.evaluation.tables import mean_of
from intertick.evaluation.verdict import Verdict, is_clear, p_text

# A breach rate this many times too high or too low, if that is not chance, spoils the verdict.
_FAR_OFF = 1.5
_TESTS = {"rate_p": "rate", "clustering_p": "clustering", "shortfall_p": "shortfall"}


def risk_verdicts(
    ranking: pl.DataFrame, breaches: pl.DataFrame, entrants: Mapping[str, Entrants]
) -> list[Verdict]:
    return [
        _verdict(part, breaches, entrants[part["group"][0]])
        for part in ranking.partition_by("group", maintain_order=True)
    ]


def _verdict(ranking: pl.DataFrame, breaches: pl.DataFrame, entrants: Entrants) -> Verdict:
    rows = {row["forecaster"]: row for row in ranking.to_dicts()}
    best, *others = (row for name, row in rows.items() if name not in (CONSTANT, AVERAGE))
    name = best["forecaster"]
    tone, headline = _against_rivals(best, rows.get(AVERAGE))
    sentences = []
    if best["gain"] is not None:
        sentences.append(
            f"Its gain over a constant variance is {best['gain']:.3f}{p_text(best['p_constant'])}, "
            f"and the moving average's is {rows[AVERAGE]['gain']:.3f}."
        )
    if others and others[0]["rank"] == best["rank"] + 1:
        lead = "ahead of" if is_clear(best["p_next"]) else "not clearly ahead of"
        sentences.append(f"It is {lead} {others[0]['forecaster']}{p_text(best['p_next'])}.")
    if best["symbols"] > 1:
        sentences.append(f"It is first on {best['best_on']:,} of {best['symbols']:,} symbols.")
    own = breaches.filter(pl.col("symbol").is_in(entrants.symbols[best["group"]]), forecaster=name)
    (rate,) = mean_of("rate", by_n=name in entrants.shared)
    if fault := _fault(own, rate):
        tone = "bad" if tone == "bad" or fault == "often" else "unsure"
        headline += f" Its value at risk is passed too {fault}."
    detail = " ".join([*sentences, *_rates(own, rate), *_tests(own)])
    subject = best["group"][0].upper() + best["group"][1:]
    return Verdict(subject, headline, detail, tone, ranking)


def _against_rivals(best: Row, average: Row | None) -> tuple[str, str]:
    name = best["forecaster"]
    if best["gain"] is None or average is None:
        return "unsure", f"{name} has no fair baseline here."
    if best["gain"] <= 0:
        return "bad", f"{name} does not beat a constant variance."
    if best["gain"] <= average["gain"]:
        tone = "bad" if is_clear(best["p_average"]) else "unsure"
        return tone, f"{name} does not beat a moving average{p_text(best['p_average'])}."
    if not is_clear(best["p_constant"]):
        return "unsure", f"{name} does not clearly beat a constant variance."
    if not is_clear(best["p_average"]):
        return (
            "unsure",
            f"{name} leads a moving average, maybe by chance{p_text(best['p_average'])}.",
        )
    return "good", f"{name} beats a moving average{p_text(best['p_average'])}."


def _fault(breaches: pl.DataFrame, mean_rate: pl.Expr) -> str | None:
    for side in breaches.partition_by("level", "side", maintain_order=True):
        ratio = side.select(mean_rate / (1 - pl.first("level"))).item() or 0.0
        failed = (side["rate_p"] < SIGNIFICANCE).sum()
        if 4 * failed > len(side) and not 1 / _FAR_OFF < ratio < _FAR_OFF:
            return "often" if ratio > 1 else "seldom"
    return None


def _rates(breaches: pl.DataFrame, mean_rate: pl.Expr) -> Iterator[str]:
    for own in breaches.drop_nulls("rate").partition_by("level", maintain_order=True):
        sides = own.group_by("side", maintain_order=True).agg(mean_rate).rows()
        rates = " and ".join(f"{side}s {100 * rate:.2f}%" for side, rate in sides)
        level = own["level"][0]
        yield (
            f"Its {100 * level:g}% value at risk was passed by {rates} of the time, against a "
            f"nominal {100 * (1 - level):.4g}%."
        )


def _tests(breaches: pl.DataFrame) -> Iterator[str]:
    counts = [
        f"{(p_values >= SIGNIFICANCE).sum():,} of {len(p_values):,} for {name}"
        for column, name in _TESTS.items()
        if len(p_values := breaches[column].drop_nulls())
    ]
    if counts:
        yield f"Tests passed: {', '.join(counts)}."
