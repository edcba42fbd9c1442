"""The models, each usable on plain arrays: `intertick.models.ACD().fit(durations)`."""

from typing import Any

from intertick.models.registry import CLASS_NAMES, model_class

__all__ = sorted(CLASS_NAMES.values())


def __getattr__(name: str) -> Any:
    for kind, class_name in CLASS_NAMES.items():
        if name == class_name:
            return model_class(kind)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
