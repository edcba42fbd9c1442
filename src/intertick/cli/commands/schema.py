import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from intertick.errors import InputError


class Message(StrEnum):
    TICK = "tick"
    FORECAST = "forecast"
    DEAD_LETTER = "dead-letter"


class Format(StrEnum):
    JSON = "json"
    AVRO = "avro"
    PROTOBUF = "protobuf"


def command(
    message: Annotated[Message, typer.Argument(help="The kind of message.")],
    models: Annotated[
        Path | None,
        typer.Option("-m", "--models", metavar="models.json", help="Sets a forecast's fields."),
    ] = None,
    wire_format: Annotated[
        Format, typer.Option("--format", help="Forecasts may be avro, and ticks protobuf too.")
    ] = Format.JSON,
) -> None:
    """Print the schema of a Kafka message: JSON Schema, Avro or .proto."""
    from intertick.engine.model_file import load_models, unwrap
    from intertick.service.formats import avro_schemas
    from intertick.service.formats.protobuf_ticks import tick_proto
    from intertick.service.schemas import dead_letter_schema, forecast_schema
    from intertick.ticks.messages.own import tick_schema

    is_json = wire_format is Format.JSON
    if message is Message.DEAD_LETTER:
        if not is_json:
            raise InputError("dead letters are always JSON.")
        schema = dead_letter_schema()
    elif wire_format is Format.PROTOBUF:
        if message is Message.FORECAST:
            raise InputError("forecasts are JSON or Avro; only ticks may be Protobuf.")
        print(tick_proto())
        return
    elif message is Message.TICK:
        schema = tick_schema() if is_json else avro_schemas.tick_schema()
    elif not models:
        raise InputError("a forecast's fields depend on the models; give -m models.json.")
    elif is_json:
        schema = forecast_schema(load_models(models))
    else:
        schema = avro_schemas.forecast_schema(unwrap(load_models(models)).forecasters)
    print(json.dumps(schema, indent=2))
