from pathlib import Path
from typing import Annotated

import typer

from intertick.cli.console import printable
from intertick.cli.options import AllSymbols
from intertick.errors import InputError, quoted


def command(
    path: Annotated[Path, typer.Argument(metavar="MODELS", help="A model file.")],
    symbol: Annotated[str | None, typer.Option(metavar="NAME", help="Only this symbol.")] = None,
    all_symbols: AllSymbols = False,
) -> None:
    """Print a model file's estimates, standard errors and failed fits."""
    from intertick.cli.fit_descriptions import describe
    from intertick.engine.model_file import load_models, unwrap
    from intertick.ticks.tick import clean_symbol

    models = unwrap(load_models(path))
    known = [*models.symbols, *(failure.symbol for failure in models.failures)]
    if symbol is not None and symbol not in known:
        if not models.shared:
            cure = "--all-symbols in place of --symbol lists them."
            raise InputError(f"{path} has no symbol {quoted(symbol)}. {cure}")
        if clean_symbol(symbol) != symbol:
            raise InputError(f"{quoted(symbol)} cannot be a symbol")
    for line in describe(models, symbol, all_symbols):
        print(printable(line))
