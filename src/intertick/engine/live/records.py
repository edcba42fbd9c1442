"""Forecast records: a block of them as arrays, or one as a dict."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from intertick.engine.live.packed_forecaster import PackedForecaster
from intertick.numerics.jit import Floats, Ints

IDENTITY = ("symbol", "time", "forecaster", "model_id", "seq")
TIME_FORMAT = "%Y-%m-%dT%H:%M:%S%.9fZ"
_JSON_TYPES: dict[type, str] = {bool: "boolean", int: "integer", float: "number"}


class Forecast(dict[str, Any]):
    """One record, as `Engine.update` and `Engine.forecast` give it: a dict of its fields.

    Read a field as `forecast["q50"]` or `forecast.q50`. `time` is in nanoseconds since 1970, UTC,
    and a quantity that does not exist is None. docs/forecasts.md lists the fields.
    """

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"this forecast has no field {name!r}") from None


class Labels:
    """A forecaster's names, and each row's symbol and model id, as building records needs them."""

    def __init__(
        self, packed: PackedForecaster, symbols: Sequence[str] = (), model_ids: Sequence[str] = ()
    ) -> None:
        self.packed = packed
        self.symbols, self.model_ids = list(symbols), list(model_ids)
        self._blank: dict[str, Any] = dict.fromkeys((*IDENTITY, *packed.fields))
        self._blank["forecaster"] = packed.name
        slots, kinds = list(enumerate(packed.fields)), packed.converters
        self._floats = [(slot, name) for slot, name in slots if name not in kinds]
        self._converted = [(slot, name, kinds[name]) for slot, name in slots if name in kinds]
        self._series: tuple[pl.Series, pl.Series] | None = None

    def name_row(self, row: int, symbol: str, model_id: str) -> None:
        """`row` is the next one, or one that is used again."""
        self.symbols[row : row + 1], self.model_ids[row : row + 1] = [symbol], [model_id]
        self._series = None

    def series(self) -> tuple[pl.Series, pl.Series]:
        self._series = self._series or (
            pl.Series("symbol", self.symbols, pl.String),
            pl.Series("model_id", self.model_ids, pl.String),
        )
        return self._series

    def forecast(self, row: int, time: int, seq: int, values: list[float]) -> Forecast:
        # Filling a copy is twice as fast as building one, and indexing is faster than `zip`.
        record = Forecast(self._blank)
        record["symbol"], record["model_id"] = self.symbols[row], self.model_ids[row]
        record["time"], record["seq"] = time, seq
        for slot, name in self._floats:
            value = values[slot]
            if value == value:  # NaN stays None
                record[name] = value
        for slot, name, convert in self._converted:
            value = values[slot]
            if value == value:
                record[name] = convert(value)
        return record


@dataclass(frozen=True)
class Block:
    """One forecaster's records from one batch, in the order of the ticks that caused them."""

    labels: Labels
    symbol_index: Ints
    time: Ints
    seq: Ints
    values: Floats  # a row for each of the forecaster's fields; NaN stands for null
    all_pits: Floats | None = None  # with `every`, those of all uncensored spells, among NaNs

    def __len__(self) -> int:
        return len(self.time)

    @property
    def forecaster(self) -> str:
        return self.labels.packed.name

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the rows of `values`."""
        return self.labels.packed.fields

    def to_frame(self) -> pl.DataFrame:
        # Unlike `gather`, indexing does not queue for polars' threads behind a file's writer.
        rows = pl.Series(self.symbol_index.astype(np.uint32))
        numbers = [
            pl.Series(name, values, nan_to_null=True)
            for name, values in zip(self.columns, self.values, strict=True)
        ]
        for name, kind in self.labels.packed.converters.items():
            slot = self.columns.index(name)
            numbers[slot] = numbers[slot].cast(kind)
        symbols, model_ids = self.labels.series()
        return pl.DataFrame(
            [
                symbols[rows],
                pl.Series("time", self.time).cast(pl.Datetime("ns", "UTC")),
                pl.Series("forecaster", [self.forecaster]).new_from_index(0, len(self)),
                model_ids[rows],
                pl.Series("seq", self.seq),
                *numbers,
            ]
        )


class Breaches(NamedTuple):
    """The horizons that one batch ended, and how many of them passed a value-at-risk field."""

    forecaster: str
    field: str
    rate: float  # the share that should pass it
    checks: float
    breaches: float


def with_text_time(records: pl.DataFrame) -> pl.DataFrame:
    return records.with_columns(pl.col("time").dt.replace_time_zone(None).dt.strftime(TIME_FORMAT))


def record_schema(forecasters: Sequence[PackedForecaster]) -> dict[str, Any]:
    """The JSON Schema of the records that these forecasters publish."""
    properties: dict[str, Any] = {
        "symbol": {"type": "string"},
        "time": {"type": "string", "format": "date-time"},
        "forecaster": {"enum": [packed.name for packed in forecasters]},
        "model_id": {"type": "string"},
        "seq": {"type": "integer", "minimum": 1},
    }
    for packed in forecasters:
        for name in packed.fields:
            properties[name] = {"type": [_JSON_TYPES[packed.converters.get(name, float)], "null"]}
            if name == "pit" or name.startswith("p_within_"):
                properties[name] |= {"minimum": 0, "maximum": 1}
    always = set.intersection(*(set(packed.fields) for packed in forecasters))
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "intertick forecast",
        "type": "object",
        "properties": properties,
        "required": [name for name in properties if name in IDENTITY or name in always],
    }
