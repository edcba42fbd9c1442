"""Convert columns of numbers to nanoseconds exactly: no value passes through a float."""

from decimal import Decimal

import polars as pl

from intertick.ticks.time.instants import LATEST, MODERN, SECOND, UNITS, epoch_unit

NUMBER = r"^[0-9]+(?:[.,][0-9]*)?(?:[eE][+-]?[0-9]{1,2})?$"
_WHOLE, _BILLIONTHS = pl.col("whole"), pl.col("billionths")


def split_numbers(values: pl.Series) -> pl.DataFrame:
    """The `whole` part and the `billionths` of each value; null if it is no number."""
    if values.dtype == pl.String or values.dtype.is_integer():
        whole = values.cast(pl.Int64, strict=False)
        if whole.null_count() == values.null_count():
            return whole.to_frame("whole").with_columns(billionths=pl.lit(0, pl.Int64))
    text = values.cast(pl.String)
    with_exponent = (text.str.contains(NUMBER) & text.str.contains("[eE]")).arg_true()
    if with_exponent.len():
        written = values.dtype == pl.String
        spelled = [_spelled_out(number, written) for number in text.gather(with_exponent)]
        text = text.clone().scatter(with_exponent, pl.Series(spelled, dtype=pl.String))
    parts = text.str.extract_groups(r"^([0-9]+)(?:[.,]([0-9]{0,10})[0-9]*)?$").struct.unnest()
    tenths = pl.col("2").fill_null("").str.pad_end(10, "0").cast(pl.Int64)
    return parts.select(
        whole=pl.col("1").cast(pl.Int64, strict=False), billionths=(tenths + 5) // 10
    )


def _spelled_out(number: str, written: bool) -> str | None:
    value = Decimal(number.replace(",", "."))
    # A spreadsheet saves an epoch as 1.73569E+12, which has lost hours.
    rounded = written and value >= 10**8 and len(value.as_tuple().digits) < 10
    return None if rounded else format(value, "f")


def in_unit(numbers: pl.DataFrame, unit: int) -> pl.Series:
    return numbers.select(_scaled(unit, lowest=0)).to_series()


def by_size(numbers: pl.DataFrame) -> pl.Series:
    """Read epochs as nanoseconds, each in the unit that puts it in 1980 to 2199; else null."""
    whole = numbers["whole"]
    units = {epoch_unit(end or 0) for end in (whole.min(), whole.max())}  # type: ignore[arg-type]
    if len(units) == 1 and (unit := units.pop()):
        return numbers.select(_nanoseconds(unit)).to_series()
    return numbers.select(pl.coalesce(_scaled(u, MODERN) for u in UNITS.values())).to_series()


def _nanoseconds(unit: int) -> pl.Expr:
    if unit > SECOND:
        return _WHOLE * unit + _BILLIONTHS * (unit // SECOND)
    return _WHOLE * unit + _BILLIONTHS // (SECOND // unit)


def _scaled(unit: int, lowest: int) -> pl.Expr:
    fits = _WHOLE.is_between(lowest // unit, LATEST // unit, closed="left")
    return pl.when(fits).then(_nanoseconds(unit))
