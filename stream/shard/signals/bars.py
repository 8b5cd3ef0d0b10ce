"""Bars by event time. An interval without ticks has no bar."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, look_ahead, tick_kernel
from ....detectors.state import Arrays, Fields, SymbolTable, prefixed, within
from ...ticks import SECOND
from .tape import Tape

LATENESS = 2 * SECOND  # how long a bar waits for its symbol once the shard's time has passed it
SPARSE_TICKS = 8

_CONTENT: Fields = [
    ("start", np.int64),
    ("time", np.int64),
    ("local_time", np.int64),
    ("count", np.int64),
    ("price", np.float64),
    ("level", np.float64),
    ("move", np.float64),
    ("resolution", np.float64),
    ("stretch", np.float64),
    ("volume", np.float64),
    ("trades", np.float64),
    ("spread", np.float64),
    ("quotes", np.float64),
    ("gap", np.float64),
    ("days", np.float64),
    ("allowance", np.float64),
    ("day_move", np.float64),
    ("wait", np.float64),
]
BAR = np.dtype([("row", np.int64), ("slot", np.int64), *_CONTENT])


class Bars:
    def __init__(self, seconds: float) -> None:
        self._length = round(seconds * SECOND)
        self._symbols = SymbolTable(
            [
                ("open", np.bool_),
                ("listed", np.bool_),
                ("sparse_run", np.int32),
                ("closed_level", np.float64),
                *_CONTENT,
            ]
        )
        # Listing the open bars keeps the cost of closing them apart from the number of symbols.
        self._listed = SymbolTable([("slot", np.int64)])
        self._counters = np.zeros(2, np.int64)  # how many are listed; the last interval closed

    def close(self, tape: Tape, slots: int) -> NDArray[Any]:
        """Take in a batch, and return the bars that it closed, each with the closing row."""
        self._symbols.reserve(slots)
        self._listed.reserve(slots)
        closed = np.empty(len(tape.slot) + int(self._counters[0]), BAR)
        count = _gather(
            self._symbols.rows,
            self._listed.rows["slot"],
            self._counters,
            self._length,
            (tape.time, tape.local_time, tape.shard_time, tape.count),
            (
                tape.price,
                tape.level,
                tape.resolution,
                tape.stretch,
                tape.spread,
                tape.day_move,
                tape.wait,
            ),
            (tape.ticks.price, tape.ticks.size, tape.gap, tape.days, tape.allowance),
            tape.slot,
            closed,
        )
        return closed[:count]

    def drop_open(self) -> None:
        self._symbols.rows["open"] = False

    def forget(self, slots: NDArray[np.int32]) -> None:
        listed = self._listed.rows["slot"]
        kept = listed[: self._counters[0]][~np.isin(listed[: self._counters[0]], slots)]
        listed[: len(kept)], self._counters[0] = kept, len(kept)
        self._symbols.forget(slots)

    def save(self) -> Arrays:
        listed = self._listed.rows["slot"][: self._counters[0]].copy()
        symbols = prefixed("symbols", self._symbols.save())
        return symbols | {"listed": listed, "interval": self._counters[1:].copy()}

    def load(self, arrays: Arrays) -> None:
        self._symbols.load(within("symbols", arrays))
        if not np.array_equal(
            np.sort(arrays["listed"]), np.flatnonzero(self._symbols.rows["listed"])
        ):
            raise ValueError("the stored list of open bars does not fit the symbols")
        self._listed.load({"slot": arrays["listed"]})
        self._counters[:] = len(arrays["listed"]), arrays["interval"][0]


@inlined
def _close(symbol: Record, slot: int, row: int, bar: Record) -> None:
    bar.row, bar.slot, bar.start, bar.count = row, slot, symbol.start, symbol.count
    bar.time, bar.local_time = symbol.time, symbol.local_time
    bar.price, bar.level, bar.move = symbol.price, symbol.level, symbol.level - symbol.closed_level
    bar.resolution, bar.stretch = symbol.resolution, symbol.stretch
    bar.volume, bar.trades, bar.quotes = symbol.volume, symbol.trades, symbol.quotes
    bar.spread = symbol.spread / symbol.quotes if symbol.quotes else np.nan
    bar.gap, bar.days, bar.allowance = symbol.gap, symbol.days, symbol.allowance
    bar.day_move, bar.wait = symbol.day_move, symbol.wait
    symbol.open, symbol.closed_level = False, symbol.level


@tick_kernel
def _gather(
    symbols: NDArray[Any],
    listed: NDArray[np.int64],
    counters: NDArray[np.int64],
    length: int,
    clocks: tuple[NDArray[np.int64], ...],
    series: tuple[NDArray[np.float64], ...],
    extras: tuple[NDArray[np.float64], ...],
    slots: NDArray[np.int32],
    closed: NDArray[Any],
) -> int:
    times, local_times, shard_times, counts = clocks
    prices, levels, resolutions, stretches, spreads, day_moves, waits = series
    trades, sizes, gaps, days, allowances = extras
    found = 0
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        watermark = shard_times[row] - LATENESS
        if not 0 <= watermark - counters[1] < length:
            counters[1], kept = watermark // length * length, 0
            for index in range(counters[0]):
                symbol = symbols[listed[index]]
                if symbol.open and symbol.start < counters[1]:
                    _close(symbol, listed[index], row, closed[found])
                    found += 1
                symbol.listed, listed[kept] = symbol.open, listed[index]
                kept += symbol.open
            counters[0] = kept
        if math.isnan(prices[row]):
            continue
        slot, time = slots[row], times[row]
        symbol = symbols[slot]
        if symbol.open and not 0 <= time - symbol.start < length:
            _close(symbol, slot, row, closed[found])
            found += 1
        if symbol.count == 0:
            symbol.closed_level, symbol.time = levels[row], time
        symbol.sparse_run = min(symbol.sparse_run + 1, 99) if time - symbol.time >= length else 0
        if not symbol.open:
            # The first tick's pause matters to the bar only as far as it outlasts the bar.
            ticks_per_bar = length / SECOND / max(gaps[row], 1e-3)
            symbol.stretch = math.sqrt(1.0 + (stretches[row] ** 2 - 1.0) / max(ticks_per_bar, 1.0))
            symbol.open, symbol.start = True, time // length * length
            symbol.day_move, symbol.wait = day_moves[row], waits[row]
            symbol.volume = symbol.trades = symbol.spread = symbol.quotes = 0.0
        arrives = time != symbol.time  # the fills of one order share their time
        symbol.time, symbol.local_time, symbol.count = time, local_times[row], counts[row]
        symbol.price, symbol.level, symbol.resolution = prices[row], levels[row], resolutions[row]
        symbol.gap, symbol.days, symbol.allowance = gaps[row], days[row], allowances[row]
        if not math.isnan(trades[row]):
            symbol.trades += 1.0 if arrives or not symbol.trades else 0.0
            symbol.volume += sizes[row] if 0.0 < sizes[row] < 1e30 else 0.0
        if not math.isnan(spreads[row]):
            symbol.quotes += 1.0
            symbol.spread += spreads[row]
        if symbol.sparse_run >= SPARSE_TICKS:  # a feed of bars: the tick is the whole bar
            _close(symbol, slot, row, closed[found])
            found += 1
        elif not symbol.listed:
            symbol.listed, listed[counters[0]] = True, slot
            counters[0] += 1
    return found
