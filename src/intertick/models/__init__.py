"""The models, and the base types for writing another.

Each model also fits plain arrays: `intertick.models.ACD().fit(durations)`.
docs/adding-a-model.md shows how to add one from a package of your own.
"""

from typing import TYPE_CHECKING, Any

from intertick.estimation.parameters import Parameter
from intertick.estimation.spells import EVENT, Spells
from intertick.models.base import Model
from intertick.models.filter import Filter, Kernels, Request
from intertick.models.registry import BUILT_IN, model_class, register
from intertick.numerics.jit import kernel
from intertick.numerics.layout import Layout, part

__all__ = [
    "ACD",
    "ECOGARCH",
    "EVENT",
    "FHMD",
    "MSMD",
    "PACD",
    "SACPH",
    "Auto",
    "Filter",
    "Hazard",
    "Kernels",
    "Layout",
    "Model",
    "Parameter",
    "Request",
    "Risk",
    "Spells",
    "kernel",
    "part",
    "register",
]

if TYPE_CHECKING:
    from intertick.models.acd.model import ACD
    from intertick.models.auto import Auto
    from intertick.models.ecogarch.model import ECOGARCH
    from intertick.models.hamilton.fhmd import FHMD
    from intertick.models.hamilton.msmd import MSMD
    from intertick.models.hazard.model import Hazard
    from intertick.models.pacd.model import PACD
    from intertick.models.risk.model import Risk
    from intertick.models.sacph.model import SACPH
else:
    # A model is imported on first use. Type checkers do not see this, so they catch a wrong name.
    def __getattr__(name: str) -> Any:
        for kind, (_, class_name) in BUILT_IN.items():
            if name == class_name:
                return model_class(kind)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
