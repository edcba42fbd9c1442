"""The hazard model's settings, and its fit from start to finish."""

import math
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from intertick.errors import InputError
from intertick.estimation.parameters import Parameter
from intertick.estimation.result import FitResult
from intertick.estimation.spells import VALUE, Spells, checked_values
from intertick.models import binned
from intertick.models.base import Model
from intertick.models.filter import Filter, Request
from intertick.models.hazard import features, passes, recursion, training
from intertick.models.hazard.scales import Scales, measure_spreads, measure_units
from intertick.numerics.jit import Floats

# The weights are fitted on at most this many spells, evenly spread, to bound time and memory.
_MOST_SPELLS = 200_000
_MOST_CELLS = 25_000_000
# Online step sizes when `adapt` is 1. That of the weights grows with the prior's strength.
_WEIGHT_RATE, _INTERCEPT_RATE = 4e-4, 2.5e-3


class Hazard(Model):
    """For each bin of durations, P(the spell ends in it | it got there), from the recent events.

    `bounds` is a list of durations, or how many to place at training quantiles. `hidden` is the
    number of hidden units; 0 leaves a logistic regression per bin. `adapt` scales how fast the
    model keeps learning from the spells that it sees; 0 freezes it. `strength` scales the prior
    on the weights, and is chosen from the data unless given. A fit fills in the other fields.
    """

    kind: Literal["hazard"] = "hazard"
    bounds: binned.Bounds = 12
    hidden: int = Field(default=16, ge=0, le=128)
    adapt: float = Field(default=1.0, ge=0, le=5)
    strength: float | None = Field(default=None, ge=1e-3, le=100)
    scales: Scales | None = None
    ends: binned.Ends | None = None
    reversion: binned.Reversion | None = None

    _examples = ({}, {"bounds": 4, "hidden": 0, "adapt": 0.0})
    _candidates = ({},)

    def fit(self, durations: ArrayLike) -> FitResult[Self]:
        """Fit to a plain series. Fitted to ticks, the model also uses sizes, prices and times."""
        series = checked_values(durations, estimate=bool(self._space().missing))
        return self._fit_spells(Spells.from_values(series), Request())

    def _parameters(self) -> list[Parameter]:
        if isinstance(self.bounds, int) and (self.params or self.scales):
            raise InputError("params and scales belong to particular bins, so list the bounds")
        count = self.bounds if isinstance(self.bounds, int) else len(self.bounds)
        if self.scales and len(self.scales.hazards) != count:
            raise InputError("the scales are for other bounds; leave them out and fit again")
        shapes = {
            "intercept": (count,),
            "weights": (features.COUNT, count),
            "bin_weights": (features.BIN_COUNT, count),
            "hidden_bias": (self.hidden,),
            "hidden_weights": (features.COUNT, self.hidden),
            "output_weights": (self.hidden, count),
        }
        return [Parameter(name, shape, -1e3, 1e3) for name, shape in shapes.items()]

    def _filter(self, request: Request) -> Filter:
        values = self._values()
        if self.scales is None or isinstance(self.bounds, int):
            raise InputError("the hazard model lacks scales; use the `model` of a fit's result")
        return self._packed(self.scales, values, request)

    def _packed(self, scales: Scales, values: dict[str, Floats], request: Request) -> Filter:
        count, ends = len(self._listed), self.ends or binned.Ends()
        reversion = self.reversion or binned.Reversion(level=scales.duration, weight=0, decay=0)
        # A model that was fitted on little has more left to learn.
        pace = self.adapt * min(1 + 40 / math.sqrt(scales.spell_count), 4.0)
        header = (
            self.hidden,
            pace * _WEIGHT_RATE * min(self.strength or 1.0, 1.0),
            pace * _INTERCEPT_RATE,
            scales.mean_log_duration,
            ends.head,
            *(reversion.level, reversion.weight, reversion.decay),
            *scales.units,
        )
        grid = binned.pack_grid(self._listed, ends)
        theta = recursion.pack(grid, header, scales.hazards, scales.centres, scales.gains, values)
        return Filter(
            recursion.KERNELS,
            np.append(theta, request.quantiles[::-1]),
            state_size=recursion.state_size(count),
            shape=f"hazard {count}",
            work_size=recursion.work_size(count, self.hidden),
        )

    def _fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        missing = self._space().missing
        durations = checked_values(spells.column(VALUE), estimate=bool(missing))
        statistics: dict[str, Any] = {}
        model, converged = self, True
        if not (self.params or self.scales):
            model = self._with(bounds=self._placed_bounds(durations, request))
        if missing or model.scales is None:
            model, statistics, converged = model._trained(spells)
        model = model._completed(spells)

        scores = model._scores(spells)[:, passes.SCORE]
        shares = np.bincount(binned.bins_of(model._listed, durations)) / len(durations)
        shares = shares[shares > 0]
        blank = dict.fromkeys(model.params)
        return FitResult(
            model=model,
            title=f"Hazard model, {len(model._listed) + 1} bins, {model.hidden} hidden units",
            params=model.params,
            std_errors=blank,
            robust_std_errors=blank,
            loglik=float(scores.sum()),
            nobs=len(durations),
            n_estimated=sum(p.size for p in model._parameters() if p.name in missing),
            converged=converged,
            fixed=tuple(self.params),
            notes=(
                "the likelihood is that of the bins; the weights are shrunk, so they have no "
                "standard errors, and AIC and BIC overcount them",
            ),
            statistics={
                "bounds in seconds": list(model._listed),
                "mean log score": float(scores.mean()),
                "mean log score of the histogram": float(shares @ np.log(shares)),
                **statistics,
            },
        )

    @property
    def _listed(self) -> tuple[float, ...]:
        assert not isinstance(self.bounds, int)
        return self.bounds

    def _placed_bounds(self, durations: Floats, request: Request) -> tuple[float, ...]:
        setting = self.bounds
        if isinstance(setting, int):
            setting = min(setting, math.isqrt(len(durations)) // 2)
        return binned.resolve_bounds(setting, durations, request.horizons)

    def _trained(self, spells: Spells) -> tuple[Self, dict[str, Any], bool]:
        space, count = self._space(), len(self._listed)
        shapes = {p.name: p.shape for p in space.parameters}
        bins = binned.bins_of(self._listed, spells.column(VALUE))
        most = min(_MOST_SPELLS, _MOST_CELLS // (features.COUNT + features.BIN_COUNT * count))
        chosen = np.linspace(0, len(bins) - 1, min(len(bins), most)).round().astype(np.int64)

        scales = self.scales or measure_units(spells, bins, count)
        packed = self._packed(scales, {n: np.zeros(s) for n, s in shapes.items()}, Request())
        inputs = passes.raw_features(packed, spells, len(scales.centres), chosen)
        scales = self.scales or measure_spreads(scales, inputs, spells)
        passes.standardise_rows(np.array(scales.centres), np.array(scales.gains), inputs)
        sample = training.Sample(inputs, bins[chosen], np.array(scales.hazards))
        del inputs

        strength = self.strength or training.prior_strength(sample)
        if not space.missing:
            return self._with(scales=scales, strength=strength), {}, True
        fixed = {n: np.zeros(s) for n, s in shapes.items() if n not in space.missing} | space.fixed
        found = training.train(sample, shapes, fixed, strength)
        params = {name: found.values[name] for name in shapes if found.values[name].size}
        model = self._with(scales=scales, strength=strength, params=params)
        return model, {"prior strength": strength, "iterations": found.iterations}, found.converged

    def _completed(self, spells: Spells) -> Self:
        """Add the law inside the two outer bins, and then the rule for later spells."""
        model, durations = self, spells.column(VALUE)
        if model.ends is None:
            scores = model._scores(spells)
            first, last = scores[:, passes.FIRST_HAZARD], scores[:, passes.LAST_HAZARD]
            ends = binned.fit_ends(model._listed, durations, durations, first, last)
            model = model._with(ends=ends)
        if model.reversion is None:
            means = model._scores(spells)[:, passes.MEAN]
            model = model._with(reversion=binned.fit_reversion(means, durations))
        return model

    def _scores(self, spells: Spells) -> Floats:
        return passes.scores(self._filter(Request()), spells)

    def _describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        return {"bounds": list(self._listed), **recursion.describe(len(self._listed), state)}
