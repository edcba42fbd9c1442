"""The Avro schemas of intertick's own tick and of forecasts."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from intertick.errors import InputError, quoted

if TYPE_CHECKING:
    from intertick.engine.live.packed_forecaster import PackedForecaster

# The attribute of a forecast's schema that lists each forecaster's fields, as JSON names them.
FIELDS_ATTRIBUTE = "forecasters"
HEARTBEAT_FIELDS = ("heartbeat", "waited", "p_silence")
_TIME = {"name": "time", "type": {"type": "long", "logicalType": "timestamp-nanos"}}
_TYPES: dict[type, str] = {bool: "boolean", int: "long", float: "double"}


def avro_name(field: str) -> str:
    """p_within_1.5s becomes p_within_1_5s."""
    return re.sub(r"\W|^(?=\d)", "_", field, flags=re.ASCII)


def _optional(name: str, *kinds: str) -> dict[str, Any]:
    return {"name": name, "type": ["null", *kinds], "default": None}


def tick_schema() -> dict[str, Any]:
    fields = [
        {"name": "symbol", "type": "string"},
        _TIME,
        {"name": "price", "type": "double"},
        {"name": "size", "type": "double", "default": 0.0},
        _optional("bid", "double"),
        _optional("ask", "double"),
        _optional("id", "long", "string"),
        _optional("condition", "string"),
        _optional("correction", "long"),
    ]
    return {"type": "record", "name": "Tick", "namespace": "intertick", "fields": fields}


def forecast_schema(forecasters: Sequence["PackedForecaster"]) -> dict[str, Any]:
    """One record for all forecasters and for heartbeats.

    Every field that depends on the models has a default, so any two of these schemas are
    compatible, both backward and forward.
    """
    fields: list[dict[str, Any]] = [
        *({"name": name, "type": "string"} for name in ("symbol", "forecaster", "model_id")),
        _TIME,
        {"name": "seq", "type": "long"},
        {"name": "heartbeat", "type": "boolean", "default": False},
        _optional("waited", "double"),
        _optional("p_silence", "double"),
    ]
    taken = {field["name"]: (field["name"], "") for field in fields}
    for packed in forecasters:
        for field in packed.fields:
            name, kind = avro_name(field), _TYPES[packed.converters.get(field, float)]
            if name not in taken:
                taken[name] = field, kind
                fields.append(_optional(name, kind))
            elif taken[name] != (field, kind):
                raise InputError(
                    f"in Avro, the field {quoted(field)} of the forecaster {quoted(packed.name)} "
                    f"would clash with another named {quoted(taken[name][0])}."
                )
    return {
        "type": "record",
        "name": "Forecast",
        "namespace": "intertick",
        "fields": fields,
        FIELDS_ATTRIBUTE: {packed.name: list(packed.fields) for packed in forecasters},
    }
