"""JSON Lines, or one JSON array of objects or of rows."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import msgspec
import polars as pl

from intertick.errors import InputError, quoted
from intertick.ticks.cells import line_numbers
from intertick.ticks.columns import Positions
from intertick.ticks.files.formats.table import Chunk, RawTable, text_frame
from intertick.ticks.files.text import Block, Text
from intertick.ticks.limits import MAX_COLUMNS, MAX_JSON_ARRAY_BYTES
from intertick.ticks.messages.json_layouts import (
    lookup,
    parse_flat_lines,
    parse_json,
    vendor_message,
)
from intertick.ticks.tick import Tick

_DOCUMENTS_SEARCHED = 1000
_ARRAY_CHUNK = 20_000
_BLANK_OR_COMMENT = re.compile(rb"\s*($|#|//)")
_ARRAY_OF_ROWS = re.compile(rb"[\xef\xbb\xbf\s]*\[\s*(?:[{\]]|\[\s*[^[\s])")

# A line number, with the parsed document or the error that says why there is none.
Documents = list[tuple[int, Any]]


class JsonTable(RawTable):
    def __init__(self, text: Text, layout: str, chosen: Mapping[str, str | int]) -> None:
        self._text = text
        self._array = self._split_array()
        self.row_word = "line" if self._array is None else "item"
        documents = (document for chunk, _ in self._documents() for _, document in chunk)
        first = list(islice(documents, _DOCUMENTS_SEARCHED))
        if first and all(isinstance(document, ValueError) for document in first):
            raise InputError(
                f"{text.member.name}, {self.row_word} 1: not JSON ({first[0]}). Give one object "
                "on each line, or one array of objects."
            )
        objects = [document for document in first if isinstance(document, dict)]
        messages = [m for document in objects if (m := vendor_message(document)) is not None]
        if layout != "generic" and not chosen and any(message.paths for message in messages):
            trade = next(message for message in messages if message.paths)
            self.vendor, self.names = trade.vendor, list(trade.paths)
            return
        if (wrapper := _wrapped_list(first)) is not None:
            raise InputError(
                f"{text.member.name}: is one object, with a list under {quoted(wrapper)}. Save "
                "that list alone, or its items one on each line."
            )
        paths = dict.fromkeys(path for document in first for path in _paths(document))
        self.names = list(paths)[:MAX_COLUMNS]
        if first and not paths:
            raise InputError(f"{text.member.name}: its JSON holds no objects with keys.")
        if len(first) == _DOCUMENTS_SEARCHED and {"time", "price"} <= paths.keys():
            self.names += self._late_fields()

    @property
    def encoding_guessed(self) -> bool:  # type: ignore[override]
        return self._text.guessed

    def describe(self) -> str:
        return "JSON Lines" if self._array is None else "a JSON array"

    def _late_fields(self) -> list[str]:
        """A tick's optional keys that first appear far down the file."""
        missing = [field for field in Tick.__struct_fields__ if field not in self.names]
        late: set[str] = set()
        for block in self._text.blocks() if self._array is None else ():
            late.update(field for field in missing if f'"{field}"'.encode() in block.data)
        nested = {step for name in self.names for step in name.split(".")}
        return [field for field in missing if field in late - nested]

    def _split_array(self) -> list[msgspec.Raw] | None:
        data = bytearray()
        for block, _ in self._text.utf8():
            data += block
            if not _ARRAY_OF_ROWS.match(data[:4096]):
                return None
            if len(data) > MAX_JSON_ARRAY_BYTES:
                raise InputError(
                    f"{self._text.member.name}: a JSON array above {MAX_JSON_ARRAY_BYTES >> 20} "
                    "MiB, the limit. Write one object on each line instead."
                )
        try:
            return msgspec.json.decode(self._text.repaired(bytes(data)), type=list[msgspec.Raw])
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"{self._text.member.name}: not a JSON array: {error}.") from None

    def _documents(self) -> Iterator[tuple[Documents, float]]:
        if self._array is not None:
            for start in range(0, len(self._array), _ARRAY_CHUNK):
                items = enumerate(self._array[start : start + _ARRAY_CHUNK], start + 1)
                yield [(n, _parsed(bytes(item))) for n, item in items], start / len(self._array)
            return
        for block in self._text.blocks():
            yield _line_documents(block), block.done

    def chunks(self, positions: Positions) -> Iterator[Chunk]:
        if self._array is not None or self.vendor is not None:
            for documents, done in self._documents():
                yield self._any_chunk(documents, positions, done)
            return
        for block in self._text.blocks():
            chunk = self._flat_chunk(block, positions)
            yield chunk or self._any_chunk(_line_documents(block), positions, block.done)

    def _flat_chunk(self, block: Block, positions: Positions) -> Chunk | None:
        if not (documents := parse_flat_lines(block.data)):
            return None
        columns = []
        for field, at in positions.items():
            name = self.names[at]
            values = [document.get(name) for document in documents]
            types = set(map(type, values)) - {type(None)}
            if bool in types:
                return None
            if types != {str}:
                values = [None if value is None else str(value) for value in values]
            columns.append(pl.Series(field, values, pl.String))
        lines = line_numbers(block.first_line, len(documents))
        return Chunk(pl.DataFrame([*columns, lines]), (), block.done)

    def _any_chunk(self, documents: Documents, positions: Positions, done: float) -> Chunk:
        paths = [self.names[at] for at in positions.values()]
        rows, numbers, broken = [], [], []
        for number, document in documents:
            if isinstance(document, ValueError):
                broken.append((number, f"not JSON ({document})"))
                continue
            if self.vendor is not None:
                message = vendor_message(document) if isinstance(document, dict) else None
                if message is None or message.vendor != self.vendor:
                    broken.append((number, f"not a known type of {self.vendor} message"))
                if message is None or message.vendor != self.vendor or not message.paths:
                    continue
                paths = [message.paths[field] for field in positions]
            values = [lookup(document, path) for path in paths]
            if odd := [value for value in values if isinstance(value, dict | bool)]:
                broken.append((number, f"{quoted(odd[0])} is neither text nor a number"))
                continue
            rows.append([None if value is None else str(value) for value in values])
            numbers.append(number)
        in_row = {field: at for at, field in enumerate(positions)}
        return Chunk(text_frame(in_row, rows, numbers), broken, done)


def _line_documents(block: Block) -> Documents:
    lines = enumerate(block.data.split(b"\n"), block.first_line)
    return [(n, _parsed(line)) for n, line in lines if not _BLANK_OR_COMMENT.match(line)]


def _wrapped_list(documents: list[Any]) -> str | None:
    """The key under which a lone object, such as a web service's reply, holds all the ticks."""
    if len(documents) != 1 or not isinstance(documents[0], dict):
        return None
    lists = {key: value for key, value in documents[0].items() if isinstance(value, list)}
    return next((k for k, v in lists.items() if len(v) > 1 and isinstance(v[0], dict)), None)


def _parsed(data: bytes) -> Any:
    try:
        return parse_json(data)
    except ValueError as error:
        return error


def _paths(document: Any, prefix: str = "") -> Iterator[str]:
    """The dotted path of every value, lists included: a list may itself be a field."""
    if isinstance(document, dict | list):
        items = document.items() if isinstance(document, dict) else enumerate(document[:20])
        for name, value in items:
            if not isinstance(value, dict):
                yield f"{prefix}{name}"
            yield from _paths(value, f"{prefix}{name}.")
