from pathlib import Path
from typing import Annotated, Literal

import typer

from intertick.cli.console import notice
from intertick.cli.kafka_options import Brokers, ServiceConfig
from intertick.cli.single_flags import SingleFlags

commands = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


@commands.callback()
def state() -> None:
    """Work with the state that a group of workers keeps in Kafka."""


@commands.command(cls=SingleFlags)
def export(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="For --state of serve and replay."),
    ],
    brokers: Brokers = None,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="The group, as serve logs it.")
    ] = None,
    partitioner: Annotated[
        Literal["java", "librdkafka", "other"] | None,
        typer.Option(help="The producers'. Default: the one that fits the input's keys."),
    ] = None,
    config: ServiceConfig = None,
) -> None:
    """Write a group's filters to a file, from which a new group goes on where it stopped."""
    from intertick.files import atomic_path, check_not_input
    from intertick.service.export.exporting import export_state
    from intertick.service.settings import load_settings
    from intertick.ticks.notices import counted

    settings = load_settings(config, brokers=brokers, group=group)
    check_not_input(output, [config] if config else [])
    with atomic_path(output) as temporary:  # first, so that a bad path costs no wait
        exported = export_state(settings, partitioner)
        temporary.write_bytes(exported.to_bytes())
    notice(
        f"Wrote the state of {counted(len(exported.seeds), 'symbol')} to {output}. "
        f"Next: intertick serve ... --group NEW --state {output}"
    )
    if moved := sum(len(part.moved_in) for part in exported.handover.parts):
        notice(f"It also hands {counted(moved, 'unread message')} to their new partitions.")
