"""What every model provides."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from intertick.errors import InputError
from intertick.estimation.arrays import as_floats
from intertick.estimation.parameters import Parameter, ParameterSpace, Params
from intertick.estimation.result import FitResult, with_series
from intertick.estimation.spells import EVENT, Spells, checked_values
from intertick.models.filter import Filter, Request
from intertick.models.series import chances, draw_series, means_ahead, trace, transforms
from intertick.numerics.jit import Floats
from intertick.schema import Validated, as_input_errors, checked_count

_LONGEST_SHOWN = 1000


class Model(Validated):
    """The base of every model: a recursion and its settings, which never change once made.

    A subclass is a pydantic model whose fields are the keys of a config's `model` table. It gives
    `kind` a default and defines `parameters`, `fit_spells` and `build_filter`. A fit returns a copy
    with every parameter filled in, and the model file stores that copy's fields, so a model with
    fixed parameters and a fitted one behave alike. docs/adding-a-model.md has an example.

    Args:
        kind: The model's name in configs and model files.
        params: Values for some or all of the parameters. A fit estimates the rest.

    Attributes:
        takes: The data that the class can model: any of "durations", "bars" and "censored"; or
            "prices", if it forecasts returns alone.
        reads_returns: Whether it reads an event's `log_return`. If so, seasonality also fits a
            curve of absolute returns, and clocks follow the mid quote where there is one.
        examples: Settings for `intertick.testing.check_model`, each quick to fit on a few
            thousand events. A class that lists none of its own is checked with its defaults.

    Raises:
        InputError: If a setting or a parameter is unknown or out of range.
    """

    kind: str
    params: Params = Field(default_factory=dict)

    takes: ClassVar[frozenset[str]] = frozenset({"durations"})
    reads_returns: ClassVar[bool] = False
    examples: ClassVar[tuple[dict[str, Any], ...]] = ({},)
    # Settings that `kind = "auto"` tries by default. Only built-in models are asked, so that a
    # config means the same whatever else is installed.
    _candidates: ClassVar[tuple[dict[str, Any], ...]] = ()
    # What a fit is read as from a model file, so that it has the same tests as a fresh one.
    _result_class: ClassVar[type[FitResult[Any]]] = FitResult
    # If so, the number of its parameters says little of how freely it fits.
    _shrinks_weights: ClassVar[bool] = False

    def __init__(self, /, **settings: Any) -> None:
        with as_input_errors():
            super().__init__(**settings)

    @field_validator("params")
    @classmethod
    def _as_plain_data(cls, params: Params) -> Params:
        return {name: _plain(value) for name, value in params.items()}

    @model_validator(mode="after")
    def _check_params(self) -> Self:
        self._space()
        return self

    def fit(self, durations: ArrayLike) -> FitResult[Self]:
        """Estimate, from a plain series, the parameters that `params` leaves free.

        Args:
            durations: Consecutive durations, each above zero: seconds, or timedeltas.

        Returns:
            The estimates. Its `model` is ready to predict and simulate.

        Raises:
            FitError: If the durations are too few, all equal, or not valid.
        """
        self._check_takes_series()
        series = checked_values(durations, estimate=bool(self._space().missing))
        return with_series(self.fit_spells(Spells.from_values(series), Request()), series)

    def predict(self, values: ArrayLike) -> Floats:
        """Give a series' fitted values. For the values that come after it, see `forecast`.

        This and the four methods below need a model whose parameters are all given, and know no
        seasonality.

        Args:
            values: Consecutive durations, or bars' measures.

        Returns:
            The mean of each value, given those before it. The last is that of the last value.
        """
        return trace(self.build_filter(Request()), self._as_events(values), np.empty(0))[0][:-1]

    def forecast(self, values: ArrayLike, steps: int = 1) -> Floats:
        """Forecast the values that follow a series.

        Args:
            values: The series so far.
            steps: How many values to forecast, at most 1,000.

        Returns:
            The mean of each of the next `steps` values; NaN where it is infinite.
        """
        return means_ahead(self.build_filter, self._as_events(values), steps)

    def probabilities(
        self, durations: ArrayLike, horizons: ArrayLike, *, ahead: bool = False
    ) -> Floats:
        """Give each spell's chance of ending within each horizon, given the spells before it.

        Args:
            durations: Consecutive durations in seconds.
            horizons: Seconds, timedeltas, or spans such as "1h".
            ahead: Add a last row, for the spell that follows the series.

        Returns:
            A row for each spell, and a column for each horizon.
        """
        return chances(self.build_filter(Request()), self._as_events(durations), horizons, ahead)

    def residuals(self, durations: ArrayLike) -> Floats:
        """Compute the residuals, which under a right model have mean 1 and are uncorrelated.

        Args:
            durations: Consecutive durations in seconds.

        Returns:
            Each duration over its mean, given those before it.
        """
        return self._as_events(durations)[1:, EVENT.value] / self.predict(durations)

    def pit(self, durations: ArrayLike) -> Floats:
        """Compute the probability integral transforms, which are uniform under a right model.

        Args:
            durations: Consecutive durations in seconds.

        Returns:
            For each, the chance that its forecast gave to a duration no longer than it.
        """
        return transforms(self.build_filter(Request()), self._as_events(durations))

    def simulate(self, n: int, seed: int | None = None) -> Any:
        """Draw from a model whose parameters are all given.

        Args:
            n: How many durations to draw.
            seed: Makes the draws repeatable.

        Returns:
            An array of consecutive durations.
        """
        self._check_takes_series()
        levels = np.random.default_rng(seed).uniform(1e-300, 1.0, checked_count(n, "n"))
        return draw_series(self.build_filter(Request()), levels)

    @abstractmethod
    def parameters(self) -> Sequence[Parameter]:
        """List the parameters, which may depend on the settings. `params` is checked against it.

        Returns:
            Each parameter's name, shape and valid range.
        """

    @abstractmethod
    def fit_spells(self, spells: Spells, request: Request) -> FitResult[Self]:
        """Fit to one symbol's events. `intertick.fit` calls this, from several threads at once.

        Args:
            spells: The events of the forecaster's clock, with their seasonal factors.
            request: What the forecaster publishes.

        Returns:
            The estimates. Its `model` has every parameter in `params`, and whatever else was
            learned in other fields. Fitting that model again must change nothing.

        Raises:
            FitError: With the reason, if these events cannot be fitted.
        """

    @abstractmethod
    def build_filter(self, request: Request) -> Filter:
        """Pack a model whose parameters are all given, for the engine.

        Args:
            request: What the forecaster publishes.

        Returns:
            The kernels, their parameters and the size of their state.

        Raises:
            InputError: If the model cannot run, as when a parameter is missing.
        """

    def describe_state(self, theta: Floats, state: Floats) -> dict[str, Any]:
        """Name the parts of a filter's state that users may want, for `Engine.state`.

        Args:
            theta: The filter's packed parameters.
            state: A copy of one symbol's state.

        Returns:
            Values by name; by default none.
        """
        return {}

    def parameter_values(self) -> dict[str, Floats]:
        """Give every parameter's value.

        Returns:
            For each name, an array of the parameter's shape.

        Raises:
            InputError: If `params` lacks any of them.
        """
        space = self._space()
        if space.missing:
            raise InputError(
                f"the {self.kind} model lacks {', '.join(space.missing)}; "
                "give them in params, or use the `model` of a fit's result"
            )
        return {p.name: p.checked(self.params.get(p.name, [])) for p in space.parameters}

    def with_settings(self, **changes: Any) -> Self:
        """Copy the model with some settings replaced.

        Args:
            **changes: New values for its fields. `params` is replaced whole.

        Returns:
            A checked model of the same class.
        """
        return type(self)(**{**self.model_dump(), **changes})

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """A network's weights would fill a notebook's page."""
        for name, value in super().__repr_args__():
            yield name, _LeftOut() if len(repr(value)) > _LONGEST_SHOWN else value

    def _needs_times(self) -> bool:
        """Whether its settings make no sense on a series that has no weekdays or times of day."""
        return False

    def _as_events(self, values: ArrayLike) -> Floats:
        self._check_takes_series()
        series = checked_values(values, allow_zero="bars" in self.takes, estimate=False)
        return Spells.from_values(series).events

    def _check_takes_series(self) -> None:
        if "prices" in self.takes:
            raise InputError(
                f"the {self.kind} model works on ticks, not on a plain series; name it in a "
                "config, and use intertick.fit and intertick.Engine"
            )

    def _space(self) -> ParameterSpace:
        return ParameterSpace(self.parameters(), self.params)


class _LeftOut:
    def __repr__(self) -> str:
        return "..."


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        return as_floats(value, "params").tolist()
    return value.tolist() if hasattr(value, "tolist") else value
