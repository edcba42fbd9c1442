"""Tables for the terminal."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from intertick.cli.console import printable

if TYPE_CHECKING:
    from intertick.engine.live.packed_models import PackedModels

_MOST_FITS = 30


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int) -> None:
    print("\n".join(table_lines(header, rows, text_columns)))


def table_lines(
    header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int
) -> Iterator[str]:
    """Plain columns that are never wrapped or cut: text on the left, then numbers."""
    lines = [header, *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        yield "  ".join(cells).rstrip()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.1f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "-" if value is None else printable(str(value)).replace("\n", "\\n")


def print_overview(models: "PackedModels") -> None:
    rows = []
    for symbol, fitted in models.symbols.items():
        for name, fit in fitted.fits.items():
            title = fit.report.title + ("" if fit.report.converged else " (NOT CONVERGED)")
            rows.append((symbol, name, title, fit.report.nobs, fit.report.loglik))
    header = ("symbol", "forecaster", "model", "spells", "log-likelihood")
    width = len(header) - all(row[-1] is None for row in rows)  # a fit of risk has no likelihood
    print_table(header[:width], [row[:width] for row in rows[:_MOST_FITS]], 3)
    if len(rows) > _MOST_FITS:
        print(f"... and {len(rows) - _MOST_FITS:,} more fits")
