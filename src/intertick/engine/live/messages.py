"""Forecast records as messages: the same JSON values as the lines of replay's jsonl."""

from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from intertick.engine.live.records import IDENTITY, Block
from intertick.ticks.time.instants import rfc_3339

# Inside the engine NaN stands for null, which is how msgspec writes it.
_encode = msgspec.json.Encoder().encode
_FLAGS = {0.0: False, 1.0: True}


def encode_block(block: Block, part: slice = slice(None)) -> list[tuple[bytes, bytes]]:
    """Each record as (key, message). On a small batch, polars' overhead would dominate."""
    labels, rows = block.labels, block.symbol_index[part].tolist()
    symbols = list(map(labels.symbols.__getitem__, rows))
    values = block.values[:, part].tolist()
    for name, kind in labels.packed.converters.items():
        slot = block.columns.index(name)
        values[slot] = map(_FLAGS.get if kind is bool else kind, values[slot])
    records = map(
        _record_type(block.columns),
        symbols,
        np.datetime_as_string(block.time[part].view("M8[ns]"), timezone="UTC").tolist(),
        [block.forecaster] * len(rows),
        map(labels.model_ids.__getitem__, rows),
        block.seq[part].tolist(),
        *values,
    )
    return list(zip(map(str.encode, symbols), map(_encode, records), strict=True))


def encode_forecast(forecast: dict[str, Any]) -> bytes:
    return _encode({**forecast, "time": rfc_3339(forecast["time"])})


@lru_cache(maxsize=512)
def _record_type(columns: tuple[str, ...]) -> type:
    # A field such as p_within_1.5s is not a Python name.
    names = {f"field{index}": name for index, name in enumerate((*IDENTITY, *columns))}
    return msgspec.defstruct("Record", list(names), rename=names, gc=False)
