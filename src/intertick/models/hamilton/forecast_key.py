"""FHMD's key `forecast` has the name of every model's method, so its attribute is both."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from intertick.models.hamilton.model import HamiltonModel


class _CallableText(str):
    method: Callable[..., Any]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.method(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


class _KeyAndMethod(property):
    def __get__(self, model: Any, owner: Any = None) -> Any:
        # On the class it must be absent, or pydantic would take it for the key's default.
        if model is None:
            raise AttributeError("forecast")
        value = _CallableText(vars(model)["forecast"])
        value.method = partial(HamiltonModel.forecast, model)
        return value


class WithForecastKey(HamiltonModel):
    if TYPE_CHECKING:
        forecast: Any = "filter"
    else:
        forecast = _KeyAndMethod()
