"""Which rows of a feed count as trades."""

import zlib
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ....config.limits import Limits
from ....detectors.state import Arrays, SymbolTable
from ...ticks import UNJUDGED, Ticks
from ..directory import REFUSED, Directory, Lookup
from ..findings import Findings, room_for
from .duplicates import DUPLICATES, check_duplicates


class Counting:
    """Costs nothing, and stores nothing, until a feed numbers or marks a tick."""

    def __init__(self) -> None:
        self.table = SymbolTable(DUPLICATES)
        self.venues = Lookup(lambda venue: zlib.crc32(venue.encode(errors="replace")) >> 3)

    def amended(self, ticks: Ticks, slots: NDArray[np.int32], room: Findings) -> tuple[Ticks, int]:
        """The ticks with those that do not count marked, and the number of findings."""
        if not self.table.used and ticks.are_plain:
            return ticks, 0
        self.table.reserve(int(slots.max()) + 1)
        price, size, seq, marks = ticks.price, ticks.size, ticks.seq.copy(), ticks.marks.copy()
        if marks.max():  # only a marked row can lose these
            price, size = price.copy(), size.copy()
        given = self.venues(ticks.venue), ticks.time, ticks.trade_id, (ticks.bid, ticks.ask)
        found = check_duplicates(self.table.rows, slots, *given, price, size, seq, marks, room)
        return replace(ticks, price=price, size=size, seq=seq, marks=marks), found

    def save(self) -> Arrays:
        """Rows up to the last in use, which unlike the table's length no batching can change."""
        used = np.flatnonzero(self.table.rows["key"][:, 0])
        arrays = self.table.save() if len(used) else {}
        return {name: array[: used[-1] + 1] for name, array in arrays.items()}

    def load(self, arrays: Arrays) -> None:
        self.table = SymbolTable(DUPLICATES)
        if arrays:
            self.table.load(arrays)


class Uncounted:
    """The same verdicts outside a shard, for showing how a feed is understood."""

    def __init__(self, limits: Limits) -> None:
        self._directory = Directory(limits.symbols_per_shard, lambda slot, name: None)
        self._counting = Counting()

    def rows(self, ticks: Ticks) -> list[int]:
        uncounted, slots = np.zeros(len(ticks), np.bool_), self._directory.slots(ticks.symbol)
        if (held := slots != REFUSED).any():
            before = ticks[held]
            after, _ = self._counting.amended(before, slots[held], room_for(2 * len(before)))
            uncounted[held] = np.isnan(after.price) > np.isnan(before.price)
            uncounted[held] |= after.marks & UNJUDGED > 0
        return list(np.flatnonzero(uncounted).tolist())
