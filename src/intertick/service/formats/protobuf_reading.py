"""Read Protobuf messages as documents."""

import logging
from collections.abc import Callable
from operator import attrgetter
from typing import Any, Self

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.unknown_fields import UnknownFieldSet

from intertick.errors import InputError, quoted
from intertick.schema import suggest
from intertick.service.formats import descriptors, values
from intertick.service.formats.descriptors import Indexes
from intertick.service.formats.registry import Schema
from intertick.service.formats.values import NAME_KEY
from intertick.service.logs import log
from intertick.ticks.limits import MAX_JSON_DEPTH
from intertick.ticks.messages.framing import HEADER_BYTES
from intertick.ticks.messages.refusals import BadMessage
from intertick.ticks.time.instants import SECOND

_Convert = Callable[[Any], Any]
_VARINT = 0  # a wire type


def _timestamp(message: Any) -> int | str:
    if not 0 <= (nanos := message.nanos) < SECOND:
        raise ValueError("a Timestamp's nanos are out of range")
    return values.timestamp(message.seconds * SECOND + nanos)


def _struct(message: Any) -> dict[str, Any]:
    return {key: _any_value(message.fields[key]) for key in sorted(message.fields)}


def _list(message: Any) -> list[Any]:
    return list(map(_any_value, message.values))


def _any_value(message: Any) -> Any:
    """Protobuf's own conversion refuses NaN, and writes the code 7 as 7.0."""
    match message.WhichOneof("kind"):
        case None | "null_value":
            return None
        case "struct_value":
            return _struct(message.struct_value)
        case "list_value":
            return _list(message.list_value)
        case "number_value":
            number = message.number_value
            return int(number) if number.is_integer() and abs(number) <= 2**53 else number
        case kind:
            return getattr(message, kind)


_WRAPPERS = ("Double", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
# The messages that stand for one value.
_SINGLE_VALUES: dict[str, _Convert] = {
    **{f"google.protobuf.{kind}Value": attrgetter("value") for kind in _WRAPPERS},
    "google.protobuf.Struct": _struct,
    "google.protobuf.ListValue": _list,
    "google.protobuf.Value": _any_value,
    "google.protobuf.FloatValue": lambda message: values.single(message.value),
    "google.protobuf.Timestamp": _timestamp,
    "google.type.Decimal": attrgetter("value"),
    "google.type.Money": lambda money: values.decimal(money.units * 10**9 + money.nanos, 9),
    "confluent.type.Decimal": lambda number: values.decimal(
        int.from_bytes(number.value, signed=True), number.scale
    ),
}


class ProtobufDecoder:
    """Reads the messages of one schema.

    Args:
        names: The type that each frame's indexes stand for.
        unframed: The type of a message without a frame.
        with_names: Whether each message gets its name under NAME_KEY.
    """

    def __init__(
        self,
        pool: DescriptorPool,
        names: dict[Indexes, str],
        with_names: bool,
        unframed: str | None = None,
    ) -> None:
        self._pool, self._names, self._unframed = pool, names, unframed
        self._converters = _Converters(with_names)
        self._readers: dict[Indexes | None, tuple[str, _Convert, _Convert]] = {}

    @classmethod
    def of_type(cls, descriptor_set: str, name: str, with_names: bool) -> Self:
        """One that needs no registry, since every message is to be of this type."""
        pool, files = descriptors.read_descriptor_set(descriptor_set)
        places = {
            each: place for file in files for place, each in descriptors.names_in_file(file).items()
        }
        if name not in places:
            own = [each for each in places if not each.startswith("google.")]
            raise InputError(
                f"messages.descriptor_set has no message {quoted(name)}; {suggest(name, own)}."
            )
        return cls(pool, {places[name]: name}, with_names, unframed=name)

    @classmethod
    def of_schema(cls, schema: Schema, descriptor_set: str | None, with_names: bool) -> Self:
        """Raises ValueError if the registry's answer is not enough to read by."""
        top = descriptors.serialized_file(schema.text, "the registered schema")
        names = descriptors.names_in_file(top) if top else descriptors.names_in_text(schema.text)
        if not names:
            raise ValueError("it defines no message")
        if descriptor_set:
            return cls(descriptors.read_descriptor_set(descriptor_set)[0], names, with_names)
        files = [top]
        for name, text in schema.references:
            if not name.startswith("google/protobuf/"):
                files.append(descriptors.serialized_file(text, name))
        if None in files:
            raise ValueError("the registry gives only .proto text, so set messages.descriptor_set")
        try:
            return cls(descriptors.pool_of(filter(None, files)), names, with_names)
        except ValueError as error:
            raise ValueError(f"{error}, so set messages.descriptor_set") from None

    def __call__(self, value: bytes) -> Any:
        indexes: Indexes | None
        if value[0]:  # no field has the number 0, so only a frame begins with a zero byte
            indexes, start = None, 0
        elif value[HEADER_BYTES : HEADER_BYTES + 1] == b"\0":  # the short form of the first message
            indexes, start = (0,), HEADER_BYTES + 1
        else:
            indexes, start = _indexes(value)
        name, parse, convert = self._readers.get(indexes) or self._reader(indexes)
        try:
            return convert(parse(value[start:]))
        except DecodeError:
            problem = "it is cut short, or of another type"
        except (ValueError, AttributeError, RecursionError) as error:
            problem = str(error)
        raise BadMessage("bad_message", f"not a Protobuf {name}: {problem}")

    def _reader(self, indexes: Indexes | None) -> tuple[str, _Convert, _Convert]:
        if (name := self._unframed if indexes is None else self._names.get(indexes)) is None:
            wanted = f"{self._unframed}, the message_type" if self._unframed else "in its schema"
            raise BadMessage("bad_schema", f"the message at {list(indexes or ())} is not {wanted}")
        try:
            kind = self._pool.FindMessageTypeByName(name)
        except KeyError:
            raise BadMessage("bad_schema", f"messages.descriptor_set has no {name}") from None
        reader = name, GetMessageClass(kind).FromString, self._converters.of_message(kind)
        self._readers[indexes] = reader
        return reader


def _indexes(value: bytes) -> tuple[Indexes, int]:
    """A frame's indexes, which follow their count as zigzag varints; and where they end."""
    numbers: list[int] = []
    number = shift = 0
    for end, byte in enumerate(value[HEADER_BYTES : HEADER_BYTES + 100], HEADER_BYTES + 1):
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            if number & 1:
                break
            numbers.append(number >> 1)
            number = shift = 0
            if len(numbers) > numbers[0]:
                return tuple(numbers[1:]), end
    raise BadMessage("bad_message", "the frame has no valid message indexes, so it is not Protobuf")


def _is_repeated(field: Any) -> bool:
    # Protobuf 7 has only the first, and 5 only the second.
    return field.is_repeated if hasattr(field, "is_repeated") else field.label == 3


class _Converters:
    """Makes the functions that turn a parsed message into a document.

    Every field is a key, so a value that is absent never makes another field stand in for it. It is
    None where the wire has nothing, which for a plain proto3 number or string includes 0 and "".
    """

    def __init__(self, with_names: bool) -> None:
        self._with_names = with_names
        self._made: dict[tuple[str, int], _Convert] = {}
        self._warned: set[str] = set()

    def of_message(self, kind: Descriptor, depth: int = 0) -> _Convert:
        if kind.full_name in _SINGLE_VALUES:
            return self._as_one_value(kind)
        if depth >= MAX_JSON_DEPTH:
            return _too_deep
        if (kind.full_name, depth) not in self._made:
            self._made[kind.full_name, depth] = self._new(kind, depth)
        return self._made[kind.full_name, depth]

    def _as_one_value(self, kind: Descriptor) -> _Convert:
        convert = _SINGLE_VALUES[kind.full_name]

        def as_value(message: Any) -> Any:
            if unknown := UnknownFieldSet(message):
                self._judge(kind, unknown)
            return convert(message)

        return as_value

    def _new(self, kind: Descriptor, depth: int) -> _Convert:
        blank = {field.name: _when_absent(field) for field in kind.fields}
        if self._with_names:
            blank[NAME_KEY] = kind.name
        fields = {field: (field.name, self._of_field(field, depth + 1)) for field in kind.fields}

        def as_document(message: Any) -> dict[str, Any]:
            document = blank.copy()
            for field, value in message.ListFields():
                if field in fields:  # or else an extension
                    name, convert = fields[field]
                    document[name] = convert(value) if convert else value
            if unknown := UnknownFieldSet(message):
                self._judge(kind, unknown)
            return document

        return as_document

    def _judge(self, kind: Descriptor, unknown: Any) -> None:
        """A newer writer may add fields, but one that changes a type would be misread."""
        for each in unknown:
            if field := kind.fields_by_number.get(each.field_number):
                name = f"{kind.name}.{field.name}"
                if field.enum_type and each.wire_type == _VARINT:  # proto2's enums are closed
                    raise ValueError(f"{name} is {each.data}, which its enum lacks")
                raise ValueError(f"{name} was written as another type than its schema's")
        if kind.full_name not in self._warned:
            self._warned.add(kind.full_name)
            log(
                "ignored fields that the Protobuf schema lacks",
                logging.WARNING,
                message_type=kind.full_name,
                numbers=sorted({each.field_number for each in unknown})[:10],
            )

    def _of_field(self, field: FieldDescriptor, depth: int) -> _Convert | None:
        """None if the value needs no conversion."""
        if field.message_type and field.message_type.GetOptions().map_entry:
            entry = self._of_value(field.message_type.fields_by_name["value"], depth + 1) or _same
            # A map's order is not the wire's, and may differ between processes.
            return lambda items: {str(key): entry(items[key]) for key in sorted(items)}
        if _is_repeated(field):
            item = self._of_value(field, depth + 1) or _same
            return lambda items: list(map(item, items))
        return self._of_value(field, depth)

    def _of_value(self, field: FieldDescriptor, depth: int) -> _Convert | None:
        if field.message_type:
            return self.of_message(field.message_type, depth)
        if field.enum_type:
            names = {each.number: each.name for each in reversed(field.enum_type.values)}
            return lambda number: names.get(number, number)
        return values.single if field.type == FieldDescriptor.TYPE_FLOAT else None


def _when_absent(field: Any) -> Any:
    if _is_repeated(field):
        return {} if field.message_type and field.message_type.GetOptions().map_entry else []
    if field.enum_type and (field.has_default_value or not field.has_presence):
        return field.enum_type.values_by_number[field.default_value].name
    if field.has_default_value and field.type == FieldDescriptor.TYPE_FLOAT:
        return values.single(field.default_value)
    is_flag = field.type == FieldDescriptor.TYPE_BOOL and not field.has_presence
    return field.default_value if field.has_default_value or is_flag else None


def _same(value: Any) -> Any:
    return value


def _too_deep(message: Any) -> None:
    raise ValueError(f"it is nested more than {MAX_JSON_DEPTH} deep, the limit")
