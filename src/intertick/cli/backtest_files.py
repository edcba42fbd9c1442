"""The files that `intertick backtest` writes."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from intertick.cli.console import notice
from intertick.cli.table_files import table_writer
from intertick.engine.config import Config
from intertick.errors import InputError
from intertick.evaluation.backtest.ledger import LOSS_SCHEMA
from intertick.evaluation.backtest.result import Backtest
from intertick.files import PathLike, atomic_path, check_not_input

_FORMATS = ("parquet", "csv", "jsonl")


class _TrialOverError(Exception):
    """Leaves a trial write before anything is put in place."""


@dataclass(frozen=True)
class BacktestFiles:
    report: Path | None
    losses: Path | None
    records: Path | None
    file_format: str  # of the records
    fits: Path | None

    def check(self, config: Config, inputs: Sequence[PathLike]) -> None:
        """Fail now, and not after the fits, if a file cannot be written."""
        if self.losses and _format_of(self.losses) not in _FORMATS:
            raise InputError(f"{self.losses}: end the name with .parquet, .csv or .jsonl.")
        paths = [path for path in (self.report, self.losses) if path]
        if self.records:
            paths += [self.records / f"{f.name}.{self.file_format}" for f in config.forecasters]
        if self.fits:
            paths.append(self.fits / "trial.json")
        resolved = [path.resolve() for path in paths]
        for path, target in zip(paths, resolved, strict=True):
            check_not_input(path, inputs)
            if sum(other.is_relative_to(target) for other in resolved) > 1:
                raise InputError(f"{path}: two outputs have this name. Name another.")
            with suppress(_TrialOverError), atomic_path(path) as temporary:
                temporary.touch()
                raise _TrialOverError

    def write(self, result: Backtest, loss: str | None) -> None:
        if self.report:
            result.save_report(self.report)
        if self.losses:
            empty = pl.DataFrame(schema=LOSS_SCHEMA)
            _write_table(self.losses, empty, result._walk.losses(loss))
        if self.records:
            for name, table in result.records().items():
                _write_table(self.records / f"{name}.{self.file_format}", table.clear(), [table])
        for window in result.windows:
            if self.fits and window.models:
                window.models.save(self.fits / f"{window.days[0]}.json")
        if written := [
            str(each) for each in (self.report, self.losses, self.records, self.fits) if each
        ]:
            notice(f"Wrote {', '.join(written)}.")


def _format_of(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def _write_table(path: Path, empty: pl.DataFrame, parts: Iterable[pl.DataFrame]) -> None:
    with atomic_path(path) as temporary, table_writer(temporary, _format_of(path), empty) as write:
        for part in parts:
            write(part)
