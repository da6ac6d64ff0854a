"""A small HTTP server in a thread of its own."""

import logging
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import urlsplit

from streamgmti.errors import InputError
from streamgmti.stream.sockets import HIGHEST_PORT, is_local

_log = logging.getLogger(__name__)
# How often the server looks whether it has been told to stop.
_POLL_S = 0.1


class Handler(BaseHTTPRequestHandler):
    timeout = 10
    server: "WebServer"

    def do_GET(self) -> None:
        route = self.server.routes.get(urlsplit(self.path).path)
        host = self.headers.get("Host", "localhost")
        # A page from elsewhere can reach loopback by renaming it, but not with a loopback name in this header.
        if self.server.local and not is_local(host if ":" in host else f"{host}:80"):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif route is None:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            with suppress(OSError):
                route(self)

    def answer(self, content_type: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: Any) -> None:
        _log.debug(format, *arguments)


class WebServer(ThreadingHTTPServer):
    """Serves GET requests by their path. `address` is PORT, for loopback, or HOST:PORT."""

    def __init__(self, address: str, routes: Mapping[str, Callable[[Handler], None]]) -> None:
        host, _, port = address.rpartition(":")
        host = host or "127.0.0.1"
        self.routes = routes
        self.local = is_local(f"{host}:{port}")
        if not port.isdecimal() or int(port) > HIGHEST_PORT:
            raise InputError(f"{address!r} is not an address; write it as PORT or HOST:PORT")
        try:
            super().__init__((host, int(port)), Handler)
        except OSError as error:
            raise InputError(f"cannot serve on {host}:{port}: {error.strerror}; choose another port") from None
        if not self.local:
            _log.warning("%s:%s is open to the network without encryption", host, port)
        self.url = f"http://{host}:{self.server_port}/"
        threading.Thread(target=self.serve_forever, args=(_POLL_S,), name="web", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()
