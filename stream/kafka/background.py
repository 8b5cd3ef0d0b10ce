"""Slow calls that run beside the consuming loop, what stops it, and warnings that repeat."""

import logging
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

log = logging.getLogger(__name__)

Result = TypeVar("Result")

REPEAT_AFTER = 30.0
_last_warned: dict[str, float] = {}


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Unlike an executor's, this thread cannot hold up the exit while a broker is away."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def stop_on_signals() -> threading.Event:
    """Set by SIGTERM or Ctrl-C. A second Ctrl-C ends the process at once."""
    stop = threading.Event()

    def handle(number: int, frame: object) -> None:
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)
        # This may have interrupted a wait on the very event, whose lock is not reentrant.
        threading.Thread(target=stop.set).start()

    signal.signal(signal.SIGTERM, handle)
    signal.signal(signal.SIGINT, handle)
    return stop


def warn_rarely(template: str, *values: object) -> None:
    now = time.monotonic()
    if now - _last_warned.get(template, -REPEAT_AFTER) >= REPEAT_AFTER:
        _last_warned[template] = now
        log.warning(template, *values)
