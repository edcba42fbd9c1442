"""The flags that `serve`, `feed` and `watch` share."""

from pathlib import Path
from typing import Annotated

import typer

Brokers = Annotated[
    str | None,
    typer.Option("--brokers", metavar="HOST:PORT", help="Kafka brokers, separated by commas."),
]
ServiceConfig = Annotated[
    Path | None,
    typer.Option(
        "-c", "--config", metavar="service.toml", help="Service settings, including TLS and SASL."
    ),
]
