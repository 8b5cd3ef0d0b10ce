"""Ticks on disk, to be read in pieces: as they came, or one symbol's in the order of time."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.errors import InputError
from ...detectors.repair.pca_nn import Floats
from ..files.spool import ParkedTicks, Spool
from ..files.writing import OPTIONAL_COLUMNS, stated_columns
from ..ticks import Ticks, bars_of
from .series import FIELDS, SymbolSlots, values_of

PIECE = 200_000  # ticks
SIGN = np.int64(-(2**63))
# With the high byte first and the time's sign flipped, records sort as bytes.
RECORD = np.dtype([("time", ">i8"), ("row", ">i8"), ("values", "f8", len(FIELDS))])


class Piece(NamedTuple):
    rows: NDArray[np.int64]
    time: NDArray[np.int64]
    values: Floats  # a row for each field


class Place(NamedTuple):
    slot: int
    time: int
    source: dict[str, str | int]
    bar: list[float]  # open, high and low


class History:
    """Rows are numbered across the batches. The files are gone when the stack closes."""

    def __init__(self, batches: Iterable[Ticks], stack: ExitStack) -> None:
        self._slots, self._parked = SymbolSlots(2**31 - 1), list[ParkedTicks]()
        spool, counts, starts, stated = Spool(stack), np.zeros(0, np.int64), [0], set[str]()
        for ticks in filter(len, map(Ticks.without_books, batches)):
            slots = self._slots.of(ticks)
            counts = np.pad(counts, (0, len(self._slots.by_name) - len(counts)))
            counts += np.bincount(slots, minlength=len(counts))
            stated.update(stated_columns([ticks]))
            starts.append(starts[-1] + len(ticks))
            self._parked.append(ParkedTicks(ticks, spool))
        if not self._parked:
            raise InputError("the input has no ticks")
        self.symbols, self.count = list(self._slots.by_name), starts[-1]
        self.columns = [name for name in OPTIONAL_COLUMNS if name in stated]
        self._starts, self._bounds = np.array(starts), np.append(0, counts.cumsum())
        self._sorted = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._group_by_symbol()
        self._sort_by_time()

    def _mapped(self, start: int, end: int) -> NDArray[np.void]:
        """Mapped anew for each use, so that the system can take the pages back."""
        return np.memmap(self._sorted, RECORD, "r+", start * RECORD.itemsize, (end - start,))

    def _read(self, start: int, end: int) -> NDArray[np.void]:
        self._sorted.seek(start * RECORD.itemsize)
        return np.frombuffer(self._sorted.read((end - start) * RECORD.itemsize), RECORD)

    def _group_by_symbol(self) -> None:
        # Written now, since a full disk would crash a write through the map.
        for start in range(0, self.count, PIECE):
            self._sorted.write(bytes(min(PIECE, self.count - start) * RECORD.itemsize))
        self._sorted.flush()
        free = self._bounds[:-1].copy()
        for start, ticks in self.batches():
            records, slots = np.empty(len(ticks), RECORD), self._slots.of(ticks)
            records["time"], records["values"] = ticks.time ^ SIGN, values_of(ticks).T
            records["row"] = np.arange(start, start + len(ticks))
            order = np.argsort(slots, kind="stable")
            slots = slots[order]
            places = free[slots] + np.arange(len(slots)) - np.searchsorted(slots, slots)
            self._mapped(0, self.count)[places] = records[order]
            free += np.bincount(slots, minlength=len(free))

    def _sort_by_time(self) -> None:
        unsorted = set()
        for start in range(0, self.count, PIECE):
            time = self._mapped(start, min(start + PIECE + 1, self.count))["time"] ^ SIGN
            falls = np.setdiff1d(start + 1 + np.flatnonzero(time[1:] < time[:-1]), self._bounds)
            unsorted.update((np.searchsorted(self._bounds, falls) - 1).tolist())
        for slot in unsorted:
            self._mapped(*self._bounds[slot : slot + 2].tolist()).view(f"S{RECORD.itemsize}").sort()

    def batches(self) -> Iterator[tuple[int, Ticks]]:
        """Each with the number of its first row."""
        return zip(self._starts.tolist(), (each.load() for each in self._parked), strict=False)

    def pieces(self, slot: int) -> Iterator[Piece]:
        first, end = self._bounds[slot : slot + 2].tolist()
        for start in range(first, end, PIECE):
            records = self._read(start, min(start + PIECE, end))
            rows, values = records["row"].astype(np.int64), records["values"].T.copy()
            yield Piece(rows, records["time"] ^ SIGN, values)

    def places(self, rows: Sequence[int]) -> dict[int, Place]:
        places, wanted = dict[int, Place](), np.unique(np.array(rows, np.int64))
        parts = np.split(wanted, np.searchsorted(wanted, self._starts[1:-1]))
        for part, start, parked in zip(parts, self._starts.tolist(), self._parked, strict=False):
            if len(part):
                ticks = parked.load()[part - start]
                columns = self._slots.of(ticks).tolist(), ticks.time.tolist()
                sources, bars = map(ticks.source, range(len(part))), bars_of(ticks).tolist()
                places |= dict(zip(part.tolist(), map(Place, *columns, sources, bars), strict=True))
        return places
