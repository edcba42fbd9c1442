"""Data frames from Python, as the tick table."""

from typing import Any

import polars as pl

from intertick.ticks.times import to_utc


def as_ticks(frame: Any, timezone: str | None = None) -> pl.DataFrame:
    frame = pl.DataFrame(frame).rename(str.lower)
    return frame.select(
        pl.col("symbol").cast(pl.String),
        to_utc(frame["time"], timezone),
        pl.col("price").cast(pl.Float64),
        pl.col("size").cast(pl.Float64) if "size" in frame else pl.lit(0.0).alias("size"),
        *(pl.col(name).cast(pl.Float64) for name in ("bid", "ask") if name in frame),
        *(name for name in ("id", "condition", "correction") if name in frame),
    )
