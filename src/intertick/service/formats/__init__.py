"""The wire formats of ticks and forecasts. JSON needs nothing from here, and loads no extra."""

import asyncio
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

from intertick.service.formats.binary import named_type_decoder
from intertick.service.formats.extras import require_extra
from intertick.service.formats.forecast_schemas import ForecastSchemas, Model
from intertick.service.formats.registry import RegistryClient
from intertick.service.formats.tick_schemas import TickSchemas
from intertick.service.formats.waits import Waits
from intertick.service.outages import Outages
from intertick.service.settings import Settings

if TYPE_CHECKING:
    from intertick.service.formats.avro_writing import AvroEncoder


class Formats:
    """The schemas that a worker's partitions share. The constructor checks the settings.

    Attributes:
        report_refusal: Is told whether the registry refuses the newest model file's schema.
    """

    def __init__(self, settings: Settings, outages: Outages | None = None) -> None:
        rules, self._waits = settings.messages, Waits(outages)
        self.report_refusal: Callable[[bool], None] = lambda is_refused: None
        for name in sorted({rules.format, settings.output_format} - {"json"}):
            require_extra(name)
        if rules.descriptor_set:
            from intertick.service.formats.descriptors import read_descriptor_set

            read_descriptor_set(rules.descriptor_set)
            named_type_decoder(rules)
        # A restore reads by the checkpoint's settings, which may need a registry when these do not.
        purpose = "reading ticks again in the format that they were first read in"
        if rules.needs_registry:
            purpose = f'messages.format = "{rules.format}"'
        elif settings.output_format == "avro":
            purpose = 'output_format = "avro"'
        registry = cache(lambda: RegistryClient(settings.registry, purpose))
        if rules.needs_registry:
            registry()
        self.tick_schemas = TickSchemas(settings, registry, self._waits)
        self._forecast_schemas = None
        if settings.output_format == "avro":
            self._forecast_schemas = ForecastSchemas(
                f"{settings.output}-value",
                registry(),
                self._waits,
                lambda is_refused: self.report_refusal(is_refused),
            )

    async def encoder(self, model: Model) -> "AvroEncoder | None":
        """None for JSON. Waits out an outage, and raises SchemaRefused."""
        return await self._forecast_schemas.encoder(model) if self._forecast_schemas else None

    def can_publish(self, model: Model) -> bool:
        """Whether a partition can switch to this model now. Ask again until it can."""
        return not self._forecast_schemas or self._forecast_schemas.is_ready(model)

    def is_waiting(self, task: asyncio.Task[Any]) -> bool:
        """Whether the task waits for the registry, and so cannot notice a request to stop."""
        return self._waits.holds(task)
