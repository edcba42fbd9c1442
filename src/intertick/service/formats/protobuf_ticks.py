"""intertick's own tick in Protobuf: its .proto text, its descriptor, and how it is written."""

import base64
from collections.abc import Callable
from functools import cache
from typing import Any

from intertick.ticks.time.instants import SECOND

TICK_TYPE = "intertick.Tick"
_TIMESTAMP, _TIMESTAMP_FILE = "google.protobuf.Timestamp", "google/protobuf/timestamp.proto"
# In the order of their numbers: whether it is `optional`, its type and its name.
_FIELDS = (
    (False, "string", "symbol"),
    (False, _TIMESTAMP, "time"),
    (True, "double", "price"),
    (False, "double", "size"),
    (True, "double", "bid"),
    (True, "double", "ask"),
    (True, "string", "id"),
    (True, "string", "condition"),
    (True, "int64", "correction"),
)


def tick_proto() -> str:
    fields = "".join(
        f"  {'optional ' * is_optional}{kind} {name} = {number};\n"
        for number, (is_optional, kind, name) in enumerate(_FIELDS, 1)
    )
    return (
        f'syntax = "proto3";\n\npackage intertick;\n\nimport "{_TIMESTAMP_FILE}";\n\n'
        f"message Tick {{\n{fields}}}"
    )


@cache
def tick_file() -> Any:
    """What protoc makes of `tick_proto`."""
    from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

    file = FileDescriptorProto(
        name="tick.proto", package="intertick", syntax="proto3", dependency=[_TIMESTAMP_FILE]
    )
    message = file.message_type.add(name="Tick")
    for number, (is_optional, kind, name) in enumerate(_FIELDS, 1):
        field = message.field.add(name=name, json_name=name, number=number, label="LABEL_OPTIONAL")
        if kind == _TIMESTAMP:
            field.type, field.type_name = FieldDescriptorProto.TYPE_MESSAGE, f".{kind}"
        else:
            field.type = FieldDescriptorProto.Type.Value(f"TYPE_{kind.upper()}")
        if is_optional:
            field.proto3_optional, field.oneof_index = True, len(message.oneof_decl)
            message.oneof_decl.add(name=f"_{name}")
    return file


def serialized_tick_schema() -> str:
    """The form in which a registry that keeps schemas as they come gives back a usable one."""
    return base64.b64encode(tick_file().SerializeToString()).decode()


def tick_writer(frame: bytes) -> Callable[[dict[str, Any]], bytes]:
    from google.protobuf.message_factory import GetMessageClass

    from intertick.service.formats.descriptors import pool_of

    kind = GetMessageClass(pool_of([tick_file()]).FindMessageTypeByName(TICK_TYPE))

    def write(tick: dict[str, Any]) -> bytes:
        seconds, nanos = divmod(tick["time"], SECOND)
        changes: dict[str, Any] = {"time": {"seconds": seconds, "nanos": nanos}}
        if tick.get("id") is not None:
            changes["id"] = str(tick["id"])
        return frame + kind(**tick | changes).SerializeToString()

    return write
