"""Serve a few documents to this machine alone, and only to whoever has their address."""

import secrets
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

_LOOPBACK = "127.0.0.1"


class _Server(ThreadingTCPServer):
    """A web server that, unlike HTTPServer, doesn't look up the machine's name."""

    daemon_threads = True

    def handle_error(self, request: object, client_address: object) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a tab that was closed is no fault
            sys.excepthook(*sys.exc_info())


@contextmanager
def serving(documents: Mapping[str, str]) -> Iterator[str]:
    """Gives the address below which each HTML document has its name. They may be replaced meanwhile."""
    token = secrets.token_urlsafe(16)

    class Handler(BaseHTTPRequestHandler):
        """Answers requests that have the token."""

        timeout = 10

        def do_GET(self) -> None:
            given, slash, name = self.path.removeprefix("/").partition("/")
            if not secrets.compare_digest(given.encode(), token.encode()):
                self.send_error(
                    HTTPStatus.FORBIDDEN, explain="Open the whole address that breathtalk printed"
                )
            elif not slash:  # the page's own links need it
                self.send_response(HTTPStatus.TEMPORARY_REDIRECT)
                self.send_header("Location", f"/{token}/")
                self.end_headers()
            elif name not in documents:
                self.send_error(HTTPStatus.NOT_FOUND)
            else:
                self._send(documents[name].encode())

        def _send(self, content: bytes) -> None:
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.send_header("Content-Length", str(len(content)))
            self.send_header("Cache-Control", "no-store")
            self.send_header("Referrer-Policy", "no-referrer")
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, format: str, *args: object) -> None:
            """Several requests a second would bury the verdicts, and each holds the token."""

    with _Server((_LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://{_LOOPBACK}:{server.server_address[1]}/{token}/"
        finally:
            server.shutdown()
