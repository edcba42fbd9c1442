"""One symbol's scores for one forecaster, as rows of the result's tables."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from intertick.engine.config import quantile_name
from intertick.engine.stored.fits import Profile
from intertick.estimation.diagnostics import ljung_box
from intertick.evaluation.outcomes import Outcomes
from intertick.evaluation.pit import FEWEST_FOR_TESTS, LAGS, chi_square
from intertick.evaluation.targets import LOSSES, Target
from intertick.numerics.jit import Floats

Row = dict[str, Any]

_LOWEST_PROBABILITY = 1e-12


def mean(values: Floats) -> float:
    """The mean of what is not NaN, or NaN."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def log_scores(outcomes: Outcomes, edges: Collection[float]) -> tuple[Floats, Floats]:
    """The log probability that the forecaster, and the histogram, gave each spell's bin.

    `edges` are the horizons that bound the bins. Where the data might not show whether a spell
    ended by an edge (see `Outcomes.ended_by`), the bins on its two sides are merged.
    """
    request, count = outcomes.forecaster.request, len(outcomes.time)
    below, above, seen = np.zeros((2, count)), np.ones((2, count)), np.zeros(count, dtype=bool)
    shares = outcomes.histogram.p_within
    for seconds, name, share in zip(request.horizons, request.horizon_names, shares, strict=True):
        if seconds in edges:
            ended = outcomes.ended_by(seconds)
            both = np.stack([outcomes.published[f"p_within_{name}"], np.full(count, share)])
            np.copyto(below, both, where=ended == 0)
            np.minimum(above, both, out=above, where=ended == 1)
            seen |= ~np.isnan(ended)
    own, baseline = np.where(seen, above - below, np.nan)
    lowest = outcomes.histogram.lowest_probability
    return np.log(np.maximum(own, _LOWEST_PROBABILITY)), np.log(np.maximum(baseline, lowest))


def score_row(
    outcomes: Outcomes, pit: Floats, horizons: Sequence[Row], profile: Profile | None
) -> Row:
    own, baseline = log_scores(outcomes, outcomes.forecaster.request.horizons)
    ended, inexact = np.isfinite(outcomes.upper), outcomes.lower < outcomes.upper
    until = np.append(outcomes.time[1:], outcomes.time[-1] + 1)
    in_training = (
        (outcomes.time < profile.last_time) & (until > profile.first_time) if profile else False
    )
    uniform = chi_square(pit)
    independent = ljung_box(
        pit if len(pit) >= FEWEST_FOR_TESTS else [], min(LAGS, len(pit) // 5 + 1)
    )

    def worst_gap(forecast: str) -> float | None:
        return max((abs(row[forecast] - row["observed"]) for row in horizons), default=None)

    return {
        "spells": int(ended.sum()),
        "censored": int((ended & inexact).sum()),
        "cut_short": int(np.isinf(outcomes.upper).sum()),
        "fitted_on": int((ended & in_training).sum()),
        "resolution": outcomes.resolution,
        "log_score": mean(own),
        "histogram_log_score": mean(baseline),
        "worst_gap": worst_gap("forecast"),
        "histogram_worst_gap": worst_gap("histogram_forecast"),
        "chi_square": uniform[0],
        "chi_square_p": uniform[1],
        "ljung_box": independent.statistic,
        "ljung_box_p": independent.p_value,
    }


def horizon_rows(outcomes: Outcomes) -> Iterator[Row]:
    request, shares = outcomes.forecaster.request, outcomes.histogram.p_within
    for seconds, name, share in zip(request.horizons, request.horizon_names, shares, strict=True):
        ended = outcomes.ended_by(seconds)
        seen = ~np.isnan(ended)
        ended, forecast = ended[seen], outcomes.published[f"p_within_{name}"][seen]
        shares_seen = share[seen] if isinstance(share, np.ndarray) else np.array([share])
        if len(ended):
            yield {
                "horizon": name,
                "n": len(ended),
                "observed": mean(ended),
                "forecast": mean(forecast),
                "histogram_forecast": mean(shares_seen),
                "brier": mean((ended - forecast) ** 2),
                "histogram_brier": mean((ended - shares_seen) ** 2),
                "p_value": _frequency_test(ended, forecast),
            }


def coverage_rows(outcomes: Outcomes, pit: Floats) -> Iterator[Row]:
    """How often the outcome was no more than each quantile."""
    request, published = outcomes.forecaster.request, outcomes.published

    def row(field: str, level: float, held: Floats, baseline: Floats, p_value: float | None) -> Row:
        count = int((~np.isnan(held)).sum())
        coverages = {"coverage": mean(held), "histogram_coverage": mean(baseline)}
        return {"field": field, "level": level, "n": count, **coverages, "p_value": p_value}

    for level, fixed in zip(request.quantiles, outcomes.histogram.quantiles, strict=True):
        quantile = published[quantile_name(level)]
        held = outcomes.ended_by(quantile)
        seen = ~np.isnan(held)
        # Within one timestamp step of the quantile, rounding hides which side a length was on, so
        # its PIT decides.
        close = seen & (abs(outcomes.value - quantile) <= outcomes.resolution)
        held[close] = pit[close] <= level
        p_value = _frequency_test(held[seen], np.full(seen.sum(), level))
        yield row(quantile_name(level), level, held, outcomes.ended_by(fixed), p_value)


def loss_row(target: Target) -> Row:
    known = target.known
    row = {
        "field": target.field,
        "n": int(known.sum()),
        "observed": mean((target.weights * target.observed)[known]),
        "forecast": mean((target.weights * target.forecast)[known]),
    }
    for name in LOSSES:
        row[name], row[f"histogram_{name}"] = map(mean, target.losses(name))
    return row


def _frequency_test(happened: Floats, probabilities: Floats) -> float | None:
    """The p-value of a test that events happened as often as their probabilities said.

    The errors of correct forecasts are uncorrelated, with variance p (1 - p), whatever the
    dynamics.
    """
    variance = float(probabilities @ (1 - probabilities))
    excess = abs(float(np.sum(happened - probabilities)))
    # With few expected events or non-events the normal approximation fails, so give no p-value
    # unless the miss is gross.
    if variance < 5 and excess < 15:
        return None
    return math.erfc(excess / math.sqrt(2 * max(variance, 1e-12)))
