"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ModelsPath = Annotated[
    Path, typer.Option("--models", "-m", metavar="FILE", help="The model file that `fit` wrote.")
]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="The first time to use, inclusive.")
]
End = Annotated[str | None, typer.Option(metavar="TIME", help="The time to stop at, exclusive.")]
AllSymbols = Annotated[
    bool, typer.Option("--all-symbols", help="List every symbol, however many there are.")
]
