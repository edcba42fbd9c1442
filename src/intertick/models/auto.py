"""`kind = "auto"`: the candidate that best forecasts the last part of the training data."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from intertick.errors import FitError, InputError
from intertick.estimation.parameters import Parameter
from intertick.estimation.result import FitResult, with_series
from intertick.estimation.spells import EVENT, Spells, checked_values
from intertick.models.base import Model
from intertick.models.filter import Filter, Request
from intertick.models.registry import BUILT_IN, AnyModel, model_class
from intertick.models.series import trace
from intertick.numerics.jit import Floats

_SCORED_BINS = 10
_LOWEST_PROBABILITY = 1e-12


class Auto(Model):
    """Fits each candidate on the earlier events, scores it on the rest, and refits the winner.

    Durations are scored by the mean log probability of their bin, the bins being the training
    deciles and the horizons. Bars are scored by minus the QLIKE of their mean.

    Args:
        candidates: The models to try. By default a few settings of each built-in model that takes
            the clock's events.
        holdout: The share of the events, at the end, on which they are scored.
        params: Must be empty. Fix parameters in the candidates.

    Examples:
        >>> candidates = [it.models.ACD(), it.models.ACD(innovation="lognormal")]
        >>> it.models.Auto(candidates=candidates).fit(durations).model.innovation
        'exponential'
    """

    kind: Literal["auto"] = "auto"
    candidates: Annotated[tuple[AnyModel, ...], Field(min_length=1, max_length=64)] | None = None
    holdout: float = Field(default=0.25, ge=0.05, le=0.5)

    takes: ClassVar[frozenset[str]] = frozenset({"durations", "bars", "censored"})
    examples: ClassVar[tuple[dict[str, Any], ...]] = (
        {"candidates": [{"kind": "acd"}, {"kind": "sacph"}]},
    )

    if TYPE_CHECKING:  # the fields hold tuples, but take any sequence

        def __init__(
            self, *, candidates: Sequence[Model | dict[str, Any]] | None = ..., **settings: Any
        ) -> None: ...

    @field_validator("candidates")
    @classmethod
    def _share_a_clock(cls, models: tuple[Model, ...] | None) -> tuple[Model, ...] | None:
        for model in models or ():
            if model.kind == "auto" or model.reads_returns or "prices" in model.takes:
                raise ValueError(f"{model.kind} cannot be a candidate; give it its own forecaster")
        return models

    def fit(self, durations: ArrayLike) -> FitResult[Any]:
        """Choose among the candidates on a plain series.

        Args:
            durations: Consecutive durations in seconds, each above zero.

        Returns:
            The winner's fit on all the durations. Its `statistics` hold every candidate's score.
        """
        series = checked_values(durations)
        spells, request = Spells.from_values(series), Request()
        models = self._suitable(spells, request)
        reason = "its seasons need times, which auto takes only from ticks"
        dropped = [f"{model.kind}: {reason}" for model in models if model._needs_times()]
        timeless = [model for model in models if not model._needs_times()]
        return with_series(self._choose(timeless, dropped, spells, request), series)

    def parameters(self) -> Sequence[Parameter]:
        if self.params:
            raise InputError("auto has no parameters; put them in its candidates")
        return ()

    def build_filter(self, request: Request) -> Filter:
        raise InputError("auto forecasts nothing by itself; use the `model` of a fit's result")

    def fit_spells(self, spells: Spells, request: Request) -> FitResult[Any]:
        models, dropped = self._suitable(spells, request), []
        others = [model for model in models if model.kind != "acd"]
        # Configs from before the ACD took censored spells keep their winners.
        if _is_censored(spells) and len(others) < len(models):
            reason = "acd: auto does not try it on censored spells; give it its own forecaster"
            models, dropped = others, [reason] if self.candidates else []
        return self._choose(models, dropped, spells, request)

    def _choose(
        self, models: list[Model], dropped: list[str], spells: Spells, request: Request
    ) -> FitResult[Any]:
        split = max(int(len(spells.events) * (1 - self.holdout)), 1)
        earlier, scored = Spells(spells.events[:split], spells.hours), []
        for candidate in models:
            try:
                trial = _converged(candidate, earlier, request)
                scored.append((_score(trial.model, spells, split, request), trial.title, candidate))
            except (FitError, InputError) as error:
                dropped.append(f"{candidate.kind}: {error}")
        scored.sort(key=lambda entry: -entry[0])
        for _, title, candidate in scored:
            try:
                result = _converged(candidate, spells, request)
            except FitError as error:
                dropped.append(f"{title}: {error}")
                continue
            scores = {f"holdout score of {name}": score for score, name, _ in scored}
            choice = f"chosen from {len(scored)} on the last {self.holdout:.0%} of the events"
            return dataclasses.replace(
                result,
                title=f"auto: {result.title}",
                statistics=result.statistics | scores,
                notes=(*result.notes, choice, *(f"left out {reason}" for reason in dropped)),
            )
        reasons = "; ".join(dict.fromkeys(dropped)) or "none takes this clock's events"
        raise FitError(f"no candidate could be fitted ({reasons})")

    def _suitable(self, spells: Spells, request: Request) -> list[Model]:
        data = "bars" if request.bars else "censored" if _is_censored(spells) else "durations"
        classes = map(model_class, BUILT_IN)
        models = self.candidates or [cls(**each) for cls in classes for each in cls._candidates]
        return [model for model in models if data in model.takes]


def _is_censored(spells: Spells) -> bool:
    return bool((spells.column(EVENT.lower) < spells.column(EVENT.upper)).any())


def _converged(model: Model, spells: Spells, request: Request) -> FitResult[Any]:
    result = model.fit_spells(spells, request)
    if not result.converged:
        raise FitError(f"{result.title} did not converge")
    return result


def _score(model: Model, spells: Spells, split: int, request: Request) -> float:
    edges = np.empty(0) if request.bars else _edges(Spells(spells.events[:split]), request)
    means, log_survivors = trace(model.build_filter(request), spells.events, edges)
    rows = split + np.flatnonzero(spells.closed[split:])
    if not len(rows):
        raise FitError("no spell ends in the held-out events")
    ended = spells.events[rows]
    if request.bars:
        losses = np.log(means[rows - 1]) + ended[:, EVENT.value] / means[rows - 1]
    else:
        survivors = np.pad(
            np.exp(log_survivors[rows - 1]), [(0, 0), (1, 1)], constant_values=(1, 0)
        )
        first, last = (np.searchsorted(edges, ended[:, end]) for end in (EVENT.lower, EVENT.upper))
        each = np.arange(len(rows))
        probabilities = survivors[each, first] - survivors[each, last + 1]
        losses = -np.log(np.maximum(probabilities, _LOWEST_PROBABILITY))
    if not np.isfinite(losses).all():
        raise FitError("its held-out forecasts are not finite")
    return -float(losses.mean())


def _edges(spells: Spells, request: Request) -> Floats:
    """Deciles, moved between two observed values so that no law is blamed for the time grid."""
    values = spells.column(EVENT.value)
    distinct = np.unique(values)
    deciles = np.quantile(values, np.arange(1, _SCORED_BINS) / _SCORED_BINS, method="lower")
    above = distinct[np.minimum(np.searchsorted(distinct, deciles) + 1, len(distinct) - 1)]
    return np.unique([*(deciles + above) / 2, *request.horizons])
