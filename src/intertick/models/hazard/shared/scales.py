"""What is typical of a whole market: the hazards of an unseen symbol, and the features' spreads."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from intertick.models import binned
from intertick.models.hazard.scales import Moderate
from intertick.models.hazard.shared import inputs
from intertick.numerics.jit import Floats
from intertick.schema import Validated

# Where the market says nothing, spells are Weibull with this shape.
_SHAPE = 0.7
# The precisions of the prior that pulls a bin's logit and slope towards that law.
_PRECISIONS = np.array([0.02, 4.0])
# The spells of one symbol are far from independent, so together they count as at most this many.
_MOST_PER_SYMBOL = 200


class MarketScales(Validated):
    """`inputs.MARKET` says what the first three mean, and `Scales` the last two."""

    log_duration: float = Field(ge=-46, le=46)
    logits: tuple[Moderate, ...]
    slopes: tuple[Moderate, ...]
    centres: tuple[Moderate, ...]
    gains: tuple[Moderate, ...]

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        count = inputs.COUNT + inputs.BIN_COUNT * len(self.logits)
        if not len(self.centres) == len(self.gains) == count:
            raise ValueError(f"centres and gains must each be {count} numbers; fit again")
        if len(self.slopes) != len(self.logits):
            raise ValueError("logits and slopes must be equally many; fit again")
        return self

    def packed(self, bounds: Sequence[float]) -> Floats:
        grid = binned.pack_grid(bounds, binned.Ends())
        return inputs.MARKET.pack(
            log_duration=self.log_duration, grid=grid, logits=self.logits, slopes=self.slopes
        )


def measure_market(
    bounds: Sequence[float], histograms: Floats, log_durations: Floats
) -> MarketScales:
    """Scales that leave the features as they are, from each symbol's bins and typical duration."""
    totals = histograms.sum(axis=1)
    ended = histograms * np.minimum(_MOST_PER_SYMBOL / totals, 1.0)[:, None]
    reached = np.cumsum(ended[:, ::-1], axis=1)[:, ::-1]
    centre = round(float(np.clip(np.average(log_durations, weights=reached[:, 0]), -46, 46)), 5)
    design = np.column_stack([np.ones(len(totals)), log_durations - centre])
    weibull = np.diff((np.array(bounds) / np.exp(centre)) ** _SHAPE, prepend=0.0)
    usual = np.log(np.expm1(weibull.clip(1e-9, inputs.MOST_LOGIT)))
    lines = [
        _logistic_line(design, ended[:, k], reached[:, k], np.array([usual[k], -_SHAPE]))
        for k in range(len(bounds))
    ]
    logits, slopes = np.round(lines, 5).T.tolist()
    count = inputs.COUNT + inputs.BIN_COUNT * len(bounds)
    return MarketScales(
        log_duration=centre,
        logits=logits,
        slopes=slopes,
        centres=(0.0,) * count,
        gains=(1.0,) * count,
    )


def _logistic_line(design: Floats, ended: Floats, reached: Floats, prior: Floats) -> Floats:
    """The most probable logit and slope, by Newton's steps, kept short so as not to overshoot."""
    line = prior.copy()
    for _ in range(60):
        p = 1 / (1 + np.exp(-(design @ line).clip(-40, 40)))
        slope = design.T @ (ended - reached * p) - _PRECISIONS * (line - prior)
        curvature = design.T * (reached * p * (1 - p)) @ design + np.diag(_PRECISIONS)
        move = np.linalg.solve(curvature, slope)
        line += move / max(np.abs(design @ move).max(), 1.0)
    return line
