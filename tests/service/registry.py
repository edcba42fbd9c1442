"""Apicurio's schema registry, started through deploy/local-registry, and a gate in front of it."""

import http.client
import json
import os
import signal
import ssl
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.service.broker import LOCAL_KAFKA, QUICK_START, free_ports

LOCAL_REGISTRY = LOCAL_KAFKA.with_name("local-registry")
API = "/apis/ccompat/v6"


class Registry:
    """A context manager."""

    def __init__(self, folder):
        self._log = folder / "registry.log"
        (self.port,) = free_ports(1)
        self.url = f"http://127.0.0.1:{self.port}{API}"

    def __enter__(self):
        with self._log.open("w") as output:
            self._process = subprocess.Popen(
                [sys.executable, LOCAL_REGISTRY, "--port", str(self.port)],
                stdout=output,
                stderr=output,
                env=os.environ | {"JAVA_OPTS": QUICK_START},
                start_new_session=True,
            )
        deadline = time.monotonic() + 600  # the first run fetches the jars
        try:
            while "registry is ready" not in self._log.read_text():
                assert self._process.poll() is None, self._log.read_text()
                assert time.monotonic() < deadline, self._log.read_text()
                time.sleep(0.1)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def exchange(self, method, path, body=None):
        """The status and the body."""
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)) as connection:
            headers = {"Content-Type": "application/vnd.schemaregistry.v1+json"}
            connection.request(method, path, body, headers)
            reply = connection.getresponse()
            return reply.status, reply.read()

    def ask(self, method, path, **body):
        status, reply = self.exchange(method, API + path, json.dumps(body) if body else None)
        assert status == 200, reply
        return json.loads(reply)

    @contextmanager
    def lenient(self):
        """Without the BACKWARD rule, whose check in this version cannot follow references."""
        self.ask("PUT", "/config", compatibility="NONE")
        try:
            yield
        finally:
            self.ask("PUT", "/config", compatibility="BACKWARD")

    def register(self, subject, schema, kind="AVRO", references=()):
        """The schema's id, whether or not it is compatible."""
        text = schema if isinstance(schema, str) else json.dumps(schema)
        body = {"schema": text, "schemaType": kind, "references": list(references)}
        with self.lenient():
            return self.ask("POST", f"/subjects/{subject}/versions", **body)["id"]


class Gate:
    """A proxy that adds TLS and a login, and can be shut: the registry forgets all if it stops.

    Attributes:
        login: The Authorization header that it wants, if any.
        answer: If set, the status and the body of every reply.
        requests: The method and the path of each request that it passed on.
    """

    def __init__(self, registry, certificates=None, mutual=False):
        self.registry, self.login, self.answer, self.requests = registry, None, None, []
        (self._port,) = free_ports(1)
        self.url = f"http{'s' * bool(certificates)}://127.0.0.1:{self._port}{API}"
        self._tls = self._server = None
        if certificates:
            ca_file = certificates / "ca.pem"
            self._tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=ca_file)
            self._tls.load_cert_chain(certificates / "keystore.pem")
            self._tls.verify_mode = ssl.CERT_REQUIRED if mutual else ssl.CERT_NONE

    def __enter__(self):
        self.open()
        return self

    def __exit__(self, *_):
        self.shut()

    def open(self):
        self._server = server = ThreadingHTTPServer(("127.0.0.1", self._port), _Handler)
        server.gate = self
        if self._tls:
            server.socket = self._tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

    def shut(self):
        server, self._server = self._server, None
        if server:
            server.shutdown()
            server.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        gate, login = self.server.gate, self.headers["Authorization"]
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        if gate.login and login != gate.login:
            status, reply = 401, json.dumps({"error_code": 401, "message": f"no {login}"}).encode()
        elif gate.answer:
            status, reply = gate.answer
        else:
            gate.requests.append((self.command, self.path.removeprefix(API)))
            status, reply = gate.registry.exchange(self.command, self.path, body or None)
        with suppress(OSError):  # the client may have had enough
            self.send_response(status)
            self.send_header("Content-Length", str(len(reply)))
            self.end_headers()
            self.wfile.write(reply)

    do_POST = do_GET

    def log_message(self, *_):
        pass
