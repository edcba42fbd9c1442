from pathlib import Path
from typing import Annotated

import typer

from intertick.cli.console import notice, printable, progress
from intertick.cli.tick_options import ReadFlags, TickPaths, with_read_options


@with_read_options
def command(
    ticks: TickPaths,
    reading: ReadFlags,
    config_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a starting config for these ticks.")
    ] = None,
) -> None:
    """Show how tick files are read, and what they hold."""
    from intertick.cli.inspection import report
    from intertick.files import check_not_input, write_atomically
    from intertick.ticks.files.reading import OutOfOrder, Reading
    from intertick.ticks.starter import FEWEST_EVENTS, reason_to_share, starter_config
    from intertick.ticks.summary import Summary

    files = Reading(ticks, reading.options())
    check_not_input(config_out, files.paths)
    zone = files.files[0].time_settings.zone
    with progress("Reading") as show:
        try:
            summary = Summary(files.batches(show), zone)
        except OutOfOrder:
            summary = Summary([files.whole()], zone)
    for line in report(files, summary):
        print(printable(line))
    if zone == "UTC" and not reading.timezone and any(file.used_zone for file in files.files):
        notice("The times name no zone and were read as UTC; --timezone gives another.")
    if config_out is None:
        return
    layouts = {file.layout.name for file in files.files}
    write_atomically(config_out, starter_config(summary, layouts).encode())
    notice(f"Wrote {config_out}. Next: intertick fit TICKS... -c {config_out}")
    if reason := reason_to_share(summary):
        notice(f"Its forecasters are shared, because {reason}.")
    elif all(symbol.events < FEWEST_EVENTS for symbol in summary.symbols.values()):
        notice(f"No symbol has {FEWEST_EVENTS} distinct times, so a fit will need more ticks.")
