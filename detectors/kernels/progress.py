"""Tells of kernels that have to be compiled."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

SECONDS_BETWEEN_LINES = 3.0

Observer = Callable[[str], None]


class _Log:
    def __init__(self) -> None:
        self._count, self._told = 0, -SECONDS_BETWEEN_LINES

    def __call__(self, kernel: str) -> None:
        self._count += 1
        if self._count == 1:
            log.info("compiling kernels for this processor; later runs reuse them")
        if time.monotonic() - self._told >= SECONDS_BETWEEN_LINES:
            self._told = time.monotonic()
            log.info("compiling kernel %d: %s", self._count, kernel)


_observers: list[Observer] = [_Log()]


def announce(kernel: str) -> None:
    for observer in list(_observers):
        observer(kernel)


@contextmanager
def observed(observer: Observer) -> Iterator[None]:
    """Call `observer` before each kernel that is not on disk is compiled."""
    _observers.append(observer)
    try:
        yield
    finally:
        _observers.remove(observer)
