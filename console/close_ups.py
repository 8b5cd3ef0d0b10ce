"""The ticks around incidents. Only their places are held; the rest is fetched when looked at."""

import sys
import threading
from collections import OrderedDict
from collections.abc import Callable
from itertools import chain, islice
from typing import Any

from ..sinks.control.bulletins import read_bulletin

FIRST_PARTS, MOST_PARTS = 4, 16
CACHE_BYTES = 8 << 20
COLUMNS = ("time", "number", "price", "lower", "upper", "venue", "own_price")
NUMBERS = 2**16  # a tick's number starts over here


class CloseUps:
    def __init__(self, fetch: Callable[[int], bytes | None], most: int) -> None:
        """`fetch` gives the bulletin at a place, unless it is gone."""
        self._fetch, self._most, self._lock = fetch, most, threading.Lock()
        self._places = dict[str, tuple[Any, ...]]()  # by incident: a part, its place, and so on
        self._cache, self._cached = OrderedDict[int, bytes](), 0

    def add(self, incident: str, part: str, place: int, value: bytes) -> None:
        with self._lock:
            parts = self._parts(incident)
            self._cached -= len(self._cache.pop(parts.pop(part, -1), b""))
            parts[sys.intern(part)] = place
            if len(parts) > MOST_PARTS:
                del parts[list(parts)[FIRST_PARTS]]
            self._places[incident] = tuple(chain.from_iterable(parts.items()))
            if len(self._places) > self._most:
                for oldest in list(islice(self._places, 1 + self._most // 100)):
                    del self._places[oldest]
            self._remember(place, value)

    def _parts(self, incident: str) -> dict[str, int]:
        """A dictionary kept for each incident would take twice the memory."""
        flat = self._places.get(incident, ())
        return dict(zip(flat[::2], flat[1::2], strict=True))

    def _remember(self, place: int, value: bytes) -> None:
        self._cached += len(value) - len(self._cache.get(place, b""))
        self._cache[place] = value
        while self._cached > CACHE_BYTES:
            self._cached -= len(self._cache.popitem(last=False)[1])

    def version(self, incident: str) -> int | None:
        return max(self._parts(incident).values(), default=None)

    def parts(self, incident: str, only: str | None = None) -> list[dict[str, Any]]:
        places = [place for part, place in self._parts(incident).items() if only in (None, part)]
        found = []
        for place in places:
            if value := self._cache.get(place) or self._fetch(place):
                with self._lock:
                    self._remember(place, value)
                found.append(read_bulletin(value))
        return list(filter(None, found))

    def ticks(self, incident: str) -> dict[str, Any] | None:
        """The parts joined into one series, with times in milliseconds."""
        parts, rows = self.parts(incident), dict[Any, Any]()
        try:
            symbol = parts[-1]["symbol"]
            for part in (each for each in parts if each["symbol"] == symbol):
                venues = [part["venues"][code] for code in part.get("venue", ())]
                own = {"venue": venues or [None] * len(part["time"])}
                columns = [(own | part | own).get(name, part["price"]) for name in COLUMNS]
                rows |= {(row[0], row[1], *row[5:]): row for row in zip(*columns, strict=True)}
            ordered = sorted(rows.values(), key=lambda row: row[:2])
            series = dict(zip(COLUMNS, map(list, zip(*ordered, strict=True)), strict=True))
            numbers = series.pop("number")
            steps = [
                (b - a) % NUMBERS for a, b in zip(numbers[:1] + numbers, numbers, strict=False)
            ]
            times = [time / 1000 for time in series["time"]]
        except (LookupError, TypeError, ValueError):  # none, or not written by a shard
            return None
        return {
            "symbol": symbol,
            **series,
            "time": times,
            "after_gap": [each > 1 for each in steps],
        }
