"""Merges streams of ticks by time, and keeps the order within each."""

import heapq
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..ticks import Ticks, concatenate

Keys = NDArray[np.int64]
EARLIEST, LATEST = np.iinfo(np.int64).min, np.iinfo(np.int64).max
REACH = 2
TICKS_A_ROUND = 50_000


def _keyed(batches: Iterable[Ticks]) -> Iterator[tuple[Ticks, Keys]]:
    """Each batch with the times by which it is merged, which never fall.

    A running median leaves ordered times as they are, and puts a lone wrong one with its
    neighbours. Otherwise one tick from the future would hold back the rest of its file.
    """
    before, floor = np.full(REACH, EARLIEST), EARLIEST
    filled = (ticks for ticks in batches if len(ticks))
    for ticks, following in itertools.pairwise(itertools.chain(filled, [None])):
        assert ticks is not None
        after = [] if following is None else following.time[:REACH].tolist()
        after += [(after or [LATEST])[-1]] * (REACH - len(after))
        padded = np.concatenate([before, ticks.time, after])
        keys = ticks.time
        if (padded[1:] < padded[:-1]).any():
            keys = np.sort(sliding_window_view(padded, 2 * REACH + 1))[:, REACH]
        keys = np.maximum.accumulate(np.maximum(keys, floor))
        before, floor = padded[-2 * REACH : -REACH], keys[-1]
        yield ticks, keys


def merged(streams: Sequence[Iterable[Ticks]]) -> Iterator[Ticks]:
    """Among equal times, the earlier stream goes first."""
    readers = [_keyed(stream) for stream in streams]
    horizons = [(EARLIEST, number) for number in range(len(streams))]  # how far each was read
    pool: list[tuple[Ticks, Keys, NDArray[np.int64]]] = []
    while horizons:
        # Reading at least as much as is left over keeps the work linear.
        wanted = max(TICKS_A_ROUND, sum(len(keys) for _, keys, _ in pool))
        while horizons and wanted > 0:
            number = heapq.heappop(horizons)[1]
            if batch := next(readers[number], None):
                ticks, keys = batch
                pool.append((ticks, keys, np.full(len(keys), number)))
                heapq.heappush(horizons, (int(keys[-1]), number))
                wanted -= len(keys)
        if not pool:
            return
        ticks = concatenate([ticks for ticks, _, _ in pool])
        keys, numbers = (np.concatenate([part[place] for part in pool]) for place in (1, 2))
        order = np.lexsort((numbers, keys))
        horizon, number = horizons[0] if horizons else (LATEST, len(streams))
        ready = np.count_nonzero((keys < horizon) | ((keys == horizon) & (numbers <= number)))
        for start in range(0, ready, TICKS_A_ROUND):
            yield ticks[order[start : min(ready, start + TICKS_A_ROUND)]]
        left = order[ready:]
        pool = [(ticks[left], keys[left], numbers[left])] if len(left) else []
