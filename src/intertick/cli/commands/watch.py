from typing import Annotated

import typer

from intertick.cli.kafka_options import Brokers, ServiceConfig


def command(
    topic: Annotated[str, typer.Option("--topic", metavar="TOPIC", help="Forecasts.")],
    brokers: Brokers = None,
    symbol: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Show only this one. Repeatable.")
    ] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Print the latest forecasts and exit.")
    ] = False,
    config: ServiceConfig = None,
) -> None:
    """Show each symbol's latest forecasts, risk and shocks in a live table."""
    from intertick.cli.forecast_board import ForecastBoard
    from intertick.service.settings import load_settings
    from intertick.service.watching import watch

    settings = load_settings(config, brokers=brokers)
    with ForecastBoard(topic, live=not once) as board:
        watch(settings, topic, board.show, symbols=symbol or (), once=once)
