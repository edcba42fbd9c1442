"""Pairing the record that was in force at each origin with the return that followed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from intertick.engine.fitting.risk_baseline import RiskHorizon, Tail
from intertick.evaluation.histogram import Forecasts
from intertick.evaluation.risk.rivals import Rivals
from intertick.events.price_path import PricePath
from intertick.numerics.jit import Floats, Ints
from intertick.schema import SECOND


@dataclass(frozen=True)
class RiskOutcomes:
    """One forecaster's horizon for one symbol. Each array has a value for every origin."""

    horizon: RiskHorizon
    overlap: int  # origins fewer than this apart share part of their horizon
    time: Ints
    ends: Ints  # when each horizon does
    day_fraction: Floats
    price: Floats
    returns: Floats  # NaN where the origin is not scored
    published: dict[str, Floats]
    rivals: Rivals | None

    @property
    def scored(self) -> np.ndarray:
        return ~np.isnan(self.returns)

    @property
    def variance(self) -> Floats:
        return self.published[f"sd_{self.horizon.name}"] ** 2

    @property
    def constant(self) -> Forecasts:
        return self.rivals.constant if self.rivals else np.nan

    @property
    def average(self) -> Floats:
        return self.rivals.average if self.rivals else self.returns * np.nan

    def qlike(self, variance: Floats | float) -> Floats:
        return np.log(variance) + self.returns**2 / variance

    def loss(self, name: str, variance: Floats | float) -> Floats:
        if name == "qlike":
            return self.qlike(variance)
        return np.abs(self.returns**2 - variance) ** (2 if name == "mse" else 1)

    def beyond(self, tail: Tail, limit: Floats | float | None = None) -> Floats:
        """By how much each return passed the published limit, or another; negative if it held."""
        return tail.sign * self.returns - (self.published[tail.field] if limit is None else limit)

    def breaches(self, tail: Tail, limit: Floats | float | None = None) -> Floats:
        """1 or 0, and NaN where the origin is not scored."""
        return np.heaviside(self.beyond(tail, limit), 0.0)

    def rival_limits(self, tail: Tail) -> tuple[Forecasts, Floats]:
        """The constant's value at risk, and the moving average's."""
        return self.rivals.limits[tail.name] if self.rivals else (np.nan, self.average)


def pair_with_returns(
    path: PricePath,
    records: pl.DataFrame,
    horizons: Sequence[RiskHorizon],
    rivals_of: Callable[[RiskHorizon, slice], Rivals | None],
    start: int,
) -> Iterator[RiskOutcomes]:
    """For each horizon that has an origin to score from `start` on."""
    if records.is_empty():
        return
    times = records["time"].to_physical().to_numpy()
    window = slice(int(np.searchsorted(path.times, max(start, times[0]))), None)
    latest = np.searchsorted(times, path.times[window], "right") - 1
    for horizon in horizons:
        names = [f"sd_{horizon.name}"]
        names += [name for tail in horizon.tails for name in (tail.field, tail.shortfall) if name]
        names += ["history"] * ("history" in records.columns)
        published = {name: records[name].to_numpy()[latest] for name in names}
        returns = np.where(published[names[0]] > 0, path.returns(horizon.seconds)[window], np.nan)
        if np.isnan(returns).all():
            continue
        yield RiskOutcomes(
            horizon=horizon,
            overlap=max(-(-round(horizon.seconds * SECOND) // path.stride), 1),
            time=path.times[window],
            ends=path.ends(horizon.seconds)[window],
            day_fraction=path.day_fractions[window],
            price=path.prices[window],
            returns=returns,
            published=published,
            rivals=rivals_of(horizon, window),
        )


def joined(parts: Sequence[RiskOutcomes], path: PricePath) -> RiskOutcomes:
    """One horizon's outcomes under successive fits, on all the origins of the path."""
    places = [int(np.searchsorted(path.times, each.time[0])) for each in parts]

    def spread(values_of: Callable[[RiskOutcomes], Forecasts]) -> Floats:
        values = np.full(len(path.times), np.nan)
        for place, each in zip(places, parts, strict=True):
            values[place : place + len(each.time)] = values_of(each)
        return values

    def limits(tail: Tail) -> tuple[Forecasts, Floats]:
        return (
            spread(lambda each: each.rival_limits(tail)[0]),
            spread(lambda each: each.rival_limits(tail)[1]),
        )

    def published(name: str) -> Floats:
        return spread(lambda each: each.published[name])

    horizon, rivals = parts[0].horizon, None
    if any(each.rivals for each in parts):
        variances = spread(lambda each: each.constant), spread(lambda each: each.average)
        rivals = Rivals(*variances, {tail.name: limits(tail) for tail in horizon.tails})
    return RiskOutcomes(
        horizon=horizon,
        overlap=parts[0].overlap,
        time=path.times,
        ends=path.ends(horizon.seconds),
        day_fraction=path.day_fractions,
        price=spread(lambda each: each.price),
        returns=spread(lambda each: each.returns),
        published={name: published(name) for name in parts[0].published},
        rivals=rivals,
    )
