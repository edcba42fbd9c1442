"""Every public class, method and function is documented, and the examples in it run."""

import dataclasses
import doctest
import inspect
import re
import typing

import pydantic
import pytest

import intertick as it
from intertick.engine.config import Forecaster
from intertick.engine.stored.fits import Failure
from intertick.evaluation.backtest.windows import Window
from intertick.events.cleaning import Cleaning
from intertick.events.seasonality import DiurnalPattern
from intertick.events.session import Session
from intertick.models.acd.result import ACDResult, RemainingACDTest
from intertick.models.ecogarch.fitted_volatility import FittedVolatility
from intertick.models.ecogarch.result import ECOGARCHResult
from intertick.models.pacd.result import PACDResult, WaldTest
from intertick.models.pacd.stationarity import Stationarity
from intertick.models.sacph.diagnostics import SerialTest
from intertick.models.sacph.result import SACPHResult
from tests.markets import FIXED_ACD, market

# Public calls return these, though no module exports them.
RETURNED = (
    *(Cleaning, DiurnalPattern, Failure, Forecaster, Session, Window),
    *(PACDResult, SACPHResult, SerialTest, Stationarity, WaldTest),
    *(ACDResult, RemainingACDTest),
    *(ECOGARCHResult, FittedVolatility),
)
MAIN = """
Config Engine Evaluation FitResult ModelFile Tick compare diurnal_pattern durations evaluate fit
load_config read_ticks simulate ACD Auto ECOGARCH FHMD Hazard MSMD PACD SACPH register check_model
"""
CONFIG = """
[session]
timezone = "America/New_York"
open = "09:30"
close = "16:00"

[[forecaster]]
name = "next_trade"
clock = { kind = "trade" }
model = { kind = "acd" }
"""


def public():
    modules = (it, it.models, it.testing)
    found = {name: getattr(module, name) for module in modules for name in module.__all__}
    found = {name: value for name, value in found.items() if callable(value)}
    found |= {cls.__name__: cls for cls in RETURNED}
    for name, cls in list(found.items()):
        for member in dir(cls) if isinstance(cls, type) else ():
            owner = next(base for base in cls.__mro__ if member in vars(base))
            value = getattr(cls, member, None)
            is_ours = owner.__module__.startswith("intertick") and not member.startswith(
                ("_", "model_")
            )
            if is_ours and (inspect.isroutine(value) or isinstance(value, property)):
                found[f"{name}.{member}"] = value
    return found


PUBLIC = public()


def parameters_of(value):
    if isinstance(value, property) or (
        isinstance(value, type) and issubclass(value, (Exception, dict))
    ):
        return []
    if isinstance(value, type) and issubclass(value, pydantic.BaseModel):
        return [name for name in value.model_fields if name != "kind"]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        inherited = {
            name for base in value.__mro__[1:] for name in getattr(base, "__dataclass_fields__", ())
        }
        return [name for name in names if name not in inherited]
    return list(inspect.signature(value).parameters)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_gives_the_parameters_and_the_result(name):
    value = PUBLIC[name]
    text = value.__doc__ if isinstance(value, type) else inspect.getdoc(value)
    assert text
    named = re.findall(r"^ +\**(\w+): ", text, re.MULTILINE)
    expected = [each for each in parameters_of(value) if each != "self" and each[0] != "_"]
    assert [each for each in expected if each not in named] == []
    if inspect.isroutine(value):
        gives_a_result = typing.get_type_hints(value)["return"] is not type(None)
        assert ("Returns:" in text) == gives_a_result


def test_the_main_ones_have_an_example():
    assert [name for name in MAIN.split() if ">>>" not in PUBLIC[name].__doc__] == []


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """The files and the names that the examples use."""
    folder = tmp_path_factory.mktemp("examples")
    ticks = market(symbols=["IBM"], days=5, first_day="2026-01-05").drop("bid", "ask")
    ticks.write_csv(folder / "trades.csv")
    (folder / "config.toml").write_text(CONFIG)
    models = it.fit(ticks, it.load_config(folder / "config.toml"))
    models.save(folder / "models.json")
    durations = it.models.ACD(**FIXED_ACD).simulate(5000, seed=1)
    return folder, {"it": it, "ticks": ticks, "models": models, "durations": durations}


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_an_example_runs(name, desk, monkeypatch):
    folder, names = desk
    monkeypatch.chdir(folder)
    names = names | {"__name__": "example"}
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert attempted and not failed
