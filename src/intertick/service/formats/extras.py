"""The packages that each format needs. They are imported only when it is used."""

from importlib import import_module

from intertick.errors import InputError

_MODULES = {"avro": ("fastavro", "httpx"), "protobuf": ("google.protobuf", "httpx")}


def require_extra(name: str) -> None:
    try:
        for module in _MODULES[name]:
            import_module(module)
    except ImportError:
        raise InputError(
            f"{name.title()} needs an extra: pip install 'intertick[{name}]'."
        ) from None
