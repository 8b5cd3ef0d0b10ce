"""Reads the next batches on another thread while the last one is judged."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor

from ..ticks import Ticks

BATCHES_AHEAD = 3


def read_ahead(batches: Iterable[Ticks]) -> Generator[Ticks, None, None]:
    """The same batches, and an error at the same place. Not for a pipe, which may never end."""
    source = iter(batches)
    pool = ThreadPoolExecutor(1, "reader")
    try:
        coming = deque(pool.submit(next, source, None) for _ in range(BATCHES_AHEAD))
        while (ticks := coming.popleft().result()) is not None:
            coming.append(pool.submit(next, source, None))
            yield ticks
    finally:
        pool.shutdown(cancel_futures=True)
        if isinstance(source, Generator):
            source.close()
