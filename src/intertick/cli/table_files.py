"""Write a table to a file piece by piece, in bounded memory."""

import queue
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import polars as pl
from polars.io.plugins import register_io_source

from intertick.engine.live.records import with_text_time
from intertick.errors import InputError

Write = Callable[[pl.DataFrame], None]

# A spreadsheet reads a cell that starts with one of these as a formula. A leading apostrophe keeps
# it text.
_FORMULA_START = r"^([=+\-@\t\r'])"


def table_writer(
    path: Path, file_format: str, empty: pl.DataFrame
) -> AbstractContextManager[Write]:
    """Yield a function that appends rows. `empty` gives the columns, even if no row is written."""
    if file_format == "parquet":
        return _parquet_writer(path, empty.schema)
    return _text_writer(path, file_format, empty)


@contextmanager
def _text_writer(path: Path, file_format: str, empty: pl.DataFrame) -> Iterator[Write]:
    with path.open("wb") as file:

        def write_csv(table: pl.DataFrame) -> None:
            symbols = pl.col("symbol").str.replace(_FORMULA_START, "'$1")
            with_text_time(table).with_columns(symbols).write_csv(file, include_header=False)

        if file_format == "csv":
            with_text_time(empty).write_csv(file)
            yield write_csv
        else:
            yield lambda table: with_text_time(table).write_ndjson(file)


@contextmanager
def _parquet_writer(path: Path, schema: pl.Schema) -> Iterator[Write]:
    """polars' Parquet sink pulls its rows, so it runs in a thread and is fed through a queue."""
    tables: queue.Queue[pl.DataFrame | None] = queue.Queue(maxsize=2)

    def source(*_: object) -> Iterator[pl.DataFrame]:
        while (table := tables.get()) is not None:
            yield table

    def put(table: pl.DataFrame | None) -> None:
        while not sink.done():
            with suppress(queue.Full):
                return tables.put(table, timeout=0.1)
        finish()

    def finish() -> None:
        try:
            sink.result()
        except pl.exceptions.PolarsError as error:
            raise InputError(f"{path.parent}: cannot write: {error}") from None

    with ThreadPoolExecutor(1) as thread:
        sink = thread.submit(register_io_source(source, schema=schema).sink_parquet, path)
        try:
            yield put
        finally:
            put(None)
        finish()
