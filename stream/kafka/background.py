"""Slow calls that run beside the consuming loop, and warnings that repeat while they fail."""

import logging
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


def warn_rarely(template: str, *values: object) -> None:
    now = time.monotonic()
    if now - _last_warned.get(template, -REPEAT_AFTER) >= REPEAT_AFTER:
        _last_warned[template] = now
        log.warning(template, *values)
