from pathlib import Path
from typing import Annotated

import typer

from intertick.cli.console import notice, progress_in_stages
from intertick.cli.options import ConfigPath, Dask, End, Jobs, Start
from intertick.cli.tick_options import ReadFlags, TickPaths, with_read_options


@with_read_options
def command(
    ticks: TickPaths,
    reading: ReadFlags,
    config: ConfigPath,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The model file to write.")
    ] = Path("models.json"),
    start: Start = None,
    end: End = None,
    jobs: Jobs = None,
    dask: Dask = None,
) -> None:
    """Fit a config's forecasters to every symbol, and write a model file."""
    from intertick.cli.overview import print_overview
    from intertick.engine.config import load_config
    from intertick.engine.fitting.all_symbols import fit_in_stages
    from intertick.engine.fitting.cluster import dask_executor
    from intertick.engine.model_file import unwrap
    from intertick.files import check_not_input
    from intertick.ticks.files.reading import Reading

    settings = load_config(config)
    zone = settings.session.zone
    first, last = reading.bounds(start, end, zone)
    files = Reading(ticks, reading.options(zone))
    check_not_input(output, [config, *files.paths])
    with dask_executor(dask) as executor, progress_in_stages() as report:
        models = fit_in_stages(files, settings, first, last, jobs, executor, report=report)
    models.save(output)
    print_overview(unwrap(models))
    notice(f"Wrote {output}. `intertick show {output}` gives the estimates.")
