"""JSON Schemas of the messages that the service writes, generated from the code."""

from typing import Any

import msgspec

from intertick.engine.live.records import record_schema
from intertick.engine.model_file import ModelFile, unwrap
from intertick.service.dead_letters import DeadLetter


def forecast_schema(models: ModelFile) -> dict[str, Any]:
    """The schema of the output topic's records: forecasts and heartbeats."""
    forecasters = unwrap(models).forecasters
    schema = record_schema(forecasters)
    any_without_spells = not all(
        kernels.forecasts_spells for forecaster in forecasters for kernels in forecaster.groups
    )
    schema["properties"] |= {
        "heartbeat": {"const": True, "description": "Present only on a forecast during silence."},
        "waited": {"type": "number", "minimum": 0, "description": "Seconds since the last event."},
        "p_silence": {
            "type": ["number", "null"] if any_without_spells else "number",
            "minimum": 0,
            "maximum": 1,
            "description": "Probability of a wait at least this long; null from a risk model.",
        },
    }
    schema["dependentRequired"] = {"heartbeat": ["waited", "p_silence"]}
    return schema


def dead_letter_schema() -> dict[str, Any]:
    schema = msgspec.json.schema(DeadLetter)["$defs"]["DeadLetter"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
