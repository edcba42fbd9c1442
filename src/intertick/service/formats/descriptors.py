"""Protobuf's types: from a descriptor set or a registry, and the one that a frame points to."""

import base64
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from importlib import import_module

from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    FieldDescriptorProto,
    FileDescriptorProto,
    FileDescriptorSet,
)
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from intertick.errors import InputError, quoted
from intertick.service.settings.descriptor_sets import unpacked_descriptor_set

# A message's place in its file: its number among the file's messages, then among those inside it.
Indexes = tuple[int, ...]

_WELL_KNOWN = re.compile(r"google/protobuf/(\w+)\.proto")
# Confluent's serialisers register no import from google/type/ or confluent/. These are the files of
# the types that stand for a number, each with its fields in the order of their numbers.
_CONFLUENT_DECIMAL = "confluent/type/decimal.proto"
_NUMBERS = {
    "google/type/decimal.proto": ("google.type.Decimal", {"value": "STRING"}),
    "google/type/money.proto": (
        "google.type.Money",
        {"currency_code": "STRING", "units": "INT64", "nanos": "INT32"},
    ),
    _CONFLUENT_DECIMAL: (
        "confluent.type.Decimal",
        {"value": "BYTES", "precision": "UINT32", "scale": "INT32"},
    ),
}
# Comments and strings are matched only so that nothing inside them is.
_TOKENS = re.compile(
    r"""//[^\n]*|/\*.*?\*/|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|([\w.]+|[{};])""", re.DOTALL
)


def pool_of(files: Iterable[FileDescriptorProto]) -> DescriptorPool:
    """Raises ValueError unless the files, in any order, are valid and complete."""
    pool, by_name, added = DescriptorPool(), {file.name: file for file in files}, set()

    def add(name: str) -> None:
        if name not in added:
            added.add(name)
            file = by_name.get(name) or _well_known(name)
            for dependency in file.dependency:
                add(dependency)
            pool.Add(file)

    try:
        for name in by_name:
            add(name)
    except TypeError as error:
        raise ValueError(str(error)) from None
    return pool


def _well_known(name: str) -> FileDescriptorProto:
    if match := _WELL_KNOWN.fullmatch(name):
        try:
            module = import_module(f"google.protobuf.{match[1]}_pb2")
            return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        except ImportError:
            pass
    file = FileDescriptorProto(name=name, syntax="proto3")
    if name in _NUMBERS:
        full_name, fields = _NUMBERS[name]
        file.package, _, short_name = full_name.rpartition(".")
        message = file.message_type.add(name=short_name)
        for number, (key, kind) in enumerate(fields.items(), 1):
            field = message.field.add(name=key, number=number, label="LABEL_OPTIONAL")
            field.type = FieldDescriptorProto.Type.Value(f"TYPE_{kind}")
    elif name == "confluent/types/decimal.proto":  # the Python client's other name for it
        file.dependency.append(_CONFLUENT_DECIMAL)
        file.public_dependency.append(0)
    elif name != "confluent/meta.proto":  # it has only options, which reading does not need
        raise ValueError(f"the import {quoted(name)} is missing")
    return file


@lru_cache(maxsize=2)
def read_descriptor_set(packed: str) -> tuple[DescriptorPool, Sequence[FileDescriptorProto]]:
    try:
        files = FileDescriptorSet.FromString(unpacked_descriptor_set(packed)).file
        return pool_of(files), files
    except (ValueError, DecodeError) as error:
        raise InputError(
            f"messages.descriptor_set: {error}. Make it with protoc --include_imports."
        ) from None


def serialized_file(text: str, name: str) -> FileDescriptorProto | None:
    """The file that a registry gave, under this name. None if it gave .proto text."""
    try:
        file = FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (ValueError, DecodeError):
        return None
    file.name = name
    return file


def names_in_file(file: FileDescriptorProto) -> dict[Indexes, str]:
    """The full name of each message."""
    names: dict[Indexes, str] = {}

    def visit(messages: Iterable[DescriptorProto], place: Indexes, scope: str) -> None:
        for index, message in enumerate(messages):
            names[*place, index] = name = f"{scope}.{message.name}".lstrip(".")
            visit(message.nested_type, (*place, index), name)

    visit(file.message_type, (), file.package)
    return names


def names_in_text(text: str) -> dict[Indexes, str]:
    """The same for .proto text, of which only the package and the nesting matter."""
    tokens = ["", "", *filter(None, _TOKENS.findall(text))]
    names: dict[Indexes, str] = {}
    blocks: list[Indexes | None] = [()]  # those that are open; None for one that is no message
    counts: dict[Indexes, int] = {}
    package = ""
    for keyword, name, mark in zip(tokens, tokens[1:], tokens[2:], strict=False):
        outer = blocks[-1]
        if (keyword, mark, outer) == ("package", ";", ()):
            package = f"{name}."
        elif (keyword, mark) == ("message", "{") and outer is not None:
            counts[outer] = counts.get(outer, -1) + 1
            blocks.append(place := (*outer, counts[outer]))
            names[place] = f"{names[outer]}.{name}" if outer else name
        elif mark == "{":
            blocks.append(None)
        elif mark == "}" and len(blocks) > 1:
            blocks.pop()
    return {place: package + name for place, name in names.items()}
