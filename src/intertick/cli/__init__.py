"""The command line. Heavy imports stay inside the commands, so that `--help` is quick."""

import atexit
import gc
import io
import os
import signal
import sys

from intertick.errors import IntertickError


def main() -> None:
    """Run the command. On Ctrl-C or SIGTERM, delete temporary files and exit at once."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # Escape the characters of a symbol that the output's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Collect garbage less often: importing numba and loading kernels make many objects, and few of
    # them are garbage.
    gc.set_threshold(50_000)
    try:
        run_command()
    except SystemExit as stop:
        if stop.code not in (128 + signal.SIGINT, 128 + signal.SIGTERM):
            gc.freeze()
            raise
        # A normal exit would wait for the fits that are still running in other threads.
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
