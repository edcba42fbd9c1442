"""The scores as text. With many symbols, their spread takes the place of a row for each."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from intertick.evaluation.findings import Findings
from intertick.evaluation.standings import FEWEST_EVENTS, extremes
from intertick.evaluation.tables import as_text, risk_overview, shown
from intertick.evaluation.verdict import Verdict, wrapped

_MOST_ROWS = 30
_EXTREMES = 3


def summary_parts(
    tables: Mapping[str, pl.DataFrame],
    risk_verdicts: Sequence[Verdict],
    verdicts: Sequence[Verdict],
    findings: Findings,
    all_symbols: bool,
) -> Iterator[str]:
    risk = risk_overview(tables["risk"], tables["breaches"])
    scores = tables["scores"].select(
        *("symbol", "forecaster", "spells", "log_score"),
        "histogram_log_score",
        *("worst_gap", "chi_square_p", "ljung_box_p"),
    )
    is_long = max(len(risk), len(scores)) > _MOST_ROWS and len(findings.symbols) > 2 * _EXTREMES
    is_listed = all_symbols or not is_long

    yield findings.scope
    if findings.unseen_note:
        yield wrapped(findings.unseen_note)
    for verdict in risk_verdicts:
        yield wrapped(str(verdict))
        yield as_text(verdict.ranking.select("forecaster", "n", "qlike", "gain", "^p_[ca].*$"))
    if is_listed and len(risk):
        yield as_text(risk)
    for verdict in verdicts:
        ranking, loss = verdict.ranking, verdict.ranking["loss"][0]
        columns = ("forecaster", "n", pl.col("score").alias(loss), "gain", "p_histogram")
        yield wrapped(str(verdict))
        yield as_text(ranking.select(*columns))
    if is_listed and len(scores):
        yield as_text(scores)
    if (is_long or findings.models.shared) and len(tables["by_group"]):
        yield from _leads(tables["by_symbol"], tables["by_group"], is_long, all_symbols)
    if not is_listed:
        yield "--all-symbols, or summary(all_symbols=True), lists every symbol."


def _leads(
    by_symbol: pl.DataFrame, by_group: pl.DataFrame, is_long: bool, all_symbols: bool
) -> Iterator[str]:
    yield wrapped(
        "The lead over the histogram, or for risk over the moving average. `ahead`, the quantiles, "
        f"the worst and the best are of the symbols with at least {FEWEST_EVENTS} events."
    )
    yield as_text(by_group.drop("loss", "rival"))
    if all_symbols:
        yield as_text(by_symbol.drop("loss", "rival"))
    elif is_long and (pairs := extremes(by_symbol, _EXTREMES)):
        rows = [(worst["forecaster"][0], _listed(worst), _listed(best)) for worst, best in pairs]
        yield as_text(pl.DataFrame(rows, ["forecaster", "worst", "best"], orient="row"))


def _listed(rows: pl.DataFrame) -> str:
    pairs = rows.select("symbol", "lead").rows()
    return ", ".join(f"{shown('symbol', symbol)} {lead:+.3f}" for symbol, lead in pairs)
