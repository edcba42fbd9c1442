"""A Protobuf descriptor set as text, so that a checkpoint can hold it and not just its path."""

import base64
import zlib
from pathlib import Path

from intertick.errors import InputError
from intertick.files import read_limited

_MARK = "packed:"
_LARGEST_FILE = 16 << 20
# Every commit writes the checkpoint again.
_LONGEST_TEXT = 64 << 10


def packed_descriptor_set(path: str) -> str:
    """The file's types, without its comments. Text that is packed already stays as it is."""
    if path.startswith(_MARK):
        return path
    try:
        from google.protobuf.descriptor_pb2 import FileDescriptorSet
        from google.protobuf.message import DecodeError
    except ImportError:
        raise InputError("this needs an extra: pip install 'intertick[protobuf]'") from None
    try:
        files = FileDescriptorSet.FromString(
            read_limited(Path(path), "descriptor set", _LARGEST_FILE)
        ).file
    except DecodeError:
        files = []
    if not files:
        raise InputError(
            f"{path} is not a descriptor set; make one with protoc --include_imports "
            "--descriptor_set_out=FILE"
        )
    for file in files:
        file.ClearField("source_code_info")
        file.ClearField("service")
    data = FileDescriptorSet(file=files).SerializeToString(deterministic=True)
    text = _MARK + base64.b64encode(zlib.compress(data)).decode()
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"{path} is too large; make it from the ticks' .proto file alone")
    return text


def unpacked_descriptor_set(text: str) -> bytes:
    try:
        data = base64.b64decode(text.removeprefix(_MARK))
        return zlib.decompressobj().decompress(data, _LARGEST_FILE)
    except (ValueError, zlib.error):
        raise InputError("messages.descriptor_set is damaged; give the file's path") from None
