"""The prices of a replay, as they are kept for its report."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..status import Trace
from .thinning import POINT, Points, close_ups, in_order, only, outline, symbol_edges

POINTS_BETWEEN_THINNINGS = 500_000
POINTS_IN_MEMORY = 1_000_000
POINTS_ON_PAGE = 500_000
MOST_POINTS_PER_SYMBOL = 50_000
FEWEST_POINTS_PER_SYMBOL = 10
CLOSE_UP_TICKS = 100

Moments = Sequence[tuple[str, int, int]]
"""Each a symbol, a time, and how many ticks to keep on either side of it."""


class Prices:
    def __init__(self) -> None:
        self.symbols: dict[str, int] = {}
        self.counts = np.zeros(0, np.int64)  # prices seen, by symbol
        self._kept = np.zeros(0, POINT)
        self._new: list[Points] = []
        self._new_count = 0

    @property
    def needs_thinning(self) -> bool:
        return self._new_count >= POINTS_BETWEEN_THINNINGS

    def add(self, trace: Trace) -> None:
        # Slots are reused, so they are turned into names at once.
        slots, rows = np.unique(trace.slot, return_inverse=True)
        known = self.symbols
        numbers = [known.setdefault(trace.symbols[slot], len(known)) for slot in slots.tolist()]
        points = np.zeros(len(rows), POINT)
        points["symbol"] = np.array(numbers, np.int32)[rows]
        for column in ("time", "price", "lower", "upper"):
            points[column] = getattr(trace, column)
        finite = np.isfinite(trace.price)
        self._new.append(points if finite.all() else points[finite])
        self._new_count += len(points)

    def thin(self, moments: Moments) -> None:
        points = in_order(np.concatenate([self._kept, *self._new]))
        self.counts = np.pad(self.counts, (0, len(self.symbols) - len(self.counts)))
        if self._new:
            arrived = np.concatenate([batch["symbol"] for batch in self._new])
            self.counts += np.bincount(arrived, minlength=len(self.symbols))
        quota = _quota(POINTS_IN_MEMORY, len(self.symbols))
        edges = symbol_edges(points, len(self.symbols))
        # The latest ticks stay too: they lead up to an incident that has yet to open.
        from_end = edges[points["symbol"] + 1] - np.arange(len(points))
        latest = from_end <= min(CLOSE_UP_TICKS, quota // 2)
        self._kept = only(points, self._chosen(points, quota, moments) | latest)
        self._new, self._new_count = [], 0

    def time_range(self) -> tuple[int, int] | None:
        """Call `thin` first."""
        times = self._kept["time"]
        return (int(times.min()), int(times.max())) if len(times) else None

    def for_page(self, symbols: Sequence[str], moments: Moments) -> Iterator[Points]:
        """The points of each of these symbols. Call `thin` first."""
        numbers = [self.symbols[symbol] for symbol in symbols]
        points = self._kept[np.isin(self._kept["symbol"], numbers)]
        points = only(points, self._chosen(points, _quota(POINTS_ON_PAGE, len(symbols)), moments))
        edges = symbol_edges(points, len(self.symbols))
        return (points[edges[number] : edges[number + 1]] for number in numbers)

    def _chosen(self, points: Points, quota: int, moments: Moments) -> Points:
        edges = symbol_edges(points, len(self.symbols))
        known = [(self.symbols[name], time, n) for name, time, n in moments if name in self.symbols]
        return outline(points, quota) | close_ups(points, edges, known)


def _quota(total: int, symbols: int) -> int:
    return min(max(total // max(symbols, 1), FEWEST_POINTS_PER_SYMBOL), MOST_POINTS_PER_SYMBOL)
