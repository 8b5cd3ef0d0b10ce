"""uvicorn on a thread, with limits on what a client can hold."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from ...config.console import ConsoleSettings
from ...config.errors import RunError
from ..desk import Desk
from .app import PATIENCE, create_app
from .guard import Guard

LARGEST_HEAD = 32 << 10  # a proxy that signs users in passes large cookies
LONGEST_ANSWER = 120.0  # seconds


class _Impatient(H11Protocol):
    """uvicorn would wait for ever for a request that has begun, or for a client to read."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._watch(None, 0.0)

    def _watch(self, cycle: object, waited: float) -> None:
        waited = waited if cycle is self.cycle else 0.0
        writing = self.transport.get_write_buffer_size() > 0
        answering = writing or (self.cycle and not self.cycle.response_complete)
        if waited >= (LONGEST_ANSWER if answering else PATIENCE):
            self.transport.abort()
        elif self in self.connections:
            self.loop.call_later(1.0, self._watch, self.cycle, waited + 1.0)


def listen(settings: ConsoleSettings, any_port: bool = False) -> socket.socket:
    """With `any_port`, a taken port is no error."""
    host, port = settings.host, settings.port
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        if any_port and port:
            return listen(settings.model_copy(update={"port": 0}))
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise RunError(
            f"cannot serve the console on {host}:{port}: {cause}; choose another port or host"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def serving(
    desk: Desk, settings: ConsoleSettings, guard: Guard, any_port: bool = False
) -> Iterator[str]:
    """Gives the page's address."""
    config = uvicorn.Config(
        create_app(desk, guard),
        http=_Impatient,
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,  # the guard must see the proxy's own address
        limit_concurrency=settings.connections + 1,
        h11_max_incomplete_event_size=LARGEST_HEAD,
        timeout_graceful_shutdown=3,
    )
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)  # a client's mistakes are its own
    server = uvicorn.Server(config)
    with listen(settings, any_port) as listener:
        host, port = listener.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{port}"
        finally:
            server.should_exit = True
            thread.join(5)
