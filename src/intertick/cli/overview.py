"""Tables for the terminal."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_low
from typing import TYPE_CHECKING

from intertick.cli.console import printable

if TYPE_CHECKING:
    from intertick.engine.live.packed_models import PackedModels
    from intertick.engine.stored.fits import BaseFit

_MOST_FITS = 30
_MOST_TITLES = 6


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
    print("\n".join(overview_lines(models)))


def overview_lines(models: "PackedModels") -> Iterator[str]:
    """A row for each fit; or if those are many, for each forecaster and model."""
    fits: list[tuple[str, str, BaseFit]] = [("(shared)", *each) for each in models.shared.items()]
    for symbol, fitted in models.symbols.items():
        fits += [(symbol, *each) for each in fitted.fits.items()]
    if len(fits) > _MOST_FITS:
        yield from _lines_by_model(models, fits)
    else:
        rows = [(*names, _title(fit), fit.report.nobs, fit.report.loglik) for *names, fit in fits]
        header = ("symbol", "forecaster", "model", "spells", "log-likelihood")
        width = len(header) - all(row[-1] is None for row in rows)  # risk has no likelihood
        yield from table_lines(header[:width], [row[:width] for row in rows], 3)
    if models.shared:
        warm = sum(bool(fitted.starts) for fitted in models.symbols.values())
        yield f"Shared fits forecast any symbol. Those with a warm start: {warm:,}."


def _lines_by_model(
    models: "PackedModels", fits: Sequence[tuple[str, str, "BaseFit"]]
) -> Iterator[str]:
    spells: dict[str, dict[str, list[int]]] = {each.name: {} for each in models.forecasters}
    for _, name, fit in fits:
        spells[name].setdefault(_title(fit), []).append(fit.report.nobs)
    failed = Counter(failure.forecaster for failure in models.failures)
    rows: list[Sequence[object]] = []
    for name, by_title in spells.items():
        ranked = sorted(by_title.items(), key=lambda pair: -len(pair[1]))
        if len(ranked) > _MOST_TITLES:
            rest = [count for _, counts in ranked[_MOST_TITLES - 1 :] for count in counts]
            ranked[_MOST_TITLES - 1 :] = [("(others)", rest)]
        rows += [(name, title, len(n), min(n), median_low(n), max(n)) for title, n in ranked]
        if failed[name]:
            rows.append((name, "NOT FITTED", failed[name], None, None, None))
    header = ("forecaster", "model", "fits", "fewest spells", "median", "most")
    return table_lines(header, rows, 2)


def _title(fit: "BaseFit") -> str:
    return fit.report.title + ("" if fit.report.converged else " (NOT CONVERGED)")
