"""An OAuth token endpoint on loopback, which issues unsigned JWTs for client credentials."""

import base64
import json
import ssl
import threading
import time
import uuid
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

from tests.service.hosted import SCOPE

CLIENT_ID, CLIENT_SECRET = "desk:1", "s3cr+t/of the=desk%"


def unsigned_jwt(life, scope=SCOPE):
    claims = {"sub": "desk", "exp": time.time() + life, "scope": scope, "jti": uuid.uuid4().hex}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(f"{base64.urlsafe_b64encode(part).decode().rstrip('=')}." for part in parts)


class TokenServer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.life, self.secret, self.tells_life = 3600, CLIENT_SECRET, True
        self.forced = None  # the (status, body) to answer with, whatever is asked
        self.awake = threading.Event()
        self.awake.set()
        self.requests, self.issued = [], []

    def answer(self, authorization, form):
        self.requests.append(form)
        self.awake.wait()
        if self.forced:
            return self.forced
        login = base64.b64decode(authorization.removeprefix("Basic ")).decode().split(":")
        if [*map(unquote_plus, login)] != [CLIENT_ID, self.secret]:
            return 401, {"error": "invalid_client", "error_description": unquote_plus(login[-1])}
        if form.get("grant_type") != "client_credentials":
            return 400, {"error": "unsupported_grant_type"}
        self.issued.append(token := unsigned_jwt(self.life, form.get("scope", "other")))
        return 200, {"access_token": token} | ({"expires_in": self.life} if self.tells_life else {})


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        status, body = self.server.answer(self.headers["Authorization"], form)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_error(405)

    def log_message(self, *_):
        pass


@contextmanager
def token_server(keystore=None):
    with TokenServer() as server:
        if keystore:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(keystore)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.url = f"{'https' if keystore else 'http'}://127.0.0.1:{server.server_port}/token"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.awake.set()
            server.shutdown()
