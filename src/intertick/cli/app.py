"""The list of commands."""

from importlib import import_module
from typing import Annotated

import typer

from intertick.cli.commands import state
from intertick.cli.console import show_notices
from intertick.cli.single_flags import SingleFlags
from intertick.version import __version__

# In the order in which a new user meets them.
_COMMANDS = (
    *("demo", "inspect", "fit", "show", "replay", "evaluate", "backtest", "simulate"),
    *("serve", "feed", "watch", "schema"),
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"intertick {__version__}")
        raise typer.Exit


@app.callback()
def intertick(
    version: Annotated[
        bool,
        typer.Option(
            "--version", is_eager=True, callback=_print_version, help="Print the version."
        ),
    ] = False,
) -> None:
    """Forecast the time to the next market event, and volatility, after every trade."""
    show_notices()


for name in _COMMANDS:
    parser = SingleFlags if name in ("serve", "feed", "watch") else None
    app.command(name, cls=parser)(import_module(f"intertick.cli.commands.{name}").command)
app.add_typer(state.commands, name="state")
