"""Read tick files whole, or as a stream of batches."""

from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from intertick.errors import InputError
from intertick.ticks.frames import as_ticks
from intertick.ticks.options import ReadOptions, Sources


class OutOfOrder(InputError):
    """Rows are too far out of order to stream; `read_all` can sort them."""


def read_ticks(sources: Sources, **options: Any) -> pl.DataFrame:
    return read_all(sources, ReadOptions(**options))


def read_all(sources: Sources, options: ReadOptions) -> pl.DataFrame:
    paths = sources if isinstance(sources, list | tuple) else [sources]
    zone = options.timezone or options.default_timezone
    frames = [(pl.read_parquet if str(p).endswith(".parquet") else pl.read_csv)(p) for p in paths]
    return pl.concat(as_ticks(f, zone) for f in frames).sort("time", maintain_order=True)


def stream_ticks(
    sources: Sources,
    options: ReadOptions,
    progress: Callable[[float, float | None], None] | None = None,
) -> Iterator[pl.DataFrame]:
    yield from read_all(sources, options).iter_slices(250_000)
