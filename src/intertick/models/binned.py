"""What the binned models share: their bounds, and a whole law from the hazards at those bounds.

K bounds b_1 < ... < b_K in wall-clock seconds make K + 1 bins, (0, b_1], ..., (b_K, ∞). A model
supplies the cumulative hazards H_k = -ln P(x > b_k). Between bounds ln H is linear in ln x, so each
piece is a Weibull law and every moment exists. The outer pieces take their exponents from `Ends`:

    H(x) = H_1 (x / b_1)^head  for x ≤ b_1,        H(x) = H_K (x / b_K)^tail  for x > b_K.

Kernels take `grid`, which `pack_grid` makes, and `hazards`, an array that starts with
H_1 ≤ ... ≤ H_K, all finite and above zero.
"""

import datetime as dt
import hashlib
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from intertick.errors import FitError, quoted
from intertick.estimation.arrays import as_floats
from intertick.numerics.jit import Floats, Ints, kernel
from intertick.numerics.layout import Layout, part
from intertick.schema import Validated, span_seconds

MOST_BOUNDS = 200
# A duration this close to a bound is on it: 3 * 0.1 is no longer than "300ms".
_ON_BOUND = 1 + 1e-14
# Training durations this close are one point of a timestamp grid, blurred by float subtraction.
_SAME_STAMP = 1 + 1e-6
_LEAST_EXPONENT, _MOST_EXPONENT = 0.2, 5.0

GRID = Layout("head", "tail", parts=["bounds", "log_bounds"])


def _checked_bounds(setting: Any) -> int | tuple[float, ...]:
    if hasattr(setting, "__array__"):
        # `tolist` would turn nanoseconds into plain integers.
        array = np.asarray(setting)
        is_time = array.dtype.kind in "mM"
        setting = (list(array) if array.ndim else setting) if is_time else array.tolist()
    count = len(setting) if isinstance(setting, list | tuple) else setting
    if type(count) is not int or not 1 <= count <= MOST_BOUNDS:
        raise ValueError(
            f'expected a count or a list such as ["100ms", "1s"], of 1 to {MOST_BOUNDS} bounds, '
            f"not {quoted(setting)}"
        )
    if isinstance(setting, int):
        return setting
    seconds = tuple(map(_checked_bound, setting))
    for earlier, later in pairwise(seconds):
        if later <= earlier * _ON_BOUND:
            raise ValueError(f"the bounds must rise, but {later:g} s follows {earlier:g} s")
    return seconds


def _checked_bound(bound: Any) -> float:
    if isinstance(bound, dt.timedelta | np.timedelta64 | np.datetime64):
        bound = as_floats(np.array([bound]), "the bounds").item()
    bound = bound.item() if isinstance(bound, np.generic) else bound
    if isinstance(bound, str) or (type(bound) in (int, float) and 1e-30 < bound < 1e30):
        return span_seconds(bound)
    raise ValueError(f'{quoted(bound)} is neither a span such as "1s" nor seconds above zero')


# The `bounds` setting: a count, or spans, seconds and timedeltas, which are kept as rising seconds.
Bounds = Annotated[int | tuple[float, ...], BeforeValidator(_checked_bounds)]
ListedBounds = Annotated[tuple[float, ...], BeforeValidator(_checked_bounds)]


class Ends(Validated):
    """The Weibull exponents below the first bound and beyond the last. 1 is a constant hazard."""

    head: float = Field(default=1.0, ge=_LEAST_EXPONENT, le=_MOST_EXPONENT)
    tail: float = Field(default=1.0, ge=_LEAST_EXPONENT, le=_MOST_EXPONENT)


def resolve_bounds(
    setting: int | Sequence[float], durations: Floats, horizons: Sequence[float] = ()
) -> tuple[float, ...]:
    """The bounds in seconds, with the horizons among them.

    Listed bounds and horizons are kept even if that leaves a bin empty. A count places at most
    that many more at evenly spaced quantiles, each midway between two distinct durations, and
    leaves out any that would make an empty bin.
    """
    bounds: list[float] = []
    for bound in sorted([*horizons, *(() if isinstance(setting, int) else setting)]):
        if not bounds or bound > bounds[-1] * _ON_BOUND:
            bounds.append(float(bound))
    if isinstance(setting, int):
        ordered = np.sort(durations)
        taken = set(np.searchsorted(ordered, np.multiply(bounds, _ON_BOUND), side="right"))
        for rank in set(_quantile_ranks(ordered, setting)) - taken:
            bounds.append(float(ordered[rank - 1] + ordered[rank]) / 2)
    if not bounds:
        raise FitError("the durations are all equal, so no bound can be placed; list the bounds")
    if len(bounds) > MOST_BOUNDS:
        raise FitError(f"bounds and horizons come to {len(bounds)}; use at most {MOST_BOUNDS}")
    return tuple(sorted(bounds))


def _quantile_ranks(ordered: Floats, count: int) -> list[int]:
    """How many durations lie below each bound.

    Ties can overfill a bin, so each bound aims at an equal share of the durations still left.
    """
    gaps = np.flatnonzero(ordered[1:] > ordered[:-1] * _SAME_STAMP) + 1
    ranks, rank = [], 0
    for bins_left in range(count + 1, 1, -1):
        gaps = gaps[gaps > rank]
        if not gaps.size:
            break
        rank = int(gaps[np.argmin(np.abs(gaps - rank - (len(ordered) - rank) / bins_left))])
        ranks.append(rank)
    return ranks


def bins_of(bounds: Sequence[float] | Floats, durations: Floats) -> Ints:
    """Each duration's bin, from 0 to K. One equal to a bound is in the bin that it closes."""
    return np.searchsorted(np.multiply(bounds, _ON_BOUND), durations, side="left")


def named_bins(bounds: Sequence[float]) -> str:
    """A few words that differ whenever the bins do, for a fit's `likelihood_of`."""
    digest = hashlib.sha256(np.array(bounds, "<f8").tobytes()).hexdigest()
    return f"{len(bounds) + 1} bins (edges {digest[:10]})"


def fit_ends(
    bounds: Sequence[float],
    lower: Floats,
    upper: Floats,
    first_hazards: Floats,
    last_hazards: Floats,
) -> Ends:
    """The exponents that make the spells in the two outer bins most likely.

    Spell i lies in [lower[i], upper[i]], and the model gave it H_1 = first_hazards[i] and
    H_K = last_hazards[i]. A weak prior keeps an exponent near 1 when its bin has few spells.
    """
    first, last = bounds[0], bounds[-1]
    short = (bins_of(bounds, upper) == 0) & (lower > 0)
    long = bins_of(bounds, lower) == len(bounds)
    return Ends(
        head=_fit_exponent(lower[short] / first, upper[short] / first, first_hazards[short]),
        tail=_fit_exponent(lower[long] / last, upper[long] / last, last_hazards[long]),
    )


def _fit_exponent(lower: Floats, upper: Floats, hazards: Floats) -> float:
    from scipy.optimize import minimize_scalar

    if not lower.size:
        return 1.0
    censored, log_lower = upper > lower, np.log(lower)

    def loss(exponent: float) -> float:
        reached = hazards * np.exp(exponent * log_lower)
        within = hazards[censored] * upper[censored] ** exponent - reached[censored]
        density = (math.log(exponent) + exponent * log_lower[~censored]).sum()
        mass = np.log(-np.expm1(-np.maximum(within, 1e-300))).sum()
        return reached.sum() - density - mass + 2 * math.log(exponent) ** 2

    limits = (_LEAST_EXPONENT, _MOST_EXPONENT)
    return float(minimize_scalar(loss, bounds=limits, options={"xatol": 1e-8}).x)


def pack_grid(bounds: Sequence[float], ends: Ends) -> Floats:
    return GRID.pack(head=ends.head, tail=ends.tail, bounds=bounds, log_bounds=np.log(bounds))


@kernel(forceinline=True)
def bound_count(grid: Floats) -> int:
    return len(part(grid, GRID.bounds))


@kernel(forceinline=True)
def bound_at(grid: Floats, k: int) -> float:
    """The bound that closes bin k, for k below K."""
    return part(grid, GRID.bounds)[k]


@kernel
def bin_of(grid: Floats, x: float) -> int:
    """`bins_of` for one duration."""
    k, bounds = 0, part(grid, GRID.bounds)
    for j in range(len(bounds)):
        k += x > bounds[j] * _ON_BOUND
    return k


@kernel
def _exponent(grid: Floats, hazards: Floats, k: int) -> float:
    """The slope of ln H against ln x in bin k."""
    log_bounds = part(grid, GRID.log_bounds)
    if k == 0:
        return grid[GRID.head]
    if k == len(log_bounds):
        return grid[GRID.tail]
    width = log_bounds[k] - log_bounds[k - 1]
    return math.log(hazards[k] / hazards[k - 1]) / max(width, 1e-15)


@kernel
def log_survivor(grid: Floats, hazards: Floats, x: float) -> float:
    """ln P(spell > x), which at a bound is exactly minus its cumulative hazard."""
    k, count = bin_of(grid, x), bound_count(grid)
    anchor = min(k, count - 1)
    hazard = hazards[anchor] * (x / bound_at(grid, anchor)) ** _exponent(grid, hazards, k)
    # Rounding must not carry a piece past its neighbours.
    if k < count:
        hazard = min(hazard, hazards[k])
    return -max(hazard, hazards[k - 1]) if k > 0 else -hazard


@kernel
def quantile(grid: Floats, hazards: Floats, level: float) -> float:
    """The x with P(spell ≤ x) = level, for a level strictly between 0 and 1."""
    target, count = -math.log1p(-level), bound_count(grid)
    k = 0
    while k < count and hazards[k] < target:
        k += 1
    anchor = min(k, count - 1)
    growth = (target / hazards[anchor]) ** (1 / _exponent(grid, hazards, k))
    return bound_at(grid, anchor) * growth


@kernel
def mean_residual_life(grid: Floats, hazards: Floats, wait: float) -> float:
    """E[spell - wait | spell > wait] = ∫ S(x) dx / S(wait) from `wait` on, piece by piece."""
    count = bound_count(grid)
    x, hazard = wait, -log_survivor(grid, hazards, wait) if wait > 0 else 0.0
    total, survivor = 0.0, 1.0
    for k in range(bin_of(grid, wait), count + 1):
        s = 1 / max(_exponent(grid, hazards, k), 1e-100)
        end, end_hazard = (bound_at(grid, k), hazards[k]) if k < count else (math.inf, math.inf)
        passing = math.exp(hazard - end_hazard)
        total += survivor * _piece_area(s, x, hazard, max(x, end), end_hazard, passing)
        x, hazard, survivor = end, end_hazard, survivor * passing
        if survivor < 1e-40:
            break
    return total


@kernel
def _piece_area(s: float, a: float, h_a: float, b: float, h_b: float, passing: float) -> float:
    """∫ S(x) dx / S(a) over (a, b), where H ∝ x^(1/s) and `passing` is S(b) / S(a)."""
    switch = s + 8
    if h_b <= switch:
        return passing * b * _area_before(s, h_b) - a * _area_before(s, h_a)
    beyond = passing * b * _area_after(s, h_b) if passing > 0 else 0.0
    if h_a >= switch:
        return a * _area_after(s, h_a) - beyond
    # The whole area under this Weibull survivor is x Γ(1 + s) / H(x)^s at any x.
    x, h = (a, h_a) if h_a > 0 else (b, h_b)
    whole = x * math.exp(h_a + math.lgamma(1 + s) - s * math.log(h))
    return whole - a * _area_before(s, h_a) - beyond


@kernel
def _area_before(s: float, h: float) -> float:
    """∫_0^x S / (x S(x)) = Σ_n h^n / ((s + 1) ... (s + n)), where h = H(x)."""
    total = term = 1.0
    for n in range(1, 500):
        term *= h / (s + n)
        total += term
        if term < 1e-13 * total:
            break
    return total


@kernel
def _area_after(s: float, h: float) -> float:
    """∫_x^∞ S / (x S(x)) = s e^h h^-s Γ(s, h), by Legendre's continued fraction."""
    rest = 0.0
    for n in range(16 + int(min(s, 200.0)), 0, -1):
        rest = n * (s - n) / (h + 2 * n + 1 - s + rest)
    return s / (h + 1 - s + rest)


class Reversion(Validated):
    """How the means of later spells follow from m, the mean of the next one.

    The j-th spell after the next has the mean level + weight decay^(j-1) (m - level). This serves
    a model whose own dynamics cannot be run forward in closed form.
    """

    level: float = Field(gt=0)
    weight: float = Field(ge=0, le=1)
    decay: float = Field(ge=0, lt=1)


def fit_reversion(means: Floats, durations: Floats) -> Reversion:
    """Least squares on the slopes of later durations on `means`, their one-step forecasts."""
    level, spread = float(durations.mean()), means - means.mean()
    lags = np.arange(1, min(50, len(means) // 4) + 1)
    if not lags.size or spread.std() <= 1e-9 * level:
        return Reversion(level=level, weight=0, decay=0)
    slopes = np.array([spread[:-j] @ (durations[j:] - level) for j in lags]) / (spread @ spread)
    decays = 1 - np.geomspace(1e-3, 1, 200)
    curves = decays[:, None] ** (lags - 1)
    weights = np.clip(curves @ slopes / (curves**2).sum(axis=1), 0, 1)
    best = np.argmin(((weights[:, None] * curves - slopes) ** 2).sum(axis=1))
    return Reversion(level=level, weight=weights[best], decay=decays[best])


@kernel
def later_spells(level: float, weight: float, decay: float, mean: float, n: int) -> float:
    """The expected total of spells 2 to n under a `Reversion`, given the mean of spell 1."""
    return (n - 1) * level + weight * (mean - level) * (1 - decay ** (n - 1)) / (1 - decay)
