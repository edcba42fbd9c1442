"""The config: a session, cleaning rules and forecasters."""

import codecs
import re
import tomllib
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from intertick.errors import InputError, quoted
from intertick.events.cleaning import Cleaning
from intertick.events.clocks import Clock, PriceClock
from intertick.events.seasonality import NoSeasonality, Seasonality
from intertick.events.session import Session
from intertick.files import PathLike, read_limited
from intertick.models.filter import MOST_STEPS, Request
from intertick.models.registry import AnyModel, shared_class
from intertick.schema import (
    NotBoolean,
    Span,
    Validated,
    as_input_errors,
    level_name,
    span_ns,
    span_seconds,
)

_LARGEST_CONFIG = 16 << 20
_DEFAULT_HORIZONS = ("100ms", "1s", "10s")
_DEFAULT_RISK_HORIZONS = ("10s", "1m", "5m")


class Forecaster(Validated):
    """A config's `[[forecaster]]` table: a clock, a model, and what to publish.

    Attributes:
        name: Names its records and its output file.
        clock: Which ticks are events.
        seasonality: How the pattern of the day is fitted.
        model: The model, with its settings.
        horizons: The spans of the `p_within` and `sd` fields; None for 100ms, 1s and 10s, or with
            `risk` for 10s, 1m and 5m.
        quantiles: The levels of the quantiles.
        steps: Each n of the `time_to_<n>` fields.
        allow_unconverged: Keep a fit whose optimiser did not converge.
        shared: Make one fit for all symbols, including those that it has not seen.
        every: Publish only a symbol's first record in each such interval.
    """

    name: str
    clock: Clock
    seasonality: Seasonality = NoSeasonality(kind="none")
    model: AnyModel
    horizons: tuple[Span, ...] | None = Field(default=None, max_length=64)
    quantiles: tuple[Annotated[float, Field(ge=1e-6, le=1 - 1e-6)], ...] = Field(
        default=(0.05, 0.5, 0.95), max_length=99
    )
    steps: tuple[Annotated[int, Field(ge=1, le=MOST_STEPS), NotBoolean], ...] = Field(
        default=(), max_length=32
    )
    allow_unconverged: bool = False
    shared: bool = False
    every: Span | None = None

    @field_validator("name")
    @classmethod
    def _safe_as_file_name(cls, name: str) -> str:
        if not re.fullmatch(r"\w[\w.-]{0,63}", name):
            raise ValueError(
                f"{quoted(name)} cannot name an output file; use up to 64 letters, digits, "
                "_, - and ., starting with a letter or digit"
            )
        return name

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        model, takes = self.model.kind, self.model.takes
        if self.shared:
            shared_class(model)
            for key in ("params", "scales", "reversion"):
                if getattr(self.model, key, None):
                    raise ValueError(f"{key} is fitted to one symbol, so it cannot be shared")
        if self.of_prices and self.clock.kind != "trade":
            raise ValueError(f'the {model} model needs every trade: clock = {{ kind = "trade" }}')
        if self.of_prices and self.horizons == ():
            raise ValueError(f"the {model} model needs at least one horizon")
        if self.on_bars and "bars" not in takes:
            raise ValueError(f"the {model} model forecasts durations, not bars; try pacd or acd")
        if self.on_bars and self.horizons:
            raise ValueError("a bar ends at a known time, so a bar clock takes no horizons")
        if self.censors and "censored" not in takes:
            raise ValueError(f'overnight = "censor" needs a model of censored spells, not {model}')
        spans = [span_ns(horizon) for horizon in self.horizons or ()]
        lists = {"horizons": spans, "quantiles": self.quantiles, "steps": self.steps}
        for key, values in lists.items():
            if len(set(values)) < len(values):
                raise ValueError(f"{key} has the same value twice")
        return self

    @property
    def on_bars(self) -> bool:
        """Whether it forecasts bars' measures, not durations."""
        return self.clock.kind == "bar"

    @property
    def of_prices(self) -> bool:
        """Whether it forecasts the price alone, and no durations."""
        return "prices" in self.model.takes

    @property
    def censors(self) -> bool:
        """Whether its spells run on through closed hours."""
        return isinstance(self.clock, PriceClock) and self.clock.overnight == "censor"

    @property
    def request(self) -> Request:
        """What it publishes, in the form that a model takes."""
        usual = _DEFAULT_RISK_HORIZONS if self.of_prices else _DEFAULT_HORIZONS
        default = () if self.on_bars else usual
        names = sorted(default if self.horizons is None else self.horizons, key=span_ns)
        return Request(
            horizons=tuple(map(span_seconds, names)),
            horizon_names=tuple(names),
            quantiles=tuple(sorted(self.quantiles)),
            steps=tuple(sorted(self.steps)),
            bars=self.on_bars,
            censored=self.censors and self.model.kind != "auto",
        )


def quantile_name(level: float) -> str:
    """0.05 is q05, 0.5 is q50 and 0.975 is q975."""
    return "q" + level_name(level)


class SymbolLimits(Validated):
    """A config's `[symbols]` table, which bounds the memory of shared forecasters.

    Attributes:
        max_unseen: The most symbols that are not in the model file to hold at once.
        forget_after: The silence after which a symbol is forgotten, unless it has its own fit.
    """

    max_unseen: Annotated[int, Field(ge=0, le=10**7), NotBoolean] = 50_000
    forget_after: Span = "30d"


class Config(Validated):
    """What to fit and publish. docs/configuration.md lists every key.

    Args:
        session: The market's hours, as a dict. By default it never closes.
        cleaning: Rules that drop doubtful trades, as a dict; {} gives the usual ones.
        symbols: The limits on the symbols of shared forecasters, as a dict.
        forecaster: A list with a dict for each forecaster. Its `model` may be a model object.

    Raises:
        InputError: If a key is unknown or its value is wrong. The message names the key.

    Examples:
        >>> model = it.models.ACD(innovation="weibull")
        >>> forecaster = {"name": "f", "clock": {"kind": "trade"}, "model": model}
        >>> config = it.Config(forecaster=[forecaster])
        >>> config.forecasters[0].model.innovation, config.session.never_closes
        ('weibull', True)
    """

    session: Session = Session()
    cleaning: Cleaning | None = None
    symbols: SymbolLimits = SymbolLimits()
    forecaster: tuple[Forecaster, ...] = Field(min_length=1, max_length=256)

    def __init__(self, /, **settings: Any) -> None:
        with as_input_errors():
            super().__init__(**settings)

    # Otherwise pydantic would also call it for a config inside a model file, or a plain dict.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @field_validator("forecaster", mode="before")
    @classmethod
    def _is_a_list(cls, forecasters: Any) -> Any:
        if isinstance(forecasters, dict):
            raise ValueError("write [[forecaster]], with double brackets")
        return forecasters

    @field_validator("forecaster")
    @classmethod
    def _distinct_names(cls, forecasters: tuple[Forecaster, ...]) -> tuple[Forecaster, ...]:
        # Names become file names, and some file systems ignore case.
        names = [forecaster.name.casefold() for forecaster in forecasters]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two are named {quoted(name)}; rename one")
        return forecasters

    @property
    def forecasters(self) -> tuple[Forecaster, ...]:
        """The forecasters, in order. It is `forecaster`, whose name suits TOML's tables."""
        return self.forecaster


def load_config(path: PathLike) -> Config:
    """Read and check a config.

    Args:
        path: A TOML file.

    Returns:
        The config, for `fit`.

    Raises:
        InputError: If the file cannot be read, or a key is unknown or wrong.

    Examples:
        >>> [forecaster.name for forecaster in it.load_config("config.toml").forecasters]
        ['next_trade']
    """
    return as_config(read_toml(path, "config"), str(path))


def as_config(settings: Config | dict[str, Any], source: str = "config") -> Config:
    if not isinstance(settings, Config | dict):
        raise InputError(f"expected a dict or the result of load_config, not {quoted(settings)}")
    with as_input_errors(f"{source}: "):
        return Config.model_validate(settings)


def read_toml(path: PathLike, what: str) -> dict[str, Any]:
    data = read_limited(path, what, _LARGEST_CONFIG)
    # Windows editors write a byte order mark, and sometimes UTF-16; TOML allows neither.
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        text = data.decode(encoding)
        if "\0" in text:
            raise InputError(f"{path}: the {what} is not UTF-8 text. Save it as UTF-8.")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8. Save the {what} as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: the {what} is nested too deeply.") from None
