"""`desk_budget`: a ceiling for all of a shard's symbols, spent on the most material events.

An event must be decided when it comes, so it is ranked among those of the last day, told or not.
"""

import bisect
from collections import deque
from typing import Any

from ....ticks import DAY, MINUTE

AIM = 0.7  # of the ceiling: the rest is room for a day that is wilder than the last
SAME_EVENT = 10 * MINUTE
YOUNGEST = 0.1


class Desk:
    def __init__(self, ceiling: float) -> None:
        self._window = round(DAY / min(ceiling, 1.0))  # long enough to allow one incident
        self._ceiling = max(ceiling, 1.0)
        self.load({})

    def admits(self, slot: int, elapsed: int, size: float) -> bool:
        """`elapsed` is the shard's clock. Over the ceiling, only a new record gets through."""
        while self._events and self._events[0][0] < elapsed - self._window:
            self._drop(self._events.popleft())
        while self._told and self._told[0] < elapsed - self._window:
            self._told.popleft()
        event = self._latest.get(slot)
        if event is None or elapsed - event[0] > SAME_EVENT:
            event = self._latest[slot] = [elapsed, slot, size]
            self._events.append(event)
        else:
            del self._sizes[bisect.bisect_left(self._sizes, event[2])]
            event[2] = max(event[2], size)
        bisect.insort(self._sizes, event[2])
        larger = len(self._sizes) - bisect.bisect_right(self._sizes, event[2])
        seen = min(max(elapsed / self._window, YOUNGEST), 1.0)
        left = 1.0 - len(self._told) / self._ceiling
        # As the ceiling nears, only ever larger events are let in.
        room = AIM * self._ceiling * seen * min(4.0 * left, 1.0)
        is_record = not larger and size >= 2.0 * max(self._sizes[-2:-1], default=0.0)
        if larger < room or is_record:
            self._told.append(elapsed)
            return True
        return False

    def _drop(self, event: list[Any]) -> None:
        del self._sizes[bisect.bisect_left(self._sizes, event[2])]
        if self._latest[event[1]] is event:
            del self._latest[event[1]]

    def save(self) -> dict[str, Any]:
        return {"events": [list(each) for each in self._events], "told": list(self._told)}

    def load(self, saved: dict[str, Any]) -> None:
        self._events = deque(list(each) for each in saved.get("events", ()))  # time, slot, size
        self._told = deque[int](saved.get("told", ()))
        self._sizes = sorted(event[2] for event in self._events)
        self._latest = {event[1]: event for event in self._events}
