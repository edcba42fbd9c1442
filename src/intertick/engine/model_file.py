"""The model file: versioned JSON with all that the engine needs, and no training data."""

import hashlib
from collections.abc import Sequence
from typing import Any

import msgspec
from pydantic import ValidationError

from intertick.engine.config import Config
from intertick.engine.fits import Failure, SymbolFits
from intertick.engine.program import Program, build_program
from intertick.errors import InputError, quoted
from intertick.estimation.result import FitResult
from intertick.files import PathLike, read_limited, write_atomically
from intertick.models.base import Model
from intertick.schema import Validated, explain

FORMAT = "intertick-models"
VERSION = 1
LARGEST_MODEL_FILE = 1 << 30


class Contents(Validated):
    format: str
    version: int
    config: Config
    symbols: dict[str, SymbolFits]
    failures: tuple[Failure, ...] = ()


class ModelFile:
    """Fitted forecasters for a set of symbols. Made by `fit` and `load_models`."""

    def __init__(self, document: dict[str, Any], source: str) -> None:
        # Ids are hashes of the stored form, so a release that adds a default changes none of them.
        self._document = document
        self._source = source
        try:
            self._contents = Contents.model_validate(document)
            self._programs = [self._program(index) for index in range(len(self.config.forecasters))]
        except ValidationError as error:
            raise self._damaged(explain(error)) from None
        except InputError as error:
            raise self._damaged(str(error)) from None
        if not self.symbols or self.config.session.calendar is not None:
            raise self._damaged("it has no symbols, or its session is not written out")

    @property
    def config(self) -> Config:
        return self._contents.config

    @property
    def symbols(self) -> list[str]:
        return list(self._contents.symbols)

    @property
    def failures(self) -> tuple[Failure, ...]:
        """The fits that were left out, each with `symbol`, `forecaster` and `reason`."""
        return self._contents.failures

    @property
    def id(self) -> str:
        """A hash of the whole file. A record's `model_id` covers one symbol's forecaster."""
        return _content_hash(self._document)

    def result(self, symbol: str, forecaster: str) -> FitResult[Model]:
        """One fit's estimates, standard errors and fitted model."""
        fitted = self._contents.symbols.get(symbol)
        if fitted is None or forecaster not in fitted.fits:
            raise InputError(f"no fit of forecaster {quoted(forecaster)} for {quoted(symbol)}")
        return fitted.fits[forecaster].result

    def to_bytes(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self._document), indent=1) + b"\n"

    def save(self, path: PathLike) -> None:
        write_atomically(path, self.to_bytes())

    def __repr__(self) -> str:
        names = ", ".join(forecaster.name for forecaster in self.config.forecasters)
        return f"<ModelFile {self.id}: {names}; {len(self.symbols)} symbols>"

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_models, (self.to_bytes(), self._source)

    def _program(self, index: int) -> Program:
        config, name = self._document["config"], self.config.forecasters[index].name
        shared = [config.get("session"), config.get("cleaning"), config["forecaster"][index]]
        prefix, ids = _content_hash(shared), []
        for fitted in self._document["symbols"].values():
            fit = fitted["fits"].get(name, {})
            parts = [fit.get(key) for key in ("clock", "curve", "return_curve", "model")]
            ids.append(_content_hash([prefix, parts]))
        forecaster, clock = self.config.forecasters[index], config["forecaster"][index]["clock"]
        if forecaster.on_bars:  # they are laid from the opens
            session = self.config.session
            clock = [clock, session.timezone, session.stretches()]
        clock_id = _content_hash(clock)
        return build_program(forecaster, self.config.session, self._contents.symbols, ids, clock_id)

    def _damaged(self, reason: str) -> InputError:
        return InputError(f"{self._source}: the model file is damaged: {reason}. Fit it again.")


def new_model_file(
    config: Config, symbols: dict[str, SymbolFits], failures: Sequence[Failure]
) -> ModelFile:
    contents = Contents.model_construct(
        format=FORMAT, version=VERSION, config=config, symbols=symbols, failures=tuple(failures)
    )
    # By way of JSON, so that a fresh fit and a loaded one are the same to the bit.
    stored = msgspec.json.encode(contents.model_dump(), enc_hook=lambda value: value.tolist())
    return parse_models(stored, "the new fit")


def load_models(path: PathLike) -> ModelFile:
    """Read and check a model file."""
    return parse_models(read_limited(path, "model file", LARGEST_MODEL_FILE), str(path))


def parse_models(data: bytes, source: str) -> ModelFile:
    cure = "Give a file that `intertick fit` wrote."
    try:
        document = msgspec.json.decode(data.removeprefix(b"\xef\xbb\xbf"))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"{source}: not a model file, or a damaged one ({error}). {cure}"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{source}: this JSON is not an intertick model file. {cure}")
    check_version(document.get("version"), VERSION, f"{source}: the model file")
    try:
        return ModelFile(document, source)
    except RecursionError:
        raise InputError(f"{source}: the model file is nested too deeply. {cure}") from None


def checked_models(models: object) -> ModelFile:
    if not isinstance(models, ModelFile):
        raise InputError(f"expected the result of fit or load_models, not {quoted(models)}")
    return models


def check_version(version: object, newest: int, what: str) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"{what} is damaged: its version is {quoted(version)}.")
    if version > newest:
        raise InputError(
            f"{what} has version {version}, newer than the version {newest} that this release "
            "reads. Upgrade intertick."
        )


def _content_hash(value: Any) -> str:
    return hashlib.sha256(msgspec.json.encode(value, order="sorted")).hexdigest()[:12]
