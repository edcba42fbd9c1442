from pathlib import Path
from typing import Annotated

import typer

from intertick.cli.kafka_options import Brokers, ServiceConfig
from intertick.cli.single_flags import ONE_INPUT
from intertick.errors import InputError


def command(
    models: Annotated[
        Path,
        typer.Option("-m", "--models", metavar="models.json", help="Reloaded when it changes."),
    ],
    brokers: Brokers = None,
    input: Annotated[str | None, typer.Option(metavar="TOPIC", help="Ticks.")] = None,
    output: Annotated[str | None, typer.Option(metavar="TOPIC", help="Forecasts.")] = None,
    group: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Workers in one group share the partitions. Default: intertick-INPUT-OUTPUT.",
        ),
    ] = None,
    config: ServiceConfig = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Warm a first start from replay's --save-state."),
    ] = None,
    metrics_port: Annotated[
        int | None,
        typer.Option(metavar="PORT", help="For /metrics, /healthz and /readyz. Default: 9464."),
    ] = None,
) -> None:
    """Turn a Kafka topic of ticks into a topic of forecasts, exactly once."""
    if input and "," in input:
        raise InputError(f"--input names several topics. {ONE_INPUT}")
    from intertick.service.server import serve
    from intertick.service.settings import load_settings

    monitoring = None if metrics_port is None else {"port": metrics_port}
    settings = load_settings(
        config, brokers=brokers, input=input, output=output, group=group, monitoring=monitoring
    )
    serve(models, settings, state)
