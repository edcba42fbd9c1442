"""/metrics, /healthz and /readyz, on a thread so that they answer while the service is busy."""

import errno
import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from intertick.errors import ServiceError, quoted
from intertick.service.logs import log
from intertick.service.settings import Monitoring

DEFAULT_PORT = 9464

# Returns what is wrong, or None.
Check = Callable[[], str | None]


class Endpoints(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(
        self, host: str, port: int, registry: CollectorRegistry, checks: dict[str, Check]
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.registry, self.checks = registry, checks
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log("an HTTP request failed", logging.DEBUG)

    def announce(self, monitoring: Monitoring) -> None:
        host, port = self.server_address[:2]
        if monitoring.port is None and port != DEFAULT_PORT:
            event = f"port {DEFAULT_PORT} is taken, so metrics are on {port}; set --metrics-port"
            log(event, logging.WARNING)
        log("serving /metrics, /healthz and /readyz", host=host, port=port)


class _Handler(BaseHTTPRequestHandler):
    server: Endpoints
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            encode, content_type = choose_encoder(self.headers.get("Accept", ""))
            self._reply(200, encode(self.server.registry), content_type)
        elif path in self.server.checks:
            problem = self.server.checks[path]()
            self._reply(503 if problem else 200, f"{problem or 'ok'}\n".encode())
        else:
            self._reply(404, b"try /metrics, /healthz or /readyz\n")

    def _reply(self, status: int, body: bytes, content_type: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Probes and scrapes are too frequent to log."""


@contextmanager
def serving_endpoints(
    monitoring: Monitoring, registry: CollectorRegistry, checks: dict[str, Check]
) -> Iterator[Endpoints]:
    with _bind(monitoring, registry, checks) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def _bind(
    monitoring: Monitoring, registry: CollectorRegistry, checks: dict[str, Check]
) -> Endpoints:
    port = DEFAULT_PORT if monitoring.port is None else monitoring.port
    try:
        return Endpoints(monitoring.host, port, registry, checks)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise ServiceError(
                f"cannot serve metrics on {quoted(monitoring.host)}, port {port}: "
                f"{error.strerror}. Check monitoring.host and --metrics-port."
            ) from None
    if monitoring.port is None:
        # No port was asked for, so take a free one: a second worker on the machine needs no flag.
        return Endpoints(monitoring.host, 0, registry, checks)
    raise ServiceError(
        f"the metrics port {port} on {monitoring.host} is already in use. Choose another with "
        "--metrics-port, or 0 for any free one."
    )
