from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from intertick.cli.console import notice, printable, progress
from intertick.cli.options import ModelsPath
from intertick.cli.tick_options import ReadFlags, TickPaths, with_read_options
from intertick.errors import InputError, quoted


@with_read_options
def command(
    ticks: TickPaths,
    reading: ReadFlags,
    models: ModelsPath,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Gets one file per forecaster.")
    ] = Path("forecasts"),
    file_format: Annotated[
        Literal["parquet", "csv", "jsonl"], typer.Option("--format")
    ] = "parquet",
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Go on from this saved state.")
    ] = None,
    save_state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the state after the last tick.")
    ] = None,
) -> None:
    """Run fitted models over tick files, and write the forecasts."""
    from intertick.cli.replaying import replay_to_files
    from intertick.engine.engine import Engine
    from intertick.engine.fitting import describe_skips
    from intertick.engine.model_file import load_models
    from intertick.engine.snapshots import LARGEST_SNAPSHOT
    from intertick.files import read_limited
    from intertick.ticks.reading import OutOfOrder, read_all, stream_ticks

    fitted = load_models(models)
    options = reading.options(fitted.config.session.timezone)
    snapshot = read_limited(state, "saved state", LARGEST_SNAPSHOT) if state else None

    def replay(batches: Iterable[Any]) -> tuple[dict[Path, int], dict[str, int]]:
        engine = Engine(fitted)
        try:
            if snapshot is not None:
                engine.restore(snapshot)
        except InputError as error:
            raise InputError(f"{state}: {error}") from None
        return replay_to_files(engine, batches, output, file_format, save_state), engine.skipped

    with progress("Replaying") as report:
        try:
            counts, skipped = replay(stream_ticks(ticks, options, report))
        except OutOfOrder:
            notice("The ticks are too far out of order to stream; sorting them in memory.")
            counts, skipped = replay([read_all(ticks, options)])
    if skipped:
        notice(describe_skips(skipped))
    if "unknown_symbol" in skipped and not any(counts.values()):
        notice(f"The model file is for {quoted(fitted.symbols)}; --symbol names a file's symbol.")
    for path, count in counts.items():
        print(printable(f"{path}: {count:,} forecasts"))
