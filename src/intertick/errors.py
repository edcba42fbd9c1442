"""Errors that a user can mend. The command line prints them without a traceback."""


class IntertickError(Exception):
    """The base of our errors. The message names the cause and, if there is one, the cure."""


class InputError(IntertickError, ValueError):
    """Ticks, a config, a model file, a snapshot or an argument cannot be used."""


class FitError(IntertickError, ValueError):
    """A model cannot be fitted to these data."""


class ServiceError(IntertickError):
    """The service cannot start or go on."""


def quoted(text: object, limit: int = 80) -> str:
    """Show a user's text in a message: escaped, so it cannot forge a line, and short."""
    shown = repr(text)
    return shown if len(shown) <= limit else shown[: limit - 3] + "..."
