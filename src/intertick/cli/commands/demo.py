from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from intertick.cli.console import notice, progress
from intertick.errors import InputError


def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Gets the demo's files.")
    ] = Path("intertick-demo"),
) -> None:
    """Simulate a few symbols, fit, replay and write a report. Needs no data and no broker."""
    import polars as pl

    from intertick.cli.demo_market import CONFIG, FIRST_SCORED_DAY, simulated_ticks
    from intertick.cli.last_forecasts import print_last_forecasts
    from intertick.cli.overview import print_overview
    from intertick.cli.replaying import replay_to_files
    from intertick.cli.table_files import table_writer
    from intertick.engine.config import load_config
    from intertick.engine.engine import Engine
    from intertick.engine.fitting.all_symbols import fit
    from intertick.engine.model_file import unwrap
    from intertick.evaluation.evaluating import evaluate
    from intertick.evaluation.verdict import wrapped
    from intertick.files import atomic_path, write_atomically

    _check_folder(output, CONFIG.partition("\n")[0])
    write_atomically(output / "config.toml", CONFIG.encode())
    ticks = simulated_ticks()
    with (
        atomic_path(output / "ticks.csv") as path,
        table_writer(path, "csv", ticks.clear()) as write,
    ):
        write(ticks)
    print(f"{len(ticks):,} simulated trades over five days; these are not market data.")

    print("\nFitted on the first three days:")
    with progress("Fitting") as report:
        config = load_config(output / "config.toml")
        models = fit(ticks, config, end=FIRST_SCORED_DAY, progress=report)
    models.save(output / "models.json")
    print_overview(unwrap(models))

    files = replay_to_files(Engine(models), [ticks], output / "forecasts", "parquet")
    for forecaster, path in zip(config.forecasters, files.records, strict=True):
        print_last_forecasts(forecaster, pl.read_parquet(path, glob=False))

    print("\nScored on the last two days:")
    evaluation = evaluate(ticks, models, start=FIRST_SCORED_DAY)
    for verdict in evaluation.verdicts:
        print(wrapped(verdict), flush=True)
    evaluation.save_report(output / "report.html")
    notice(f"\nThe ticks, config, model file and forecasts are in {output}.")
    notice(f"Open {output / 'report.html'} in a browser to see the evidence.")


def _check_folder(folder: Path, first_line: str) -> None:
    """Refuse a folder in which the demo would overwrite files that it did not write."""
    with suppress(OSError):
        if (folder / "config.toml").read_bytes().startswith(first_line.encode()):
            return
    for name in ("config.toml", "ticks.csv", "models.json", "forecasts", "report.html"):
        if (folder / name).exists():
            raise InputError(f"{folder / name} is not the demo's. Give -o another folder.")
