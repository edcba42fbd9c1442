"""Structured logs on standard error: JSON lines, or plain text on a terminal."""

import json
import logging
import sys
import time
from datetime import UTC, datetime
from typing import Any

from intertick.service.settings import Monitoring

_logger = logging.getLogger("intertick")


def log(event: str, level: int = logging.INFO, **fields: Any) -> None:
    _logger.log(level, event, extra={"fields": fields})


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, event = record.levelname.lower(), record.getMessage()
        fields = dict(getattr(record, "fields", {"logger": record.name}))
        if record.exc_info:
            fields["error"] = repr(record.exc_info[1])
        if self._as_json:
            return json.dumps({"time": moment, "level": level, "event": event, **fields})
        pairs = "".join(f" {key}={json.dumps(value)}" for key, value in fields.items())
        return f"{moment[11:23]} {level:7} {json.dumps(event)[1:-1]}{pairs}"


class _Throttle(logging.Filter):
    """Passes a library's log line once in `SECONDS`: in an outage aiokafka repeats it nonstop."""

    SECONDS = 30.0

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name == _logger.name:
            return True
        line, now = (record.pathname, record.lineno), time.monotonic()
        if now - self._last.get(line, -self.SECONDS) < self.SECONDS:
            return False
        self._last[line] = now
        return True


def configure_logs(monitoring: Monitoring) -> None:
    """Log the service's own events. The libraries stay silent until `hear_libraries`."""
    style = monitoring.log_format
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        _Formatter(style == "json" or (style == "auto" and not sys.stderr.isatty()))
    )
    handler.addFilter(_Throttle())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _logger.handlers.clear()  # remove the command line's handler, which prints bare text
    _logger.setLevel(monitoring.log_level.upper())
    silence_libraries()


def silence_libraries() -> None:
    """Mute aiokafka and asyncio, for work that reports its own failure in one error message."""
    for name in ("aiokafka", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


def hear_libraries() -> None:
    # Never lower: at debug level aiokafka prints SASL exchanges.
    logging.getLogger("aiokafka").setLevel(logging.WARNING)
    logging.getLogger("asyncio").setLevel(logging.WARNING)
    # A failed transaction fails all of its futures, and the worker has reported the first.
    logging.getLogger("asyncio").addFilter(lambda record: "never retrieved" not in str(record.msg))
