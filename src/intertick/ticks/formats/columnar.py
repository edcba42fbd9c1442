"""Parquet and Arrow files, read a slice at a time."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from intertick.errors import InputError, quoted
from intertick.ticks.columns import Positions
from intertick.ticks.formats.table import Chunk, RawTable, line_numbers
from intertick.ticks.sources import Member

MAGIC = {b"PAR1": "Parquet", b"ARROW1": "Arrow", b"\xff\xff\xff\xff": "Arrow stream"}
_SLICE_ROWS = 1 << 18


class ColumnarTable(RawTable):
    row_word = "row"

    def __init__(self, member: Member, kind: str) -> None:
        self._name = member.name
        self._kind = kind
        path = member.on_disk().absolute()
        with self._readable():
            if kind == "Arrow stream":  # has no index, so it is read whole
                self._frame = pl.read_ipc_stream(path).lazy()
            else:
                scan = pl.scan_parquet if kind == "Parquet" else pl.scan_ipc
                self._frame = scan(path, glob=False, hive_partitioning=False)
            self.names = self._frame.collect_schema().names()
            self._rows = self._frame.select(pl.len()).collect().item()

    def describe(self) -> str:
        return self._kind

    def chunks(self, positions: Positions) -> Iterator[Chunk]:
        wanted = self._frame.select(pl.nth(at).alias(field) for field, at in positions.items())
        for start in range(0, self._rows, _SLICE_ROWS):
            with self._readable():
                cells = wanted.slice(start, _SLICE_ROWS).collect()
                if cells.height != min(_SLICE_ROWS, self._rows - start):
                    raise pl.exceptions.ComputeError("fewer rows than its index states")
            cells = cells.hstack([line_numbers(start + 1, cells.height)])
            yield Chunk(cells, (), (start + cells.height) / self._rows)

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InputError(
                f"{self._name}: cannot be read as {self._kind}: {quoted(str(error))}. The file "
                "is damaged or cut short; write it again."
            ) from None
