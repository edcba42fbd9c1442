"""The hazard model as users call it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

from intertick.estimation.result import FitResult
from intertick.estimation.spells import Spells
from intertick.models.filter import Request
from intertick.models.hazard import fitting
from intertick.models.hazard.settings import Settings


class Hazard(Settings):
    """For each bin of durations, P(the spell ends in it | it got there), from the recent events.

    Fitted to ticks, it also uses sizes, prices and the time of day. `fit` on a plain series has
    only the durations.

    Args:
        bounds: The edges between the bins, as spans or seconds, or how many to place at training
            quantiles. A forecaster's horizons are added to them.
        hidden: How many hidden units; 0 leaves a logistic regression for each bin.
        adapt: Scales how fast the model keeps learning from the spells that it sees; 0 freezes it.
        strength: Scales the prior's width on the weights. By default it is chosen from the data.
        scales: What is typical of each feature. A fit fills it in.
        ends: The law inside the first and the last bin. A fit fills it in.
        reversion: How later spells' means follow from the next one's. A fit fills it in.
        params: Fixed weights, which need the bounds as a list.

    Examples:
        >>> model = it.models.Hazard(bounds=(0.5, 1.0, 2.0), hidden=0).fit(durations).model
        >>> model.bounds, model.predict(durations).shape
        ((0.5, 1.0, 2.0), (5000,))
    """

    examples = ({}, {"bounds": 4, "hidden": 0, "adapt": 0.0})
    _candidates = ({},)

    if TYPE_CHECKING:  # the fields hold tuples, but take any sequence

        def __init__(
            self, *, bounds: int | Sequence[str | float] = ..., **settings: Any
        ) -> None: ...

    def fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        return fitting.fit(self, spells, request)
