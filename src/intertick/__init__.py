"""Tick-by-tick forecasts of market durations and volatility.

The names in `__all__` and in `intertick.models` and `intertick.testing` are public;
the other modules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from intertick.errors import FitError, InputError, IntertickError
from intertick.version import __version__ as __version__

if TYPE_CHECKING:
    from intertick import models, testing
    from intertick.engine.config import Config, load_config
    from intertick.engine.engine import Engine
    from intertick.engine.fitting.all_symbols import fit
    from intertick.engine.fitting.durations import durations
    from intertick.engine.live.records import Forecast
    from intertick.engine.model_file import ModelFile, load_models
    from intertick.engine.simulation import simulate
    from intertick.estimation.fourier import fourier_terms
    from intertick.estimation.result import FitResult
    from intertick.evaluation.backtest.backtesting import backtest
    from intertick.evaluation.backtest.result import Backtest
    from intertick.evaluation.evaluating import evaluate
    from intertick.evaluation.result import Evaluation
    from intertick.events.seasonality import diurnal_pattern
    from intertick.models.comparison import compare
    from intertick.ticks.files.reading import read_ticks
    from intertick.ticks.tick import Tick

__all__ = [
    "Backtest",
    "Config",
    "Engine",
    "Evaluation",
    "FitError",
    "FitResult",
    "Forecast",
    "InputError",
    "IntertickError",
    "ModelFile",
    "Tick",
    "backtest",
    "compare",
    "diurnal_pattern",
    "durations",
    "evaluate",
    "fit",
    "fourier_terms",
    "load_config",
    "load_models",
    "models",
    "read_ticks",
    "simulate",
    "testing",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "Backtest": "evaluation.backtest.result",
    "Config": "engine.config",
    "Engine": "engine.engine",
    "FitResult": "estimation.result",
    "Evaluation": "evaluation.result",
    "Forecast": "engine.live.records",
    "ModelFile": "engine.model_file",
    "Tick": "ticks.tick",
    "backtest": "evaluation.backtest.backtesting",
    "compare": "models.comparison",
    "diurnal_pattern": "events.seasonality",
    "durations": "engine.fitting.durations",
    "evaluate": "evaluation.evaluating",
    "fit": "engine.fitting.all_symbols",
    "fourier_terms": "estimation.fourier",
    "load_config": "engine.config",
    "load_models": "engine.model_file",
    "read_ticks": "ticks.files.reading",
    "simulate": "engine.simulation",
}


def _import_on_first_use(name: str) -> Any:
    if name in ("models", "testing"):
        return import_module(f"intertick.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'intertick' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"intertick.{_HOMES[name]}"), name)
    return globals()[name]


# Type checkers do not see this, so they catch a wrong name.
if not TYPE_CHECKING:
    __getattr__ = _import_on_first_use


def __dir__() -> list[str]:
    return __all__
