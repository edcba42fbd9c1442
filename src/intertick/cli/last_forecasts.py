"""Each symbol's last forecast, as the demo prints it."""

import polars as pl

from intertick.cli.overview import print_table
from intertick.engine.config import Forecaster


def print_last_forecasts(forecaster: Forecaster, records: pl.DataFrame) -> None:
    last = records.unique("symbol", keep="last").sort("symbol")
    if forecaster.of_prices:
        names = forecaster.request.horizon_names
        sds, tails = pl.col("^sd_.*$"), pl.col(f"^(var|es).*_{names[len(names) // 2]}$")
        in_bps = ((each * 1e4).cast(pl.Decimal(scale=1)) for each in (sds, tails))
        shown = last.select("symbol", *in_bps, pl.col("shock").round(2))
        units = "returns in basis points, shock in sds"
    else:
        shown = last.select("symbol", "expected_duration", "^p_within_.*$", "q50", "q95")
        units = "durations in seconds"
    print(f"\n{forecaster.name}: the last of {len(records):,} forecasts ({units})")
    print_table(shown.columns, shown.rows(), 1)
