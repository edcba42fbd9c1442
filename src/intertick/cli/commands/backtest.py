import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from intertick.cli.console import progress
from intertick.cli.options import AllSymbols, AsJson, ConfigPath, Dask, End, Jobs, Report
from intertick.cli.tick_options import ReadFlags, TickPaths, with_read_options


@with_read_options
def command(
    ticks: TickPaths,
    reading: ReadFlags,
    config: ConfigPath,
    train: Annotated[
        str, typer.Option(metavar="DAYS", help="The trading days that each fit trains on.")
    ] = "5d",
    refit: Annotated[
        str, typer.Option(metavar="DAYS", help="The trading days from one fit to the next.")
    ] = "1d",
    window: Annotated[
        Literal["rolling", "growing"], typer.Option(help="A growing one keeps all earlier days.")
    ] = "rolling",
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The first day to score; earlier ones only train."),
    ] = None,
    end: End = None,
    ageing: Annotated[
        str,
        typer.Option(
            metavar="DAYS", help="Follow each fit until it is this much older; 0d for not."
        ),
    ] = "5d",
    level: Annotated[
        float, typer.Option(metavar="P", help="The confidence of the model confidence set.")
    ] = 0.9,
    loss: Annotated[
        Literal["log_score", "qlike", "mse", "mae"] | None,
        typer.Option(help="Of the confidence set and --losses. Default: the ranking's."),
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    all_symbols: AllSymbols = False,
    losses: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write each event's losses: .parquet, .csv or .jsonl."),
    ] = None,
    records: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each forecaster's records here.")
    ] = None,
    file_format: Annotated[
        Literal["parquet", "csv", "jsonl"], typer.Option("--format", help="Of the records.")
    ] = "parquet",
    fits: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each window's model file here.")
    ] = None,
    jobs: Jobs = None,
    dask: Dask = None,
) -> None:
    """Refit as the days go by, and score each fit on the days that follow it."""
    from intertick.cli.backtest_files import BacktestFiles
    from intertick.engine.config import load_config
    from intertick.engine.fitting.cluster import dask_executor
    from intertick.evaluation.backtest.backtesting import backtest
    from intertick.ticks.files.reading import Reading

    settings = load_config(config)
    zone = settings.session.zone
    first, last = reading.bounds(start, end, zone)
    files = Reading(ticks, reading.options(zone))
    outputs = BacktestFiles(report, losses, records, file_format, fits)
    outputs.check(settings, [config, *files.paths])
    with dask_executor(dask) as executor, progress("Backtesting") as advance:
        result = backtest(
            files,
            settings,
            train=train,
            refit=refit,
            window=window,
            start=first,
            end=last,
            ageing=ageing,
            level=level,
            loss=loss,
            jobs=jobs,
            progress=advance,
            executor=executor,
        )
    outputs.write(result, loss)
    if as_json:
        print(json.dumps(result.to_dict(), indent=1))
    else:
        print(result.summary(all_symbols=all_symbols))
