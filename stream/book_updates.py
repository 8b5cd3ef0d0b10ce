"""Order-book messages as a column of a batch of ticks. Each message is one row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

NO_UPDATE, DELTA, SNAPSHOT, FETCHED = range(4)  # the last is a snapshot from outside the stream
BIDS, ASKS = 0, 1
CHECKSUM_STYLES = (None, "okx", "kraken")
NO_TIME = 0  # of a snapshot that states none

UPDATE = np.dtype(
    [
        ("start", "<i8"),  # of its levels
        ("count", "<i4"),
        ("depth", "<i2"),  # beyond which the feed drops levels without saying so; 0 if it does not
        ("kind", "i1"),
        ("style", "i1"),
        ("seq", "<i8"),  # -1 is none
        ("previous", "<i8"),
        ("checksum", "<i8"),  # 0 is none
    ]
)
# Checksums are over the feed's text, so the decimal places that it wrote are kept; -1 if unknown.
LEVEL = np.dtype(
    [
        ("price", "<f8"),
        ("size", "<f8"),
        ("price_places", "i1"),
        ("size_places", "i1"),
        ("side", "i1"),
    ]
)


@dataclass(frozen=True)
class BookUpdates:
    updates: NDArray[Any]  # one for each row of the batch
    levels: NDArray[Any]  # shared with the batch that this one was cut from

    @classmethod
    def of(cls, updates: NDArray[Any], levels: NDArray[Any]) -> Self:
        """From levels that lie in the order of their updates, whose starts are filled in."""
        counts = updates["count"]
        if counts.min(initial=0) < 0 or counts.sum() != len(levels):
            raise ValueError("the book updates do not fit their levels")
        updates["start"] = np.cumsum(counts) - counts
        return cls(updates, levels)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        return type(self)(self.updates[rows], self.levels)

    @property
    def present(self) -> NDArray[np.bool_]:
        """The rows that are book messages."""
        return np.asarray(self.updates["kind"] != NO_UPDATE)

    def own_levels(self) -> NDArray[Any]:
        """Those of these updates alone, in order."""
        counts = self.updates["count"]
        shifts = self.updates["start"] - (np.cumsum(counts) - counts)
        return np.asarray(self.levels[shifts.repeat(counts) + np.arange(counts.sum())])

    def to_bytes(self) -> bytes:
        return self.updates.tobytes() + self.own_levels().tobytes()

    @classmethod
    def from_bytes(cls, data: bytes, rows: int) -> Self:
        updates = np.frombuffer(data, UPDATE, rows).copy()
        return cls.of(updates, np.frombuffer(data, LEVEL, offset=updates.nbytes).copy())


def joined_updates(parts: Sequence[BookUpdates | None], rows: Sequence[int]) -> BookUpdates:
    updates = [
        np.zeros(count, UPDATE) if part is None else part.updates
        for part, count in zip(parts, rows, strict=True)
    ]
    levels = [part.own_levels() for part in parts if part]
    return BookUpdates.of(np.concatenate(updates), np.concatenate(levels))


def empty_delta() -> BookUpdates:
    return BookUpdates(np.array([(0, 0, 0, DELTA, 0, -1, -1, 0)], UPDATE), np.zeros(0, LEVEL))
