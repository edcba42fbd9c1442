"""Notices and progress bars, on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial


def printable(text: str) -> str:
    """Escape control characters, so that a user's text cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def notice(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        notice(record.getMessage())


def show_notices() -> None:
    """Print what the library logs."""
    log = logging.getLogger("intertick")
    log.setLevel(logging.INFO)
    log.handlers = [_Notices()]


@contextmanager
def progress(label: str) -> Iterator[Callable[[float, float | None], None]]:
    """Yield `report(done, total)`. The bar is drawn only on a terminal."""
    with progress_in_stages() as report:
        report(label, 0, None)
        yield partial(report, label)


@contextmanager
def progress_in_stages() -> Iterator[Callable[[str, float, float | None], None]]:
    """Yield `report(label, done, total)`. Each new label starts the bar afresh."""
    if not sys.stderr.isatty():
        yield lambda label, done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:

        def report(label: str, done: float, total: float | None) -> None:
            for task in bar.tasks:
                if task.description == label:
                    bar.update(task.id, completed=done, total=total)
                    return
                bar.remove_task(task.id)
            bar.add_task(label, completed=int(done), total=total)

        yield report
