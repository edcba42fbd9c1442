"""Registering the Avro schema of each model file's forecasts."""

import asyncio
import json
import logging
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from intertick.errors import InputError
from intertick.service.formats.avro_schemas import forecast_schema
from intertick.service.formats.registry import (
    RegistryClient,
    RegistryTrouble,
    Schema,
    SchemaRefused,
)
from intertick.service.formats.waits import LONGEST_PAUSE, Waits
from intertick.service.logs import log

if TYPE_CHECKING:
    from intertick.engine.model_file import ModelFile
    from intertick.service.formats.avro_writing import AvroEncoder

_MOST_CACHED = 16
_PAUSE_AFTER_REFUSAL = 10.0


class Model(Protocol):
    @property
    def id(self) -> str: ...
    @property
    def models(self) -> "ModelFile": ...


class ForecastSchemas:
    """Gives each model file its encoder.

    Args:
        report_refusal: Is told when a new schema is refused, and if it is accepted after all.
    """

    def __init__(
        self,
        subject: str,
        registry: RegistryClient,
        waits: Waits,
        report_refusal: Callable[[bool], None],
    ) -> None:
        self._subject, self._registry, self._waits = subject, registry, waits
        self._report_refusal = report_refusal
        self._known: dict[str, tuple[str, AvroEncoder]] = {}  # by model id, with the schema's text
        self._turn = asyncio.Lock()  # so that the partitions make one request, not one each
        self._trial: asyncio.Task[None] | None = None
        self._failed_id: str | None = None
        self._failure, self._next_trial, self._is_refused = "", 0.0, False

    async def encoder(self, model: Model) -> "AvroEncoder":
        """Waits out an outage, and raises SchemaRefused."""
        if model.id in self._known:
            return self._known[model.id][1]
        return await self._waits.outlast(lambda: self._register(model))

    def is_ready(self, model: Model) -> bool:
        """Whether `encoder` would return at once. If not, this tries in the background."""
        if model.id in self._known:
            return True
        is_due = model.id != self._failed_id or time.monotonic() >= self._next_trial
        if is_due and (self._trial is None or self._trial.done()):
            if self._trial:
                self._trial.result()  # a fault of our own must not pass unseen
            self._trial = asyncio.create_task(self._try(model))
        return False

    async def _try(self, model: Model) -> None:
        try:
            await self._register(model)
        except (RegistryTrouble, SchemaRefused, InputError) as error:
            is_outage = isinstance(error, RegistryTrouble)
            if (model.id, str(error)) != (self._failed_id, self._failure):
                event = "postponed a model" if is_outage else "refused the model file"
                level = logging.WARNING if is_outage else logging.ERROR
                log(event, level, model_id=model.id, error=str(error))
            pause = LONGEST_PAUSE if is_outage else _PAUSE_AFTER_REFUSAL
            self._failed_id, self._failure = model.id, str(error)
            self._next_trial = time.monotonic() + pause
            if not is_outage:
                self._is_refused = True
                self._report_refusal(True)
        else:
            if self._is_refused and model.id == self._failed_id:
                self._report_refusal(False)
            self._failed_id, self._is_refused = None, False

    async def _register(self, model: Model) -> "AvroEncoder":
        from intertick.engine.model_file import unwrap  # imports numba, which `watch` does not need
        from intertick.service.formats.avro_writing import AvroEncoder

        schema: dict[str, Any] = forecast_schema(unwrap(model.models).forecasters)
        text = json.dumps(schema)
        # A refit keeps its schema, and so needs no registry.
        async with self._turn:
            if (encoder := dict(self._known.values()).get(text)) is None:
                schema_id = await self._registry.register(self._subject, Schema("AVRO", text))
                encoder = AvroEncoder(schema, schema_id)
            self._known[model.id] = text, encoder
        if len(self._known) > _MOST_CACHED:
            del self._known[next(iter(self._known))]
        return encoder
