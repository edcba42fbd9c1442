"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ModelsPath = Annotated[
    Path, typer.Option("--models", "-m", metavar="FILE", help="The model file that `fit` wrote.")
]
ConfigPath = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="A TOML config.")]
Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Symbols at once. Default: the cores.")
]
Dask = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run each symbol's own fits on this Dask scheduler."),
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write an HTML report with plots.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print every table as JSON.")]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="The first time to use, inclusive.")
]
End = Annotated[str | None, typer.Option(metavar="TIME", help="The time to stop at, exclusive.")]
AllSymbols = Annotated[
    bool, typer.Option("--all-symbols", help="List every symbol, however many there are.")
]
