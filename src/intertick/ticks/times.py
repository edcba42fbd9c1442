"""Times of any spelling, as integer nanoseconds since 1970, UTC."""

import polars as pl


def to_utc(values: pl.Series, timezone: str | None) -> pl.Series:
    if values.dtype == pl.String:
        values = values.str.to_datetime(time_unit="ns")
    if values.dtype.is_integer():
        return values.cast(pl.Int64).cast(pl.Datetime("ns", "UTC"))
    if values.dtype.time_zone is None:
        values = values.dt.replace_time_zone(timezone or "UTC")
    return values.dt.convert_time_zone("UTC").dt.cast_time_unit("ns")


def parse_time(value: str | int | float, timezone: str | None = None) -> int:
    return to_utc(pl.Series([value]), timezone).cast(pl.Int64)[0]
