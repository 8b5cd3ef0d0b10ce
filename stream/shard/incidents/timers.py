"""Finds the tick at which an open incident next needs attention, without Python per tick."""

import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import tick_kernel
from ....detectors.state import SymbolTable
from ..signals.tape import Tape

LANES = 16
NEVER = 2**63 - 1


class Timers:
    """A timer rings at a tick of its symbol that has reached both its count and its time.

    If the symbol stops ticking, it rings when the shard's elapsed clock reaches its expiry.
    """

    def __init__(self) -> None:
        self._armed = SymbolTable([("lanes", np.uint16)])
        self._due = SymbolTable([("count", np.int64, LANES), ("time", np.int64, LANES)])
        self._expiry: dict[tuple[int, int], int] = {}
        self._queue: list[tuple[int, int, int]] = []

    def reserve(self, slots: int) -> None:
        self._armed.reserve(slots)
        self._due.reserve(slots)

    def set(self, slot: int, lane: int, count: int, time: int, expiry: int) -> None:
        if lane < LANES:  # a higher one can only expire
            self._armed.rows["lanes"][slot] |= 1 << lane
            due = self._due.rows[slot]
            due["count"][lane], due["time"][lane] = count, min(time, NEVER)
        if self._expiry.get((slot, lane)) != expiry:
            self._expiry[slot, lane] = expiry
            heapq.heappush(self._queue, (expiry, slot, lane))

    def clear(self, slot: int, lane: int) -> None:
        if self._expiry.pop((slot, lane), None) is not None and lane < LANES:
            self._armed.rows["lanes"][slot] ^= 1 << lane

    def next_ringing(self, tape: Tape, first: int, stop: int) -> tuple[int, int, int] | None:
        """The row, slot and lane of the first timer to ring in these rows. It is cleared."""
        queue = self._queue
        while queue and self._expiry.get(queue[0][1:]) != queue[0][0]:
            heapq.heappop(queue)
        if not queue or first >= stop:
            return None
        expiry, expiring_slot, expiring_lane = queue[0]
        columns = tape.slot, tape.count, tape.time, tape.elapsed
        row, lane = _scan(self._armed.rows, self._due.rows, *columns, expiry, first, stop)
        if row == stop:
            return None
        slot, lane = (expiring_slot, expiring_lane) if lane < 0 else (tape.slot.item(row), lane)
        self.clear(slot, lane)
        return row, slot, lane

    def save(self) -> list[list[int]]:
        due = self._due.rows
        return [
            [slot, lane, int(due["count"][slot, lane]), int(due["time"][slot, lane]), expiry]
            if lane < LANES
            else [slot, lane, NEVER, NEVER, expiry]
            for (slot, lane), expiry in sorted(self._expiry.items())
        ]


@tick_kernel
def _scan(
    armed: NDArray[Any],
    due: NDArray[Any],
    slots: NDArray[np.int32],
    counts: NDArray[np.int64],
    times: NDArray[np.int64],
    elapsed: NDArray[np.int64],
    expiry: int,
    first: int,
    stop: int,
) -> tuple[int, int]:
    for row in range(first, stop):
        lanes = armed[slots[row]].lanes
        if lanes:
            timers = due[slots[row]]
            for lane in range(LANES):
                reached = counts[row] >= timers.count[lane] and times[row] >= timers.time[lane]
                if lanes >> lane & 1 and reached:
                    return row, lane
        if elapsed[row] >= expiry:
            return row, -1
    return stop, -1
