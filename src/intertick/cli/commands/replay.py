from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from intertick.cli.console import notice, printable, progress
from intertick.cli.options import ModelsPath
from intertick.cli.tick_options import ReadFlags, TickPaths, with_read_options
from intertick.errors import InputError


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
    from intertick.cli.replaying import Replayed, replay_to_files
    from intertick.engine.engine import Engine
    from intertick.engine.model_file import load_models
    from intertick.engine.skips import describe_skips
    from intertick.engine.stored.snapshots import LARGEST_SNAPSHOT
    from intertick.files import check_not_input, read_limited
    from intertick.ticks.files.disorder import live_loss
    from intertick.ticks.files.reading import OutOfOrder, Reading

    fitted = load_models(models)
    snapshot = read_limited(state, "saved state", LARGEST_SNAPSHOT) if state else None
    files = Reading(ticks, reading.options(fitted.config.session.timezone))
    outputs = [output / f"{each.name}.{file_format}" for each in fitted.config.forecasters]
    for path in (*outputs, save_state):
        check_not_input(path, [models, *files.paths])

    def replay(batches: Iterable[Any]) -> tuple[Replayed, dict[str, int]]:
        engine = Engine(fitted)
        try:
            if snapshot is not None:
                engine.restore(snapshot)
        except InputError as error:
            raise InputError(f"{state}: {error}") from None
        return replay_to_files(engine, batches, output, file_format, save_state), engine.skipped

    with progress("Replaying") as report:
        try:
            done, skipped = replay(files.batches(report))
        except OutOfOrder:
            notice("The ticks are too far out of order to stream; sorting them in memory.")
            done, skipped = replay([files.whole()])
    if loss := live_loss([file.disorder for file in files.files]):
        notice(f"These forecasts are of the sorted ticks. Live, {loss}.")
    if skipped:
        notice(describe_skips(skipped, done.ticks))
    for path, count in done.records.items():
        print(printable(f"{path}: {count:,} forecasts"))
