"""The flags that say how to read tick files, defined once for every command that takes them."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from intertick.errors import InputError, quoted
from intertick.ticks.options import LAYOUTS, ReadOptions

# Text, not Path: a glob or "-" must reach the reader as it was typed.
TickPaths = Annotated[
    list[str],
    typer.Argument(metavar="TICKS...", help="Tick files, folders or globs; - is standard input."),
]


def _flag(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


@dataclass(frozen=True)
class ReadFlags:
    timezone: Annotated[
        str | None,
        _flag(
            "--timezone",
            "ZONE",
            "Zone of times that name none. Default: the vendor's, else the session's, else UTC.",
        ),
    ] = None
    symbol: Annotated[
        str | None,
        _flag(
            "--symbol",
            "NAME",
            "Symbol of files with no symbol column. Default: from their names.",
        ),
    ] = None
    layout: Annotated[str, _flag("--layout", "NAME", f"One of {', '.join(LAYOUTS)}.")] = "auto"
    columns: Annotated[
        str | None,
        _flag(
            "--columns",
            "MAP",
            "Columns by header or number, as in time=Stamp,price=3; or each in turn, as in "
            "time,-,price,size. In JSON, by path, where * takes every item: price=data.*.p.",
        ),
    ] = None
    time_format: Annotated[
        str | None,
        _flag(
            "--time-format",
            "FORMAT",
            "A pattern such as '%d/%m/%Y %H:%M:%S', or for numbers s, ms, us, ns, hhmmss or excel.",
        ),
    ] = None
    date: Annotated[
        str | None, _flag("--date", "YYYY-MM-DD", "First day of a file with times of day only.")
    ] = None
    quotes: Annotated[
        list[str] | None,
        _flag("--quotes", "FILE", "Give each trade the last quote at or before it. Repeatable."),
    ] = None
    decimal: Annotated[
        str | None, _flag("--decimal", "MARK", "'.' or ',', where the file does not settle it.")
    ] = None
    encoding: Annotated[
        str | None, _flag("--encoding", "NAME", "Code page of text that is not Unicode.")
    ] = None
    fractions: Annotated[
        int | None, _flag("--fractions", "N", "Prices such as 110'165 are in 32nds; or 8, 64, 256.")
    ] = None
    running_volume: Annotated[
        bool, typer.Option("--running-volume", help="The sizes are the day's running total.")
    ] = False
    trade_types: Annotated[
        str | None,
        _flag("--trade-types", "A,B", "The entries of a column of row types that mark trades."),
    ] = None
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Report broken rows and go on.")
    ] = False

    def options(self, default_timezone: str | None = None) -> ReadOptions:
        columns = _parse_columns(self.columns) if self.columns else None
        given: dict[str, Any] = vars(self) | {"columns": columns, "quotes": self.quotes or None}
        given["trade_types"] = self.trade_types.split(",") if self.trade_types else None
        return ReadOptions(**given, default_timezone=default_timezone)

    def bounds(self, start: str | None, end: str | None, session_zone: str) -> list[Any]:
        """`--start` and `--end`, in the zone that the files' times are read in."""
        from intertick.ticks.time.single import parse_time

        return [at and parse_time(at, self.timezone or session_zone) for at in (start, end)]


def _parse_columns(text: str) -> dict[str, str | int]:
    columns: dict[str, str | int] = {}
    for number, item in enumerate(text.split(","), 1):
        field, named, column = (part.strip() for part in item.partition("="))
        if field in columns:
            raise InputError(f"--columns names {quoted(field)} twice.")
        if field not in ("", "-", "_"):
            columns[field] = column if named else number
    return columns


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one flag for each field of ReadFlags, and pass them to it as `reading`."""
    flags = inspect.signature(ReadFlags).parameters
    own = inspect.signature(command, eval_str=True).parameters
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*own.values(), *flags.values())
        if parameter.name != "reading"
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        reading = ReadFlags(**{name: arguments.pop(name) for name in flags})
        command(**arguments, reading=reading)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
