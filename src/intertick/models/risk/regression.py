"""The steps of fitting one horizon, for one symbol's origins or for a whole market's."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from intertick.estimation.diagnostics import qlike_at_best_scale
from intertick.models.risk.likelihood import minimise
from intertick.models.risk.path import Path
from intertick.models.risk.settings import Horizon
from intertick.numerics.jit import Floats

# A few long returns say little about their variance, so it leans on that of shorter ones.
_LEVEL_HORIZONS = 30.0
_ENOUGH_HORIZONS = 30


@dataclass(frozen=True)
class Row:
    """One horizon's part of the fit."""

    horizon: Horizon
    params: dict[str, Any]
    gain: float
    converged: bool


def target(path: Path, origins: Floats, seconds: float) -> Floats:
    """Realised variances follow the squared return's mean, up to a factor, with less noise."""
    proxies = [path.squares(origins, seconds, parts) for parts in (1, 4, 12)]
    scaled = [each / each.mean() for each in proxies if each.any()]
    return np.mean(scaled, axis=0) if scaled else np.ones(len(origins))


def level(path: Path, origins: Floats, shape: Floats, seconds: float, covered: float) -> float:
    """The factor that makes `shape` the variance of the return. The origins span `covered` s."""
    total, unclaimed = 0.0, 1.0
    for parts in (1, 4, 16, 64):
        count = parts * covered / seconds
        share = 1.0 if parts == 64 else count / (count + _LEVEL_HORIZONS)
        ratios = path.squares(origins, seconds, parts) / shape
        total += unclaimed * share * float(path.bounded(ratios, seconds).mean())
        unclaimed *= 1 - share
        if unclaimed < 0.02:
            break
    return total / (1 - unclaimed)


def fit_weights(
    x: Floats, y: Floats, offsets: Floats, means: Floats, strengths: Floats, evidence: float
) -> tuple[Floats, bool]:
    """The prior's `strengths` and the data's `evidence` are both counted in horizons."""
    # The first column is an intercept, which has no prior. The level takes its place.
    design = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])
    means, penalties = np.append(0.0, means), np.append(1e-9, strengths / evidence)
    weights, converged = minimise(design, y, offsets, means, penalties)
    return weights[1:], converged


def fit_silence(x: Floats, y: Floats, offsets: Floats, evidence: float) -> Floats:
    """Forecasts during a silence get a correction of their own, which leaves records alone."""
    zeros = np.zeros(x.shape[1])
    return minimise(x, y, offsets, zeros, zeros + 5 / evidence)[0]


def gain_over_constant(squares: Floats, shape: Floats) -> float:
    """In QLIKE. `squares` are of the returns, standardised by a multiple of `shape`."""
    constant = max(float(np.mean(squares * shape)), 1e-12)
    return math.log(constant) + 1 - float(np.mean(np.log(shape) + squares))


def fit_reversal(squares: Floats, shape: Floats, strays: Floats) -> float:
    """The share of `strays` to add to `shape`. Few prints stray, so it leans on a usual share."""

    def loss(share: float) -> float:
        return qlike_at_best_scale(squares, shape + share * strays)

    return 0.7 * min((0.0, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0), key=loss) + 0.1


def notes_on_cover(rows: dict[str, Row], seconds: float) -> tuple[str, ...]:
    return tuple(
        f"the ticks cover the horizon {name} only {seconds / row.horizon.seconds:.0f} "
        "times, so its figures rest mostly on shorter returns and on a standard tail"
        for name, row in rows.items()
        if seconds < _ENOUGH_HORIZONS * row.horizon.seconds
    )
