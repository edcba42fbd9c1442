"""Fitting in two steps, the bootstrap, and the risk over each horizon."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from intertick.errors import FitError
from intertick.estimation.covariance import standard_errors, uncertainty
from intertick.estimation.diagnostics import ljung_box
from intertick.estimation.fitted_data import FittedData
from intertick.estimation.optimise import Optimum, maximise
from intertick.estimation.parameters import Params
from intertick.estimation.spells import EVENT, FEWEST_SPELLS
from intertick.models.ecogarch import horizons, kernels
from intertick.models.ecogarch.covariances import joint_covariances
from intertick.models.ecogarch.likelihood import QuasiLikelihood
from intertick.models.ecogarch.result import BOOTSTRAP, ECOGARCHResult, Fitted
from intertick.models.ecogarch.settings import SMALLEST_SQUARE
from intertick.models.ecogarch.traits import measure_traits
from intertick.models.ecogarch.volatility import NAMES, VOL
from intertick.models.filter import Request
from intertick.numerics.jit import Floats

LIKELIHOOD_OF = "the joint density of the durations and the returns"
# a1 and gamma: slow, middling and quick memory, since the likelihood can have a peak near each.
_STARTS = ((0.003, 0.02), (0.05, 0.15), (0.7, 0.3))
_FEWEST_MOVES = 10
_DURATION_LAGS = 15
# One return with this share of the sum of squares, in a long sample, is probably a bad print.
_OUTLIER_SHARE = 0.1


@dataclass(frozen=True)
class Estimate:
    """What the second step finds."""

    values: Floats  # in the order of NAMES
    optimum: Optimum
    on_corner: bool  # the likelihood has no gradient there, so normal theory fails


def climb(likelihood: QuasiLikelihood, nobs: int, near: Floats | None) -> Estimate:
    """From several starts, or only from `near`, the values of a similar fit."""
    if near is None:
        starts = [likelihood.point(a1, 0.0, gamma) for a1, gamma in _STARTS]
    else:
        starts = [likelihood.point(*near[: VOL.rate])]
    optimum = maximise(likelihood.objective, likelihood.space, starts, nobs)
    if optimum.converged:
        return Estimate(likelihood.values(optimum.vector), optimum, on_corner=False)
    optimum = _climb_without_gradients(likelihood, optimum)
    return Estimate(likelihood.values(optimum.vector), optimum, on_corner=optimum.converged)


def _climb_without_gradients(likelihood: QuasiLikelihood, stalled: Optimum) -> Optimum:
    """Where h just touches one of its limits, the likelihood has a corner."""
    from scipy.optimize import Bounds, minimize

    space, point = likelihood.space, stalled.vector.copy()

    def loss(free: Floats) -> float:
        point[space.free] = free
        return -likelihood.objective(point)[0]

    run = minimize(
        loss,
        point[space.free],
        method="Nelder-Mead",
        bounds=Bounds(space.lower[space.free], space.upper[space.free]),
        options={"xatol": 1e-5, "fatol": 1e-4, "maxfev": 3000},
    )
    point[space.free] = run.x
    return Optimum(point, -float(run.fun), run.success, "" if run.success else stalled.message)


class TwoSteps(Generic[Fitted]):
    """Fits the ACD, then the volatility on the ACD's residuals. Unknown returns are left out."""

    def __init__(
        self, model: Fitted, durations: Floats, returns: Floats, near: Floats | None = None
    ) -> None:
        known = ~np.isnan(returns)
        self._returns, self._series, self._known = returns[known], (durations, returns), known
        self._first = first = model._acd().fit(durations)
        # The bootstrap keeps the order that was chosen.
        self._model = model = model.with_settings(order=first.model.order)
        deltas = durations / first.model.predict(durations)
        self._deltas, self._all_deltas = deltas[known], deltas

        mean_square = model.mean_square
        if any(name not in model.params for name in NAMES):
            _require_moves(self._returns)
            mean_square = mean_square or float(np.mean(self._returns**2))
        self._second = QuasiLikelihood(self._deltas, self._returns, model.params, mean_square)
        self._estimate = climb(self._second, len(self._returns), near)
        self.converged = first.converged and self._estimate.optimum.converged
        self.fitted = model.with_settings(
            params=first.params | dict(zip(NAMES, self._estimate.values, strict=True)),
            psi_start=first.model.psi_start,
            mean_square=mean_square,
        )

    def result(self, seed: int | None) -> ECOGARCHResult[Fitted]:
        first, model, space = self._first, self._model, self._model._space()
        durations, returns = self._series
        point, on_corner = self._estimate.optimum.vector, self._estimate.on_corner
        plain, robust = joint_covariances(
            first, self._second, point, durations, self._known, model.params, on_corner=on_corner
        )
        errors = space.unflatten(standard_errors(plain))
        jumps, notes = self._second.residuals(point), [*first.notes, *self._notes(errors)]
        lags = max(math.isqrt(len(jumps)), 1)
        statistics = {
            "duration persistence": first.statistics["persistence"],
            "Ljung-Box, duration residuals": ljung_box(self._all_deltas, _DURATION_LAGS)._asdict(),
            "Ljung-Box, squared return residuals": ljung_box(jumps**2, lags)._asdict(),
            **{name: each for name, each in first.statistics.items() if name.endswith("by order")},
        }
        kept = {}
        if model.bootstrap and space.missing and len(jumps):
            spread, used = self._bootstrap(jumps, seed)
            spread = np.where(np.outer(space.free, space.free), spread, np.nan)
            statistics["bootstrap_std_errors"] = space.unflatten(np.sqrt(np.diag(spread)))
            kept[BOOTSTRAP] = [
                [x if math.isfinite(x) else None for x in r] for r in spread.tolist()
            ]
            if used < model.bootstrap:
                notes.append(f"only {used} of {model.bootstrap} bootstrap fits converged")
        scaled = jumps * math.sqrt(self._estimate.values[VOL.rate])
        traits = model.traits or measure_traits(durations, returns, scaled, model.params)
        (p, q), signs = first.model._lags(), "" if model.positive else ", free signs"
        return ECOGARCHResult(
            model=self.fitted.with_settings(traits=traits),
            title=f"ACD({p},{q})-ECOGARCH(1,1), two-step QMLE{signs}",
            params=self.fitted.params,
            **uncertainty(space, plain, robust),
            loglik=None if first.loglik is None else first.loglik + self._estimate.optimum.loglik,
            nobs=first.nobs,
            n_estimated=int(space.free.sum()),
            converged=self.converged,
            fixed=tuple(model.params),
            notes=tuple(notes),
            statistics=statistics,
            likelihood_of=LIKELIHOOD_OF,
            _data=FittedData(durations, {"returns": returns}, stored_tests=kept),
        )

    def _bootstrap(self, jumps: Floats, seed: int | None) -> tuple[Floats, int]:
        """Rebuild the sample from resampled pairs (Δ, Z), and repeat both steps on each.

        Returns the covariance of the estimates, and how many fits converged.
        """
        random, size, rows = np.random.default_rng(seed), len(self._model._space().free), []
        # Unless the residuals have the model's moments, the replicas come from another model.
        rate = self._estimate.values[VOL.rate]
        deltas = self._deltas / (rate * self._deltas.mean())
        jumps = jumps / math.sqrt(rate * np.mean(jumps**2) or 1.0)
        for _ in range(self._model.bootstrap):
            picks = random.integers(len(jumps), size=len(jumps))
            sample = self.fitted._generate(deltas[picks], jumps[picks])
            try:
                replica = TwoSteps(self._model, *sample, near=self._estimate.values)
            except FitError:
                continue
            if replica.converged:
                rows.append(replica.fitted._space().flatten())
        spread = np.cov(rows, rowvar=False) if len(rows) > 1 else np.full((size, size), np.nan)
        return spread, len(rows)

    def _notes(self, errors: Params) -> Iterator[str]:
        values, fixed = self._estimate.values, self._model.params
        if self._estimate.optimum.message:
            yield f"the volatility's likelihood: {self._estimate.optimum.message}"
        if self._estimate.on_corner:
            yield (
                "the volatility's likelihood peaks where the variance touches one of its limits, "
                "so only the bootstrap gives standard errors"
            )
        elif lacking := [name for name in NAMES if name not in fixed and errors[name] is None]:
            yield f"on a bound or not identified, so without a standard error: {', '.join(lacking)}"
        if "gamma" not in fixed and values[VOL.gamma] == 0 and abs(values[VOL.theta]) < 0.05:
            yield "gamma is 0: these returns show no clustering of volatility, and a1 means little"
        squares = self._returns**2
        if len(squares) >= 1000 and squares.max() > _OUTLIER_SHARE * squares.sum():
            yield (
                f"one return is {squares.max() / squares.sum():.0%} of the sum of squares and "
                "sways the fit; if it is a bad print, remove it from the training data"
            )


def with_horizon_risk(
    result: ECOGARCHResult[Fitted], events: Floats, request: Request
) -> ECOGARCHResult[Fitted]:
    """Add to a fit how its volatility scales to each of the request's horizons."""
    if not result.n_estimated:
        note = "every parameter is fixed, so the risk is scaled by the square root of time"
        return replace(result, notes=(*result.notes, note))

    rates = kernels.trace_fields(result.model.build_filter(Request()), events)["volatility"] ** 2
    seasons = events[:, EVENT.next_return_season] ** 2 / events[:, EVENT.next_season]
    fitted = [horizons.calibrate(events, rates, seasons, seconds) for seconds in request.horizons]
    notes = result.notes
    if scaled := [n for n, each in zip(request.horizon_names, fitted, strict=True) if not each]:
        notes += (
            f"too few training data to fit the risk over {', '.join(scaled)}; "
            "it is scaled by the square root of time",
        )
    model = result.model.with_settings(horizon_risk=tuple(filter(None, fitted)))
    return replace(result, model=model, notes=notes)


def _require_moves(returns: Floats) -> None:
    if len(returns) < FEWEST_SPELLS:
        raise FitError(f"only {len(returns)} returns; a fit needs at least {FEWEST_SPELLS}")
    if (moves := np.count_nonzero(returns)) < _FEWEST_MOVES:
        raise FitError(
            f"the price moves {moves} times in {len(returns):,} events; a volatility fit needs at "
            f"least {_FEWEST_MOVES} moves, so use more data"
        )
    if np.mean(returns**2) < SMALLEST_SQUARE:
        raise FitError("the returns are too small to fit; give them as changes of the log price")
