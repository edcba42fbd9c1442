"""From a `kind` to its class: the built-in models, registered ones, and installed packages' own.

A kind is only ever looked up. Nothing that a config or a model file names is imported.
"""

import inspect
import re
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, SerializeAsAny

from intertick.errors import InputError, quoted
from intertick.models.base import Model
from intertick.models.shared import SharedModel
from intertick.schema import suggest

ENTRY_POINT_GROUP = "intertick.models"
# Each kind's module and class. The module is imported on first use, to keep start-up quick.
BUILT_IN = {
    "acd": ("acd.model", "ACD"),
    "auto": ("auto", "Auto"),
    "ecogarch": ("ecogarch.model", "ECOGARCH"),
    "fhmd": ("hamilton.fhmd", "FHMD"),
    "hazard": ("hazard.model", "Hazard"),
    "msmd": ("hamilton.msmd", "MSMD"),
    "pacd": ("pacd.model", "PACD"),
    "risk": ("risk.model", "Risk"),
    "sacph": ("sacph.model", "SACPH"),
}
# The kinds that take `shared = true`, and the classes of their shared fits.
SHARED = {
    "hazard": ("hazard.shared.model", "SharedHazard"),
    "risk": ("risk.shared.model", "SharedRisk"),
}

ModelClass = TypeVar("ModelClass", bound=type[Model])

_KIND = re.compile(r"[A-Za-z][A-Za-z0-9_.-]{0,63}")
_HOW_TO_NAME = 'as in kind: Literal["my_model"] = "my_model"'
_registered: dict[str, type[Model]] = {}


def register(model: ModelClass) -> ModelClass:
    """Let configs and model files in this process use a model of your own.

    The commands and the service are other processes. They find a model through an entry point in
    the group "intertick.models", which also makes this call needless.

    Args:
        model: A subclass of `Model`, or of a built-in model, with a `kind` of its own.

    Returns:
        The same class, so that this can be its decorator.

    Raises:
        InputError: If the class is not a complete model, or another class has its kind. A class
            that is defined again, as in a notebook, replaces its earlier self.

    Examples:
        >>> from typing import Literal
        >>> @it.models.register
        ... class WeibullACD(it.models.ACD):
        ...     kind: Literal["weibull_acd"] = "weibull_acd"
        ...     innovation: Literal["weibull"] = "weibull"
        >>> forecaster = {"name": "f", "clock": {"kind": "trade"}, "model": {"kind": "weibull_acd"}}
        >>> type(it.Config(forecaster=[forecaster]).forecasters[0].model).__name__
        'WeibullACD'
    """
    kind = _checked_kind(model)
    holder = model_class(kind) if kind in BUILT_IN else _registered.get(kind)
    if holder and holder is not model and (kind in BUILT_IN or _name(holder) != _name(model)):
        raise InputError(
            f"{model.__name__} has the kind {quoted(kind)}, which belongs to {_name(holder)}; "
            f"give it a kind of its own, {_HOW_TO_NAME}"
        )
    _registered[kind] = model
    return model


def is_known(kind: str) -> bool:
    return kind in BUILT_IN or kind in _registered or bool(_entry_points(kind))


def model_class(kind: Any) -> type[Model]:
    if not isinstance(kind, str) or not is_known(kind):
        kinds = sorted({*BUILT_IN, *_registered, *entry_points(group=ENTRY_POINT_GROUP).names})
        raise InputError(
            f"unknown model kind {quoted(kind)}; {suggest(kind, kinds)} "
            "(a kind from another package needs that package installed)"
        )
    if kind in BUILT_IN:
        return _imported(*BUILT_IN[kind])
    return _registered.get(kind) or _load(kind)


def shared_class(kind: Any) -> type[SharedModel]:
    if not isinstance(kind, str) or kind not in SHARED:
        raise InputError(
            f"shared = true needs a model of kind {' or '.join(SHARED)}, not {quoted(kind)}, whose "
            "parameters belong to one symbol"
        )
    return _imported(*SHARED[kind])


def _imported(module: str, name: str) -> Any:
    return getattr(import_module(f"intertick.models.{module}"), name)


def package_of(kind: str) -> str | None:
    """The installed package that provides a kind, if there is one."""
    providers = [] if kind in BUILT_IN else _entry_points(kind)
    return _package(providers[0]) if providers else None


def check_registered(model: type[Model]) -> None:
    """Raise unless this is the class that its kind stands for, since only the kind is stored."""
    kind = _checked_kind(model)
    if not is_known(kind):
        raise InputError(
            f"{model.__name__} is not registered; "
            f"call intertick.models.register({model.__name__}) first"
        )
    if (holder := model_class(kind)) is not model:
        raise InputError(
            f"{model.__name__} has the kind {quoted(kind)}, so it would be stored and run as "
            f"{_name(holder)}. Give it a kind of its own, {_HOW_TO_NAME}, and call "
            f"intertick.models.register({model.__name__})"
        )


def build_model(settings: Any) -> Model:
    """The model that a config's or a model file's table describes."""
    if isinstance(settings, Model):
        check_registered(type(settings))
        return settings
    if isinstance(settings, type) and issubclass(settings, Model):
        raise InputError(f"expected a model, not its class; write {settings.__name__}()")
    if not isinstance(settings, dict) or "kind" not in settings:
        raise InputError('expected a table with a kind, as in { kind = "acd" }')
    return model_class(settings["kind"])(**settings)


def _build_shared(settings: Any) -> Any:
    is_table = isinstance(settings, dict)
    return shared_class(settings.get("kind"))(**settings) if is_table else settings


AnyModel = Annotated[SerializeAsAny[Model], BeforeValidator(build_model)]
AnySharedModel = Annotated[SerializeAsAny[SharedModel], BeforeValidator(_build_shared)]


def _entry_points(kind: str) -> list[EntryPoint]:
    return list(entry_points(group=ENTRY_POINT_GROUP, name=kind))


def _load(kind: str) -> type[Model]:
    entry, *others = _entry_points(kind)
    if others:
        packages = " and ".join(sorted(quoted(_package(each)) for each in (entry, *others)))
        raise InputError(f"{packages} each provide the model kind {quoted(kind)}; keep only one")
    try:
        model = entry.load()
        if _checked_kind(model) != kind:
            raise InputError(f"its class has the kind {quoted(_checked_kind(model))}")
    except Exception as error:  # another package's code can raise anything
        problem = str(error) if isinstance(error, InputError) else repr(error)
        raise InputError(
            f"the package {quoted(_package(entry))} could not load the model kind {quoted(kind)}: "
            f"{problem}"
        ) from error
    return register(model)


def _checked_kind(model: Any) -> str:
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise InputError(f"expected a subclass of intertick.models.Model, not {quoted(model)}")
    if inspect.isabstract(model):
        lacking = ", ".join(sorted(model.__abstractmethods__))
        raise InputError(f"{model.__name__} does not define {lacking}")
    kind = model.model_fields["kind"].default
    if not isinstance(kind, str) or not _KIND.fullmatch(kind):
        raise InputError(
            f"{model.__name__} needs a kind of up to 64 letters, digits, _, - and ., {_HOW_TO_NAME}"
        )
    return kind


def _package(entry: EntryPoint) -> str | None:
    return entry.dist.name if entry.dist else None


def _name(model: type[Model]) -> str:
    return f"{model.__module__}.{model.__qualname__}"
