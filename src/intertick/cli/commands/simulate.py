from pathlib import Path
from typing import Annotated

import typer

from intertick.cli.console import printable, progress
from intertick.cli.options import ModelsPath
from intertick.errors import InputError


def command(
    models: ModelsPath,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="A .parquet, .csv or .jsonl file."),
    ],
    seed: Annotated[int | None, typer.Option(min=0, metavar="N")] = None,
    ticks: Annotated[int, typer.Option(min=1, metavar="N", help="For each symbol.")] = 10_000,
    forecaster: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Sets the pace. Default: the first on a trade clock."),
    ] = None,
) -> None:
    """Draw ticks from fitted models."""
    from intertick.cli.table_files import table_writer
    from intertick.engine.model_file import load_models
    from intertick.engine.simulation import simulate
    from intertick.files import atomic_path, check_not_input

    file_format = output.suffix.lower().removeprefix(".")
    if file_format not in ("parquet", "csv", "jsonl"):
        raise InputError(f"{output}: the name must end in .parquet, .csv or .jsonl.")
    check_not_input(output, [models])
    fitted = load_models(models)
    with progress("Simulating") as report:
        table = simulate(fitted, ticks=ticks, seed=seed, forecaster=forecaster, progress=report)
    with atomic_path(output) as path, table_writer(path, file_format, table.clear()) as write:
        write(table)
    print(printable(f"{output}: {len(table):,} simulated ticks"))
