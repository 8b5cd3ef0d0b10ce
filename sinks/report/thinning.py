"""Prices kept in bounded memory, thinned so that a plot of them still shows every spike."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

POINT = np.dtype(
    [
        ("symbol", "i4"),
        ("time", "i8"),
        ("price", "f8"),
        ("lower", "f8"),
        ("upper", "f8"),
        ("after_gap", "?"),  # ticks just before this one were left out
    ]
)
KEPT_PER_BUCKET = 5
TIME_BITS = 64

Points = NDArray[Any]
Rows = NDArray[np.intp]


def in_order(points: Points) -> Points:
    """By symbol, then time, then arrival."""
    return np.take(points, np.lexsort((points["time"], points["symbol"])))


def only(points: Points, keep: NDArray[np.bool_]) -> Points:
    """The chosen points, marked where others were left out."""
    kept = points[keep]
    kept["after_gap"] |= np.diff(np.flatnonzero(keep), prepend=-1) > 1
    return kept


def symbol_edges(points: Points, symbols: int) -> Rows:
    """Symbol `n` of ordered points has the rows from edge `n` up to edge `n + 1`."""
    return np.searchsorted(np.ascontiguousarray(points["symbol"]), np.arange(symbols + 1))


def outline(points: Points, quota: int) -> NDArray[np.bool_]:
    """Choose at most about `quota` of each symbol's ordered points.

    Time is cut into buckets, and each keeps its first, last, lowest and highest price, and the
    one farthest outside its band. A bucket's width is a power of two, so buckets nest: thinning
    again with more data keeps the extremes of all the data.
    """
    keep = np.zeros(len(points), np.bool_)
    if not len(points):
        return keep
    starts = _bucket_starts(points, quota)
    sizes = np.diff(starts, append=len(points))
    keep[starts] = keep[starts + sizes - 1] = True
    price = points["price"]
    beyond = np.maximum(price - points["upper"], points["lower"] - price)
    for values in price, -price, np.where(beyond > 0, beyond, np.nan):
        peaks = np.flatnonzero(values == np.repeat(np.fmax.reduceat(values, starts), sizes))
        bucket = np.searchsorted(starts, peaks, side="right")
        keep[peaks[np.diff(bucket, prepend=0) > 0]] = True
    return keep


def _bucket_starts(points: Points, quota: int) -> Rows:
    """Take the narrowest buckets that fit. Empty ones are free, so nights cost no detail."""
    symbol, time = points["symbol"], points["time"].astype(np.uint64)
    crowded = np.bincount(symbol) > quota
    rows = np.flatnonzero(crowded[symbol[1:]] & (symbol[1:] == symbol[:-1])) + 1
    # Two times share a bucket 2**n wide if they differ in their last n bits only.
    bits = np.minimum(np.frexp((time[rows] ^ time[rows - 1]).astype(float))[1], TIME_BITS)
    owner = (np.cumsum(crowded) - 1)[symbol[rows]]
    shape = int(crowded.sum()), TIME_BITS + 1
    by_bits = np.bincount(owner * shape[1] + bits, minlength=shape[0] * shape[1]).reshape(shape)
    cuts = by_bits.sum(axis=1, keepdims=True) - by_bits.cumsum(axis=1)
    width = np.argmax(cuts < max(quota // KEPT_PER_BUCKET, 1), axis=1)
    is_start = np.ones(len(points), np.bool_)
    is_start[rows] = bits > width[owner]
    return np.flatnonzero(is_start)


def close_ups(
    points: Points, edges: Rows, moments: Iterable[tuple[int, int, int]]
) -> NDArray[np.bool_]:
    """Choose the ordered points at each symbol and time, and so many more on either side."""
    keep = np.zeros(len(points), np.bool_)
    times = np.ascontiguousarray(points["time"])
    for symbol, time, context in moments:
        first, end = edges[symbol], edges[symbol + 1]
        before, after = first + np.searchsorted(times[first:end], [time, time + 1])
        after = min(after, before + 2 * context)  # any number of ticks can share a timestamp
        keep[max(before - context, first) : min(after + context, end)] = True
    return keep
