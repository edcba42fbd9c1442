"""The command line. Heavy imports stay inside the commands, so that `--help` is quick."""

import sys

from intertick.errors import IntertickError


def main() -> None:
    from intertick.cli.app import app
    from intertick.cli.console import printable

    try:
        app(prog_name="intertick")
    except IntertickError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        raise SystemExit(2) from None
