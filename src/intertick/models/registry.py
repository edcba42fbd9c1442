"""The one place that names the models."""

from importlib import import_module
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny

from intertick.errors import InputError, quoted
from intertick.models.base import Model
from intertick.schema import suggest

# The kind is also the module's name. It is imported on first use, to keep start-up quick.
CLASS_NAMES: dict[str, str] = {
    "acd": "ACD",
    "auto": "Auto",
    "ecogarch": "ECOGARCH",
    "fhmd": "FHMD",
    "hazard": "Hazard",
    "msmd": "MSMD",
    "pacd": "PACD",
    "sacph": "SACPH",
}


def model_class(kind: Any) -> type[Model]:
    if not isinstance(kind, str) or kind not in CLASS_NAMES:
        raise InputError(f"unknown model kind {quoted(kind)}; {suggest(kind, [*CLASS_NAMES])}")
    return getattr(import_module(f"intertick.models.{kind}"), CLASS_NAMES[kind])


def build_model(settings: Any) -> Model:
    """The model that a config's or a model file's table describes."""
    if isinstance(settings, Model):
        return settings
    if not isinstance(settings, dict) or "kind" not in settings:
        raise InputError('expected a table with a kind, as in { kind = "acd" }')
    return model_class(settings["kind"])(**settings)


AnyModel = Annotated[SerializeAsAny[Model], BeforeValidator(build_model)]
