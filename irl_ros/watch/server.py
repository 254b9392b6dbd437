"""Serves the live page to this machine alone. Nothing that it is sent changes anything."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from threading import Thread

from irl_ros.errors import InputError

LOOPBACK = "127.0.0.1"
# Another site can point its own name at loopback, but the browser then sends that name as the Host.
# Any port will do, since ssh may forward from another.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_HERE = Path(__file__).parent
_FILES = {
    "/": ("text/html", _HERE / "index.html"),
    "/watch.js": ("text/javascript", _HERE / "watch.js"),
    "/watch.css": ("text/css", _HERE / "watch.css"),
    "/page.css": ("text/css", _HERE.parent / "report" / "page.css"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    view: Callable[[], str]


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10  # seconds, for a connection that sends nothing

    def handle(self) -> None:
        with suppress(ConnectionError):  # the tab was closed
            super().handle()

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, f"Open this page as {LOOPBACK} or localhost")
        elif path == "/view":
            self._send("text/html", self.server.view().encode("utf-8", "backslashreplace"))
        elif path in _FILES:
            kind, file = _FILES[path]
            self._send(kind, file.read_bytes())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: object) -> None:
        """The page asks every second, which would fill the terminal."""

    def _send(self, kind: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (own | _HEADERS).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def serving(view: Callable[[], str], port: int = 0) -> Iterator[str]:
    """Yield the address of a page that shows ``view()``. Port 0 stands for any that is free."""
    try:
        server = _Server((LOOPBACK, port), _Handler)
    except OSError as error:
        raise InputError(
            f"the page cannot be served on port {port}: {error.strerror}. Give another --port."
        ) from None
    server.view = view
    with server:
        Thread(target=server.serve_forever, args=(0.1,), name="page", daemon=True).start()
        try:
            yield f"http://{LOOPBACK}:{server.server_address[1]}/"
        finally:
            server.shutdown()
