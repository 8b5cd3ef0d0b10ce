"""The step that keeps a book for each symbol and venue."""

import zlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....config.limits import Limits
from ....detectors.state import Arrays, SymbolTable, prefixed, within
from ...book_updates import LEVEL, NO_TIME
from ...ticks import Reject, Ticks
from ..directory import Lookup
from ..findings import Findings, room_for
from .rebuilding import BOOK, MOST_FINDINGS, rebuild_books
from .sides import rank

NO_ROOM = -1


def venue_key(venue: str | None) -> int:
    return 1 if venue is None else 2 + (zlib.crc32(venue.encode(errors="replace")) >> 2)


@dataclass(frozen=True)
class Quoted:
    """A batch in which book messages have become quotes. Those without a time or room are gone."""

    ticks: Ticks
    slots: NDArray[np.int32]
    findings: Findings = field(default_factory=lambda: room_for(0))
    rejects: list[Reject] = field(default_factory=list)


class BookKeeper:
    _sides: NDArray[Any]  # by book and side

    def __init__(self, limits: Limits) -> None:
        self._limits, self._venues = limits, Lookup(venue_key, venue_key(None))
        self.load({})

    def run(self, ticks: Ticks, slots: NDArray[np.int32]) -> Quoted:
        if ticks.books is None or not len(rows := np.flatnonzero(ticks.books.present)):
            return Quoted(ticks, slots)
        numbers = self._numbers(slots[rows], self._venues(ticks.venue[rows]))
        refused, kept = rows[numbers == NO_ROOM], np.ones(len(ticks), np.bool_)
        rows, numbers = rows[numbers != NO_ROOM], numbers[numbers != NO_ROOM]
        quotes, marks = (ticks.bid.copy(), ticks.ask.copy()), ticks.marks.copy()
        given = np.ascontiguousarray(ticks.books.updates), ticks.books.levels, ticks.time
        state, room = (self._books.rows, self._sides), room_for(MOST_FINDINGS * len(rows))
        findings = room[: rebuild_books(*state, rows, numbers, *given, quotes, marks, room)]
        quoted = replace(ticks, bid=quotes[0], ask=quotes[1], marks=marks, books=None)
        kept[refused] = kept[rows[ticks.time[rows] == NO_TIME]] = False
        if kept.all():
            return Quoted(quoted, slots, findings)
        findings["row"] = np.cumsum(kept)[findings["row"]] - 1
        most = self._limits.books_per_shard
        detail = f"the shard holds {most:,} order books; raise limits.books_per_shard"
        rejects = [Reject(each, "book_limit", detail) for each in ticks.position[refused].tolist()]
        return Quoted(quoted[kept], slots[kept], findings, rejects)

    def _numbers(self, slots: NDArray[np.int32], venues: NDArray[np.int32]) -> NDArray[np.int64]:
        pairs = slots.astype(np.int64) << 32 | venues
        keys, first, places = np.unique(pairs, return_index=True, return_inverse=True)
        numbers = np.empty(len(keys), np.int64)
        for place in np.argsort(first).tolist():
            key = divmod(keys.item(place), 1 << 32)
            numbers[place] = self._by_key[key] if key in self._by_key else self._admit(key)
        return numbers[places]

    def _admit(self, key: tuple[int, int]) -> int:
        if len(self._by_key) >= self._limits.books_per_shard:
            return NO_ROOM
        self._reserve(max(self._books.used, len(self._by_key) + 1))
        number = self._by_key[key] = int(np.argmax(self._books.rows["venue"] == 0))
        self._books.rows["slot"][number], self._books.rows["venue"][number] = key
        return number

    def _reserve(self, books: int) -> None:
        self._books.reserve(books)
        if len(self._sides) < len(self._books.rows):
            grown = np.zeros((len(self._books.rows), *self._sides.shape[1:]), LEVEL)
            grown[: len(self._sides)] = self._sides
            self._sides = grown

    @property
    def books(self) -> NDArray[Any]:
        return self._books.rows[: self._books.used]

    def forget(self, slots: NDArray[np.int32]) -> None:
        gone = set(slots.tolist())
        numbers = [self._by_key.pop(key) for key in list(self._by_key) if key[0] in gone]
        self._books.forget(np.array(numbers, np.int32))

    def save(self) -> Arrays:
        if not self._books.used:
            return {}
        counts = self._books.rows["count"][: self._books.used, :, None]
        levels = self._sides[: self._books.used][np.arange(self._sides.shape[2]) < counts]
        arrays = {name: np.ascontiguousarray(levels[name]) for name in LEVEL.names or ()}
        return prefixed("books", self._books.save()) | prefixed("levels", arrays)

    def load(self, arrays: Arrays) -> None:
        """If `limits.book_depth` has shrunk, each side keeps its best levels."""
        depth = self._limits.book_depth
        self._books, self._sides = SymbolTable(BOOK), np.zeros((0, 2, depth), LEVEL)
        self._by_key: dict[tuple[int, int], int] = {}
        if not arrays:
            return
        self._books.load(within("books", arrays))
        self._reserve(self._books.used)
        books, levels = self._books.rows, np.zeros(len(arrays["levels/price"]), LEVEL)
        for name in LEVEL.names or ():
            levels[name] = arrays[f"levels/{name}"]
        if books["count"].min() < 0 or books["count"].sum() != len(levels):
            raise ValueError("the stored books do not fit their levels")
        for place, stored in enumerate(np.split(levels, np.cumsum(books["count"])[:-1])):
            number, side = divmod(place, 2)
            if len(stored) > depth:
                books["horizon"][number, side] = rank(stored["price"][-depth - 1], side)
            books["count"][number, side] = count = min(len(stored), depth)
            self._sides[number, side, :count] = stored[len(stored) - count :]
        keys = zip(books["slot"].tolist(), books["venue"].tolist(), strict=True)
        self._by_key = {key: number for number, key in enumerate(keys) if key[1]}
