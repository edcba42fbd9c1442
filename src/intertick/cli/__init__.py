"""The command line. Heavy imports stay inside the commands, so that `--help` is quick."""

import atexit
import gc
import io
import os
import signal
import sys

from intertick.errors import IntertickError


def main() -> None:
    """The process: `run_command`, and a prompt end with no temporary file left."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a symbol's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    # Importing numba and loading kernels make many objects, and little garbage.
    gc.set_threshold(50_000)
    try:
        run_command()
    except SystemExit as stop:
        if stop.code not in (128 + signal.SIGINT, 128 + signal.SIGTERM):
            gc.freeze()
            raise
        # Python would first wait for the fits that are still running.
        atexit._run_exitfuncs()
        os._exit(stop.code)


def run_command() -> None:
    from intertick.cli.app import app
    from intertick.cli.console import printable

    try:
        app(prog_name="intertick")
    except (IntertickError, OSError) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        raise SystemExit(2) from None
