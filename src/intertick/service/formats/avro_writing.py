"""Write forecasts as Avro."""

from functools import lru_cache
from io import BytesIO
from typing import TYPE_CHECKING, Any

import fastavro
import msgspec
import numpy as np

from intertick.service.formats.avro_schemas import avro_name
from intertick.service.kafka.sending import Record
from intertick.ticks.messages.framing import header
from intertick.ticks.time.instants import instant

if TYPE_CHECKING:
    from intertick.engine.live.records import Block

_STRINGS = 3  # the schema begins with symbol, forecaster and model_id; then come time and seq
_VARINT_BYTES = 10
_CELL_BYTES = 1 + _VARINT_BYTES
_SHIFTS = np.arange(0, 7 * _VARINT_BYTES, 7, dtype=np.uint64)
_STEPS = np.uint64(1) << _SHIFTS[1:]
_FIRST_BYTES = np.tri(_CELL_BYTES + 1, _CELL_BYTES, -1, dtype=bool)  # row n marks n of them
_CONTINUED = _FIRST_BYTES[:, :_VARINT_BYTES].astype(np.uint8) << 7
_PRESENT = 2  # a union's second branch


def framed(schema_id: int, parsed_schema: Any, record: dict[str, Any]) -> bytes:
    stream = BytesIO()
    stream.write(header(schema_id))
    fastavro.schemaless_writer(stream, parsed_schema, record)
    return stream.getvalue()


class AvroEncoder:
    """Encodes the records of one `forecast_schema`."""

    def __init__(self, schema: dict[str, Any], schema_id: int) -> None:
        self._id, self._parsed = schema_id, fastavro.parse_schema(schema)
        self._cells = {field["name"]: at for at, field in enumerate(schema["fields"][_STRINGS:])}
        self._header = header(schema_id)
        self._name = lru_cache(maxsize=4096)(avro_name)

    def block(self, block: "Block", part: slice) -> list[Record]:
        """Each record as (key, message).

        fastavro takes several times as long as a forecast to write one record, so numpy writes
        whole columns. Each value gets a cell of fixed size, whose unused end is then dropped. A
        cell that is left alone is one zero byte, which is null or false.
        """
        labels, rows, numbers = (
            block.labels,
            block.symbol_index[part].tolist(),
            block.values[:, part],
        )
        cells = np.zeros((len(rows), len(self._cells), _CELL_BYTES), np.uint8)
        lengths = np.ones(cells.shape[:2], np.intp)
        for at, column in enumerate((block.time[part], block.seq[part])):
            cells[:, at, :-1], lengths[:, at] = _varints(column)

        places = [self._cells[self._name(name)] for name in block.columns]
        present = ~np.isnan(numbers)
        doubles = np.ascontiguousarray(numbers.T, "<f8").view(np.uint8)
        cells[:, places, 0] = _PRESENT * present.T
        cells[:, places, 1:9] = doubles.reshape(len(rows), len(places), 8)
        lengths[:, places] = 1 + 8 * present.T
        for name, kind in labels.packed.converters.items():
            slot = block.columns.index(name)
            at, whole = places[slot], np.where(present[slot], numbers[slot], 0).astype(np.int64)
            if kind is bool:
                cells[:, at, 1], used = whole, np.ones_like(whole)
            else:
                cells[:, at, 1:], used = _varints(whole)
            lengths[:, at] = 1 + used * present[slot]

        data = cells[_FIRST_BYTES.take(lengths, axis=0)].tobytes()
        ends = lengths.sum(axis=1).cumsum().tolist()
        forecaster, symbols, model_ids = _string(block.forecaster), labels.symbols, labels.model_ids
        keys = {row: symbols[row].encode() for row in set(rows)}
        heads = {
            row: self._header + _string(symbols[row]) + forecaster + _string(model_ids[row])
            for row in keys
        }
        return [
            (keys[row], heads[row] + data[start:end])
            for row, start, end in zip(rows, [0, *ends], ends, strict=False)
        ]

    def heartbeat(self, record: Record) -> Record:
        """Convert one from JSON, which holds its numbers exactly."""
        key, value = record
        forecast = msgspec.json.decode(value or b"")
        fields = {self._name(name): each for name, each in forecast.items()}
        return key, framed(self._id, self._parsed, fields | {"time": instant(forecast["time"])})


def _varints(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The zigzag bytes of each integer, and how many of them it uses."""
    zigzag = ((numbers << 1) ^ (numbers >> 63)).view(np.uint64)
    continued = _STEPS.searchsorted(zigzag, side="right")
    groups = (zigzag[:, None] >> _SHIFTS).astype(np.uint8) & 0x7F
    return groups | _CONTINUED.take(continued, axis=0), continued + 1


@lru_cache(maxsize=1 << 15)
def _string(text: str) -> bytes:
    stream = BytesIO()
    fastavro.schemaless_writer(stream, "string", text)
    return stream.getvalue()
