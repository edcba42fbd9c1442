"""What is checked: one model's settings, fitted to one kind of data from a simulated market."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import polars as pl

from intertick.engine.engine import Engine
from intertick.engine.fitting.all_symbols import collect_spells, fit
from intertick.engine.model_file import ModelFile
from intertick.errors import FitError, InputError, quoted
from intertick.models.base import Model
from intertick.models.filter import Filter, Request
from intertick.numerics.jit import Floats
from intertick.testing.market import NEW_YORK, market

# A clock for each kind of data that a model may take.
_CLOCKS = {
    "durations": {"kind": "trade"},
    "censored": {"kind": "price", "threshold": 0.04, "overnight": "censor"},
    "bars": {"kind": "bar", "interval": "10m"},
    "prices": {"kind": "trade"},
}


def require(condition: object, problem: str) -> None:
    """`assert`, but not removed by `python -O`."""
    if not condition:
        raise AssertionError(problem)


def require_close(what: str, found: float | None, expected: float | None, tolerance: float) -> None:
    if found is None or expected is None:
        require(found is expected, f"{what} is {found}, not {expected}")
    else:
        is_close = math.isclose(found, expected, rel_tol=tolerance, abs_tol=1e-12)
        require(is_close, f"{what} is {found:.9g}, not {expected:.9g}")


@cache
def _ticks() -> pl.DataFrame:
    return market(seed=7)


@dataclass(eq=False)
class Case:
    """The market has the symbols A and B, and the forecaster is named f."""

    model: Model
    data: str

    def __str__(self) -> str:
        settings = self.model.model_dump(exclude_defaults=True).items()
        shown = ", ".join(f"{key}={quoted(value, 40)}" for key, value in settings)
        return f"{type(self.model).__name__}({shown}) on {self.data}"

    @property
    def ticks(self) -> pl.DataFrame:
        return _ticks()

    @property
    def on_bars(self) -> bool:
        return self.data == "bars"

    @property
    def of_prices(self) -> bool:
        return self.data == "prices"

    @cached_property
    def models(self) -> ModelFile:
        forecaster = {
            "name": "f",
            "clock": _CLOCKS[self.data],
            "seasonality": {"kind": "ipi"},
            "model": self.model,
            "horizons": [] if self.on_bars else ["100ms", "10s", "1m", "1h"],
            "steps": [1, 2, 10],
        }
        try:
            models = fit(self.ticks, {"session": NEW_YORK, "forecaster": [forecaster]})
        except FitError as error:
            raise AssertionError(str(error)) from error
        require(not models.failures, f"a fit failed: {models.failures}")
        return models

    @cached_property
    def records(self) -> pl.DataFrame:
        """Those of all the ticks in one batch."""
        return Engine(self.models).process(self.ticks)["f"]

    @cached_property
    def events(self) -> Floats:
        """Symbol A's, as its fit saw them."""
        return collect_spells(self.ticks, self.models.config, "f")["A"].events

    @property
    def request(self) -> Request:
        return self.models.config.forecasters[0].request

    @cached_property
    def filter(self) -> Filter:
        """Symbol A's."""
        return self.models.result("A", "f").model.build_filter(self.request)


def cases_of(model: type[Model] | Model) -> Iterator[Case]:
    """The first example on each kind of data that the model takes, and the others on one."""
    examples = [model] if isinstance(model, Model) else _examples(model)
    kinds = [data for data in _CLOCKS if data in model.takes]
    if not examples or not kinds or len(kinds) < len(model.takes):
        raise InputError(f"a model needs `examples`, and `takes` from {', '.join(_CLOCKS)}")
    if "prices" in kinds and len(kinds) > 1:
        raise InputError('a model that takes "prices" can take nothing else')
    for number, example in enumerate(examples):
        for data in kinds[:1] if number else kinds:
            yield Case(example, data)


def _examples(model: type[Model]) -> list[Model]:
    """They are not inherited: a parent's would override the settings that make a subclass."""
    try:
        return [model(**settings) for settings in vars(model).get("examples", Model.examples)]
    except InputError as error:
        raise InputError(f"{model.__name__}.examples: {error}") from None
