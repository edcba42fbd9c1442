from typing import Annotated

import typer

from intertick.cli.console import notice, progress
from intertick.cli.kafka_options import Brokers, ServiceConfig
from intertick.cli.tick_options import ReadFlags, TickPaths, with_read_options
from intertick.errors import InputError


@with_read_options
def command(
    ticks: TickPaths,
    topic: Annotated[str, typer.Option("--topic", metavar="TOPIC", help="Made if missing.")],
    reading: ReadFlags,
    brokers: Brokers = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="1 is real time. Default: as fast as possible."),
    ] = None,
    max_pause: Annotated[
        float, typer.Option(metavar="SECONDS", help="With --speed, cut longer waits to this.")
    ] = 60.0,
    partitions: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=10_000, help="For a new topic. Default: the broker's."
        ),
    ] = None,
    config: ServiceConfig = None,
) -> None:
    """Send tick files to a Kafka topic, keyed by symbol, in the config's messages.format."""
    from intertick.service.feeding import Feeder, Pace
    from intertick.service.settings import load_settings
    from intertick.ticks.files.reading import read_all

    if not (speed is None or speed > 0) or not max_pause >= 0:
        raise InputError("--speed must be above 0, and --max-pause at least 0.")
    feeder = Feeder(load_settings(config, brokers=brokers), topic)
    # Read whole, because a message cannot be taken back when a later row turns out to be bad.
    table = read_all(ticks, reading.options())
    with progress("Feeding") as report:
        feeder.feed(table, partitions, Pace(speed, max_pause) if speed else None, report)
    notice(f"Sent {len(table):,} ticks to {topic}.")
