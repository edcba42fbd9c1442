"""The list of commands."""

import pkgutil
from importlib import import_module

import typer

from intertick.cli import commands

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def intertick() -> None:
    """Forecast the time to the next market event, and volatility, after every trade."""


for module in pkgutil.iter_modules(commands.__path__):
    app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)
