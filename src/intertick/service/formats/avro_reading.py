"""Read Avro messages as documents, by the schema that each was written with."""

import json
import struct
from io import BytesIO
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS
from fastavro.schema import SchemaParseException

from intertick.service.formats import values
from intertick.service.formats.registry import Schema
from intertick.service.formats.values import NAME_KEY, UnusableSchema
from intertick.ticks.limits import MAX_JSON_DEPTH
from intertick.ticks.messages.framing import HEADER_BYTES, schema_id_of
from intertick.ticks.messages.refusals import BadMessage
from intertick.ticks.time.instants import DAY, rfc_3339

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_NAMED = ("record", "error", "enum", "fixed")
_UNITS = {"millis": 10**6, "micros": 10**3, "nanos": 1}
_READ_ERRORS = (EOFError, ValueError, LookupError, TypeError, OverflowError, struct.error)
_MOST_EMPTY_VALUES = 100


def _time_of_day(count: int, schema: Any, _: Any) -> str:
    nanoseconds = count * schema["unit"]
    return rfc_3339(nanoseconds)[11:-1] if 0 <= nanoseconds < DAY else "out of the day"


def _decimal(data: bytes, schema: Any, _: Any) -> str:
    return values.decimal(int.from_bytes(data, signed=True), schema["scale"])


# fastavro's own conversions drop nanoseconds, so schemas are rewritten to use these.
_CONVERSIONS: dict[str, Any] = {
    "long-intertick.timestamp": lambda count, schema, _: values.timestamp(count * schema["unit"]),
    "long-intertick.local-timestamp": (
        lambda count, schema, _: values.local_timestamp(count * schema["unit"])
    ),
    "int-intertick.time": _time_of_day,
    "long-intertick.time": _time_of_day,
    "int-intertick.date": lambda days, *_: str(values.local_timestamp(days * DAY)).split("T")[0],
    "bytes-intertick.decimal": _decimal,
    "fixed-intertick.decimal": _decimal,
    "float-intertick.single": lambda value, *_: values.single(value),
    "record-intertick.named": lambda record, schema, _: record | {NAME_KEY: schema["called"]},
}
LOGICAL_READERS.update(_CONVERSIONS)


class AvroDecoder:
    """Raises ValueError for a schema that is not valid Avro.

    Args:
        with_names: Whether each record gets its name under NAME_KEY.
    """

    def __init__(self, schema: Schema, with_names: bool = False) -> None:
        try:
            rewriter = _Rewriter(with_names)
            for _, text in schema.references:
                rewriter.collect(json.loads(text), "")
            rewriter.collect(top := json.loads(schema.text), "")
            self._schema = fastavro.parse_schema(rewriter.rewrite(top, "", 0)[0])
        except (LookupError, TypeError, AttributeError, RecursionError, SchemaParseException) as e:
            raise ValueError(repr(e)) from None

    def __call__(self, value: bytes) -> Any:
        stream = BytesIO(value)
        stream.seek(HEADER_BYTES)
        try:
            document = fastavro.schemaless_reader(stream, self._schema, None)
        except _READ_ERRORS as error:
            problem = "it ends too soon" if isinstance(error, EOFError) else "a value is not valid"
        else:
            if not (extra := len(value) - stream.tell()):
                return document
            problem = f"{extra} bytes are left over"
        raise BadMessage("bad_message", f"not Avro of schema {schema_id_of(value)}: {problem}")


def _full_name(name: str, namespace: str) -> str:
    return name if "." in name or not namespace else f"{namespace}.{name}"


def _name_of(schema: dict[str, Any], namespace: str) -> str:
    return _full_name(schema["name"], schema.get("namespace", namespace) or "")


class _Rewriter:
    """Makes a schema that reads the same bytes with our conversions, and in bounded memory.

    fastavro would follow a recursive type until the stack overflows, so such a type is unrolled to
    the depth that JSON may have. It would also believe any length of a list of empty items.
    """

    def __init__(self, with_names: bool) -> None:
        self._with_names = with_names
        self._definitions: dict[str, dict[str, Any]] = {}
        self._written: dict[tuple[str, int], tuple[str, int]] = {}

    def collect(self, schema: Any, namespace: str) -> None:
        """Note the named types that a schema defines."""
        if isinstance(schema, list):
            for branch in schema:
                self.collect(branch, namespace)
        elif isinstance(schema, dict):
            if schema["type"] in _NAMED:
                name = _name_of(schema, namespace)
                self._definitions[name], namespace = schema, name.rpartition(".")[0]
            fields = [field["type"] for field in schema.get("fields", ())]
            inner = [schema["type"], schema.get("items"), schema.get("values"), *fields]
            self.collect(inner, namespace)

    def rewrite(self, schema: Any, namespace: str, depth: int) -> tuple[Any, int]:
        """The new schema; and if it takes no bytes, how many values it makes, or else 0."""
        if isinstance(schema, list):
            return [self.rewrite(branch, namespace, depth)[0] for branch in schema], 0
        if isinstance(schema, str):
            schema = {"type": schema}
        kind = schema["type"]
        if kind in _PRIMITIVES:
            conversion = _conversion(schema)
            return {"type": kind, **conversion} if conversion else kind, int(kind == "null")
        if kind in ("array", "map"):
            key = "items" if kind == "array" else "values"
            inner, empty = self.rewrite(schema[key], namespace, depth + 1)
            if empty and kind == "array":
                raise UnusableSchema("has an array whose items take no bytes")
            return {"type": kind, key: inner}, 0
        if kind in _NAMED:
            return self._named(_name_of(schema, namespace), depth)
        if not isinstance(kind, str):
            return self.rewrite(kind, namespace, depth)
        name = _full_name(kind, namespace)
        return self._named(name if name in self._definitions else kind, depth)

    def _named(self, name: str, depth: int) -> tuple[Any, int]:
        if (name, depth) in self._written:
            return self._written[name, depth]
        schema, alias = self._definitions[name], f"Type{len(self._written)}"
        self._written[name, depth] = alias, 0
        namespace, _, short_name = name.rpartition(".")
        new: dict[str, Any]
        if schema["type"] == "fixed":
            new = {"type": "fixed", "size": schema["size"], **_conversion(schema)}
            empty = int(schema["size"] <= 0)
        elif schema["type"] == "enum":
            new, empty = {"type": "enum", "symbols": schema["symbols"]}, 0
        elif depth >= MAX_JSON_DEPTH:
            new, empty = {"type": "enum", "symbols": []}, 0  # no bytes are valid for it
        else:
            inner = {
                field["name"]: self.rewrite(field["type"], namespace, depth + 1)
                for field in schema["fields"]
            }
            counts = [count for _, count in inner.values()]
            if sum(counts) > _MOST_EMPTY_VALUES:
                raise UnusableSchema("has too many fields that take no bytes")
            fields = [{"name": key, "type": kind} for key, (kind, _) in inner.items()]
            new, empty = {"type": "record", "fields": fields}, all(counts) * (1 + sum(counts))
            if self._with_names:
                new |= {"logicalType": "intertick.named", "called": short_name}
        self._written[name, depth] = alias, empty
        return {"name": alias, **new}, empty


def _conversion(schema: dict[str, Any]) -> dict[str, Any]:
    """The attributes that choose one of ours. As Avro says, an unknown logical type is ignored."""
    kind, logical = schema["type"], str(schema.get("logicalType"))
    stem, _, unit = logical.rpartition("-")
    if kind == "float":
        return {"logicalType": "intertick.single"}
    if unit in _UNITS and f"{kind}-intertick.{stem}" in _CONVERSIONS:
        return {"logicalType": f"intertick.{stem}", "unit": _UNITS[unit]}
    if (kind, logical) == ("int", "date"):
        return {"logicalType": "intertick.date"}
    if kind in ("bytes", "fixed") and logical == "decimal":
        return {"logicalType": "intertick.decimal", "scale": int(schema.get("scale", 0))}
    return {}
