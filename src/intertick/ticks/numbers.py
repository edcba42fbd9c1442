"""Read numbers with a decimal point or comma, and with thousands separators."""

from collections.abc import Callable, Iterable, Iterator

import polars as pl

from intertick.errors import InputError, quoted

NUMBER_FIELDS = ("price", "size", "bid", "ask")
_MISSING = ["", "na", "n/a", "#n/a", "null", "none", "-", "\\n"]
_GAP = "[ \u00a0\u202f\u2009'\u2019]"
_EITHER_WAY = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def _grouping(mark: str) -> str:
    return f"(?:[{',' if mark == '.' else '.'}]|{_GAP})"


def _pattern(mark: str) -> str:
    # One number has one kind of grouping, which is how "1 105,625" shows its decimal comma.
    grouped = "|".join(
        rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
        for group in ("," if mark == "." else "[.]", _GAP)
    )
    return rf"^[+-]?(?:{grouped}|[0-9]*)(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?$"


def is_missing(values: pl.Series) -> pl.Series:
    if values.dtype != pl.String:
        return values.is_null()
    return values.str.strip_chars().str.to_lowercase().is_in(_MISSING).fill_null(True)


def _bare(values: pl.Series) -> pl.Series:
    return values.str.strip_chars().str.strip_chars("$€£¥").str.strip_chars()


def _texts(cells: pl.DataFrame) -> list[pl.Series]:
    return [cells[f] for f in NUMBER_FIELDS if f in cells and cells[f].dtype == pl.String]


class NumberReader:
    """Reads one file's numbers. The decimal mark is decided once, from the unambiguous ones."""

    def __init__(
        self, mark: str | None, usual: str | None, rescan: Callable[[], Iterator[pl.DataFrame]]
    ) -> None:
        self.mark = mark
        self._usual = usual
        self._rescan = rescan

    def settle(self, cells: pl.DataFrame) -> None:
        """Look for the decimal mark in a chunk, and if need be in the whole file."""
        if self.mark is not None:
            return
        self.mark, doubtful = _vote([cells])
        if self.mark is None and doubtful is not None:
            self.mark, doubtful = _vote(self._rescan())
        if self.mark is not None or doubtful is None:
            return
        if self._usual is None or "," in doubtful:
            raise InputError(
                f"nothing in the file shows whether {quoted(doubtful)} has a decimal mark or a "
                "thousands separator. Give the decimal mark with --decimal . or --decimal ,"
            )
        self.mark = self._usual

    def read(self, values: pl.Series) -> pl.Series:
        """Float64, with null for whatever is not a number."""
        if values.dtype == pl.Float64 or values.dtype.is_integer() or values.dtype == pl.Null:
            return values.cast(pl.Float64)
        if values.dtype != pl.String:  # through text, a Float32 181.52 stays 181.52
            return values.cast(pl.String).cast(pl.Float64, strict=False)
        mark = self.mark or "."
        if mark == ".":
            plain = values.cast(pl.Float64, strict=False)
            if plain.null_count() == values.null_count():
                return plain
        text = pl.first()
        digits = text.str.replace_all(_grouping(mark), "").str.replace(",", ".", literal=True)
        number = text.str.contains(_pattern(mark)) | text.str.contains("(?i)^[+-]?(nan|inf.*)$")
        parsed = pl.when(number).then(digits.cast(pl.Float64, strict=False))
        return _bare(values).to_frame().select(parsed).to_series()


def _vote(chunks: Iterable[pl.DataFrame]) -> tuple[str | None, str | None]:
    """Return (the decimal mark, None) if the numbers show it.

    Otherwise return (None, a number such as "1,234" that could be read either way, if any).
    """
    doubtful = None
    for cells in chunks:
        votes = {".": 0, ",": 0}
        for column in _texts(cells):
            values = _bare(column.filter(column.str.contains("[.,]")))
            either = values.str.contains(_EITHER_WAY)
            for mark in votes:
                votes[mark] += int((values.str.contains(_pattern(mark)) & ~either).sum())
            with_comma = values.filter(either & values.str.contains(","))
            if with_comma.len() or (doubtful is None and either.any()):
                doubtful = (with_comma if with_comma.len() else values.filter(either))[0]
        if any(votes.values()):
            return ("." if votes["."] >= votes[","] else ","), None
    return None, doubtful
