"""The HTTP endpoints: /metrics, /healthz and /readyz."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from socketserver import TCPServer
from threading import Thread
from typing import Any, Protocol

from prometheus_client import CollectorRegistry, MetricsHandler

from ..config.errors import RunError

log = logging.getLogger(__name__)


class Observed(Protocol):
    """A process's metrics, and what is wrong with it, if anything."""

    registry: CollectorRegistry

    @property
    def not_healthy(self) -> str | None: ...

    @property
    def not_ready(self) -> str | None: ...


class _Server(ThreadingHTTPServer):
    def __init__(self, metrics: Observed, host: str, port: int) -> None:
        self.metrics = metrics
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler.factory(metrics.registry))

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own adds a reverse DNS look-up, which can hang

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request from %s failed", client_address, exc_info=True)


class _Handler(MetricsHandler):
    server: _Server
    timeout = 30  # an idle connection would otherwise keep its thread for ever

    def do_GET(self) -> None:  # noqa: N802
        metrics = self.server.metrics
        match self.path.partition("?")[0]:
            case "/metrics":
                super().do_GET()
            case "/healthz":
                self._verdict(metrics.not_healthy)
            case "/readyz":
                self._verdict(metrics.not_healthy or metrics.not_ready)
            case _:
                self._answer(HTTPStatus.NOT_FOUND, "try /metrics, /healthz or /readyz")

    def _verdict(self, problem: str | None) -> None:
        self._answer(HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK, problem or "ok")

    def _answer(self, status: HTTPStatus, text: str) -> None:
        body = f"{text}\n".encode()
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def serving(metrics: Observed, host: str, port: int) -> Iterator[int]:
    """Answer on a background thread, and give the port, which is any free one for 0."""
    try:
        server = _Server(metrics, host, port)
    except (OSError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or error
        raise RunError(
            f"cannot serve metrics on {host}:{port}: {cause}; "
            "choose another port with --metrics-port, or check metrics.host"
        ) from None
    Thread(target=server.serve_forever, args=(0.1,), name="metrics", daemon=True).start()
    try:
        yield int(server.server_address[1])
    finally:
        server.shutdown()
        server.server_close()
