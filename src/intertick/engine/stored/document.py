"""The model file's format: versioned JSON with all that the engine needs, and no training data."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec
from pydantic import Field

from intertick.engine.config import Config
from intertick.engine.stored.fits import Failure, SharedFit, SymbolFits
from intertick.engine.stored.versions import check_version
from intertick.errors import InputError, quoted
from intertick.models import registry
from intertick.schema import Validated

FORMAT = "intertick-models"
# Version 2 only adds keys and makes one optional, so version 1 is read as it stands.
VERSION = 2
LARGEST_MODEL_FILE = 1 << 30
WRONG_FILE_CURE = "Give a file that `intertick fit` wrote."

# The file as plain JSON data.
Document = dict[str, Any]

_PACKAGE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")


class Contents(Validated):
    format: str
    version: int
    config: Config
    shared: dict[str, SharedFit] = Field(default_factory=dict)  # by forecaster
    symbols: dict[str, SymbolFits]
    failures: tuple[Failure, ...] = ()
    # The package of each kind of model that is not built in. Only error messages use it.
    packages: dict[str, str] = Field(default_factory=dict)


def encode_fits(
    config: Config,
    shared: dict[str, SharedFit],
    symbols: dict[str, SymbolFits],
    failures: Sequence[Failure],
) -> bytes:
    document = Contents.model_construct(
        format=FORMAT,
        version=VERSION,
        config=config,
        shared=shared,
        symbols=symbols,
        failures=tuple(failures),
    ).model_dump(exclude={"packages"})
    packages = {kind: name for kind in _kinds(document) if (name := registry.package_of(kind))}
    if packages:
        document["packages"] = packages
    return msgspec.json.encode(document, enc_hook=lambda value: value.tolist())


def format_document(document: Document) -> bytes:
    """Compact JSON, with a line for each part of the config, shared fit, symbol and failure."""

    def lines(value: Any, depth: int) -> bytes:
        if not depth or not value or not isinstance(value, dict | list):
            return msgspec.json.encode(value)
        if isinstance(value, list):
            return b"[\n" + b",\n".join(lines(item, depth - 1) for item in value) + b"\n]"
        items = (lines(key, 0) + b": " + lines(item, depth - 1) for key, item in value.items())
        return b"{\n" + b",\n".join(items) + b"\n}"

    return lines(document, 2) + b"\n"


def decode_document(data: bytes, source: str) -> Document:
    """The JSON of a model file of a known version, its contents not yet checked."""
    try:
        document = msgspec.json.decode(data.removeprefix(b"\xef\xbb\xbf"))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"{source}: not a model file, or a damaged one ({error}). {WRONG_FILE_CURE}"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{source}: this JSON is not an intertick model file. {WRONG_FILE_CURE}")
    check_version(document.get("version"), VERSION, f"{source}: the model file")
    return document


def check_kinds_installed(document: Document, source: str) -> None:
    """A file that needs another package is not damaged, so it gets an error of its own."""
    for kind in _kinds(document):
        if not registry.is_known(kind):
            packages = document.get("packages")
            name = packages.get(kind) if isinstance(packages, dict) else None
            # The file is not trusted, so only a well-formed name is passed on.
            is_name = isinstance(name, str) and _PACKAGE_NAME.fullmatch(name)
            package = f"the package {quoted(name)}" if is_name else "the package that provides it"
            raise InputError(
                f"{source}: the model file needs the model kind {quoted(kind)}, which is not "
                f"installed. Install {package}, or in Python register the model's class first."
            )
        try:
            registry.model_class(kind)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None


def content_hash(value: Any) -> str:
    return hashlib.sha256(msgspec.json.encode(value, order="sorted")).hexdigest()[:12]


def _kinds(document: Document) -> list[str]:
    """The kinds of model that a document names, as far as its structure can be followed."""
    kinds: dict[object, None] = {}
    with suppress(AttributeError, KeyError, TypeError):
        for model in _model_tables(document):
            kinds[model["kind"]] = None
    return [kind for kind in kinds if isinstance(kind, str)]


def _model_tables(document: Document) -> Iterator[Any]:
    for forecaster in document["config"]["forecaster"]:
        model = forecaster["model"]
        yield model
        yield from (model["kind"] == "auto" and model.get("candidates")) or ()
    for fitted in document["symbols"].values():
        yield from (fit["model"] for fit in fitted["fits"].values())
