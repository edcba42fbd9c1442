"""One symbol's risk scores for one forecaster and horizon, as rows of the result's tables."""

from collections.abc import Iterator

import numpy as np

from intertick.engine.fitting.risk_baseline import Tail
from intertick.estimation.diagnostics import zero_mean_test
from intertick.evaluation.risk.breach_tests import clustering_test, rate_test, shortfall_test
from intertick.evaluation.risk.outcomes import RiskOutcomes
from intertick.evaluation.scores import Row, loss_row, mean
from intertick.evaluation.targets import Target
from intertick.numerics.jit import Floats


def rows_of(outcomes: RiskOutcomes) -> Iterator[tuple[str, Row]]:
    """Each row with its table's name."""
    yield "risk", _risk_row(outcomes)
    yield "losses", loss_row(as_target(outcomes))
    for tail in outcomes.horizon.tails:
        row = _breach_row(outcomes, tail)
        yield "breaches", row
        if tail.field != tail.name:
            continue
        held = {"coverage": 1 - row["rate"], "histogram_coverage": 1 - row["constant_rate"]}
        yield "coverage", row | held | {"p_value": row["rate_p"]}


def as_target(outcomes: RiskOutcomes) -> Target:
    field, squares = f"sd_{outcomes.horizon.name}", outcomes.returns**2
    return Target(field, outcomes.variance, squares, outcomes.constant, overlap=outcomes.overlap)


def _risk_row(outcomes: RiskOutcomes) -> Row:
    own, average = outcomes.qlike(outcomes.variance), outcomes.qlike(outcomes.average)
    constant = outcomes.qlike(outcomes.constant)
    return {
        "horizon": outcomes.horizon.name,
        "n": int(outcomes.scored.sum()),
        "variance_ratio": mean(outcomes.returns**2 / outcomes.variance),
        "qlike": mean(own),
        "constant_qlike": mean(constant),
        "average_qlike": mean(average),
        "gain": mean(constant - own),
        "average_gain": mean(constant - average),
        "constant_p": zero_mean_test(constant - own, outcomes.overlap).p_value,
        "average_p": zero_mean_test(average - own, outcomes.overlap).p_value,
    }


def _breach_row(outcomes: RiskOutcomes, tail: Tail) -> Row:
    breaches, rate, overlap = outcomes.breaches(tail), 1 - tail.level, outcomes.overlap
    limit, (constant, average) = outcomes.published[tail.field], outcomes.rival_limits(tail)
    ratios = np.full(len(breaches), np.nan)
    if tail.shortfall:
        expected = outcomes.published[tail.shortfall] - limit
        ratios = np.where(
            (breaches == 1) & (expected > 0), outcomes.beyond(tail) / expected, np.nan
        )

    def quantile_loss(limit: Floats | float) -> float:
        beyond = outcomes.beyond(tail, limit)
        return mean(beyond * ((beyond > 0) - rate))

    return {
        "field": tail.field,
        "horizon": outcomes.horizon.name,
        "side": "rise" if tail.sign > 0 else "fall",
        "n": int(np.isfinite(breaches).sum()),
        "breaches": int(np.nansum(breaches)),
        "level": tail.level,
        "rate": mean(breaches),
        "constant_rate": mean(outcomes.breaches(tail, constant)),
        "average_rate": mean(outcomes.breaches(tail, average)),
        "rate_p": rate_test(breaches, rate, overlap),
        "clustering_p": clustering_test(breaches, overlap),
        "quantile_loss": quantile_loss(limit),
        "constant_quantile_loss": quantile_loss(constant),
        "average_quantile_loss": quantile_loss(average),
        "shortfall_ratio": mean(ratios),
        "shortfall_p": shortfall_test(ratios, overlap),
    }
