"""Parks data on disk, so that looking ahead or reordering takes little memory."""

import itertools
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..book_updates import BookUpdates
from ..ticks import Labels, Ticks
from .text import Block


class Spool:
    """A nameless temporary file that is gone when the stack closes."""

    def __init__(self, stack: ExitStack) -> None:
        self._file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._size = 0

    def put(self, data: bytes) -> tuple[int, int]:
        self._file.seek(self._size)
        self._size += self._file.write(data)
        return self._size - len(data), len(data)

    def get(self, place: tuple[int, int]) -> bytes:
        self._file.seek(place[0])
        return self._file.read(place[1])


class ParkedTicks:
    def __init__(self, ticks: Ticks, spool: Spool) -> None:
        self._spool, self._count = spool, len(ticks)
        self._columns: dict[str, tuple[Any, Any, tuple[int, int]]] = {}
        self._books = ticks.books and spool.put(ticks.books.to_bytes())
        for field in fields(Ticks):
            if (column := getattr(ticks, field.name)) is None or column is ticks.books:
                continue
            names, array = (
                (column.names, column.codes) if isinstance(column, Labels) else (None, column)
            )
            data, row = array.tobytes(), np.dtype((array.dtype, array.shape[1:]))
            first = data[: row.itemsize]
            place = spool.put(first if data == first * len(array) else data)  # most are unused
            self._columns[field.name] = names, row, place

    def load(self) -> Ticks:
        columns: dict[str, Any] = {}
        for name, (names, row, place) in self._columns.items():
            stored = np.frombuffer(self._spool.get(place), row)
            array = np.broadcast_to(stored, (self._count, *row.shape)).copy()
            columns[name] = array if names is None else Labels(array, names)
        if self._books:
            columns["books"] = BookUpdates.from_bytes(self._spool.get(self._books), self._count)
        return Ticks(**columns)


class ParkedNumbers:
    """Pieces of a series, which are then read by slices of the whole."""

    def __init__(self, pieces: Iterable[NDArray[np.float64]], spool: Spool) -> None:
        places = [spool.put(piece.tobytes()) for piece in pieces]
        self._spool, self._start = spool, places[0][0] if places else 0
        self._count = sum(size for _, size in places) // 8

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, part: slice) -> NDArray[np.float64]:
        start, end, _ = part.indices(self._count)
        return np.frombuffer(self._spool.get((self._start + 8 * start, 8 * (end - start))))


class Lookahead:
    """Blocks that can be looked through once before they are read, even from a pipe."""

    def __init__(self, blocks: Iterator[Block], stack: ExitStack) -> None:
        self._blocks, self._stack = blocks, stack
        self._seen: Iterator[Block] = iter(())

    def ahead(self) -> Iterator[Block]:
        spool = Spool(self._stack)
        parked: list[tuple[tuple[int, int], int, int]] = []
        self._seen = (Block(spool.get(place), first, lines) for place, first, lines in parked)
        for block in self._blocks:
            parked.append((spool.put(block.text), block.first_line, block.lines))
            yield block

    def __iter__(self) -> Iterator[Block]:
        return itertools.chain(self._seen, self._blocks)
