"""What every model provides."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, ValidationError, field_validator, model_validator

from intertick.errors import InputError
from intertick.estimation.parameters import Parameter, ParameterSpace, Params
from intertick.estimation.result import FitResult
from intertick.estimation.spells import Spells, checked_values
from intertick.models.driver import draw_series, trace
from intertick.models.filter import Filter, Request
from intertick.numerics.jit import Floats
from intertick.schema import Validated, checked_count, explain


class Model(Validated):
    """A recursion and its settings: the keys of a config's `model` table.

    `params` fixes some or all parameters. Fitting returns a copy with all of them filled in, and
    the model file stores that copy, so fixed and fitted models behave alike. A subclass adds a
    public `fit` on plain arrays. Methods with an underscore are the engine's.
    """

    kind: str
    params: Params = Field(default_factory=dict)

    # Which data it can take: durations, bars' measures, censored durations.
    _takes: ClassVar[frozenset[str]] = frozenset({"durations"})
    # Whether it reads the event's RETURN. If so, the forecaster's seasonality also fits a curve of
    # absolute returns, and clocks use the mid quote by default where there is one.
    _models_returns: ClassVar[bool] = False
    # Settings that the conformance suite runs, each quick to fit on a few thousand events.
    _examples: ClassVar[tuple[dict[str, Any], ...]] = ({},)
    # Settings that `kind = "auto"` tries.
    _candidates: ClassVar[tuple[dict[str, Any], ...]] = ()

    def __init__(self, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    @field_validator("params")
    @classmethod
    def _as_plain_data(cls, params: Params) -> Params:
        return {name: _plain(value) for name, value in params.items()}

    @model_validator(mode="after")
    def _check_params(self) -> Self:
        self._space()
        return self

    def predict(self, values: ArrayLike) -> Floats:
        """The mean of each value given those before it, on a plain series with no seasonality."""
        series = checked_values(values, allow_zero="bars" in self._takes, estimate=False)
        events = Spells.from_values(series).events
        return trace(self._filter(Request()), events, np.empty(0))[0][:-1]

    def simulate(self, n: int, seed: int | None = None) -> Any:
        """Draw `n` durations from a model whose parameters are all given."""
        levels = np.random.default_rng(seed).uniform(1e-300, 1.0, checked_count(n, "n"))
        return draw_series(self._filter(Request()), levels)

    @abstractmethod
    def _parameters(self) -> Sequence[Parameter]:
        """The names, shapes and valid ranges of the parameters, given the settings."""

    @abstractmethod
    def _fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        """Fit to a clock's events. Raises FitError, with the reason, when that cannot be done."""

    @abstractmethod
    def _filter(self, request: Request) -> Filter:
        """Pack a fully specified model for the engine. Raises InputError if it is not usable."""

    def _describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        """The parts of a filter's state that users may want, for `Engine.state`."""
        return {}

    def _space(self) -> ParameterSpace:
        return ParameterSpace(self._parameters(), self.params)

    def _values(self) -> dict[str, Floats]:
        """Every parameter as an array of its declared shape."""
        space = self._space()
        if space.missing:
            raise InputError(
                f"the {self.kind} model lacks {', '.join(space.missing)}; "
                "give them in params, or use the `model` of a fit's result"
            )
        return {p.name: p.checked(self.params.get(p.name, [])) for p in space.parameters}

    def _with(self, **changes: Any) -> Self:
        """A validated copy with some settings changed."""
        return type(self)(**{**self.model_dump(), **changes})


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
