"""Messages that lie end to end in one buffer, as the kernel reads them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..ticks import Origin
from .schemas.registry import ID_HEADER

PADDING = bytes(16)  # as far as the kernel looks ahead
DETAILS = 7  # of a packed record


class Message(Protocol):
    """The part of a Kafka record that decoding reads."""

    def value(self) -> Any: ...
    def key(self) -> Any: ...
    def timestamp(self) -> tuple[int, int]: ...
    def headers(self) -> Any: ...
    def offset(self) -> int | None: ...


@dataclass(frozen=True)
class Unpacked:
    """One of some packed records."""

    _value: bytes | None
    _key: bytes | None
    _schema_id: bytes | None
    _offset: int
    _milliseconds: int

    def value(self) -> bytes | None:
        return self._value

    def key(self) -> bytes | None:
        return self._key

    def timestamp(self) -> tuple[int, int]:
        return int(self._milliseconds >= 0), self._milliseconds

    def headers(self) -> list[tuple[str, bytes]] | None:
        return None if self._schema_id is None else [(ID_HEADER, self._schema_id)]

    def offset(self) -> int:
        return self._offset


class Packed(Sequence[Unpacked]):
    """Records of one partition, in arrays. Of their headers only a schema's id is kept.

    `text` is as in a Batch, and `extras` has each one's key and then its schema's id. `details`
    has a row each for: the place of the newline in `text`; the offset; the time; the place in
    `extras`; and the lengths of the value, the key and the id, which are -1 for a null.
    """

    def __init__(self, text: memoryview, extras: memoryview, details: NDArray[np.int64]) -> None:
        self.text, self._extras, self._details = text, extras, details
        self.ends: NDArray[np.int64] = details[0]
        self.offsets: NDArray[np.int64] = details[1]
        self.times: NDArray[np.int64] = details[2]

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, chosen: Any) -> Any:
        if not isinstance(chosen, slice):
            end, offset, time, at, value, key, schema = self._details[:, chosen].tolist()
            return Unpacked(
                _part(self.text, end - value, value),
                _part(self._extras, at, key),
                _part(self._extras, at + max(key, 0), schema),
                *(offset, time),
            )
        first, stop, step = chosen.indices(len(self))
        if step != 1:
            raise ValueError("packed records are cut only in their order")
        start, details = int(self.ends[first - 1]) + 1 if first else 0, self._details[:, first:stop]
        details = details.copy()
        details[0] -= start
        return Packed(self.text[start:], self._extras, details)

    def keys(self) -> list[bytes | None]:
        spans = self._details[3].tolist(), self._details[5].tolist()
        return list(map(partial(_part, self._extras), *spans))


def _part(buffer: memoryview, start: int, length: int) -> bytes | None:
    return None if length < 0 else buffer[start : start + length].tobytes()


@dataclass(frozen=True)
class Batch:
    text: bytes | memoryview  # messages that each end in a newline, and at least PADDING behind
    ends: NDArray[np.int64]  # the places of those newlines
    positions: NDArray[np.int64]
    origin: Origin
    symbols: dict[str, str]  # by instrument id
    records: Sequence[Message] | None = None  # a file has none

    def keys(self) -> list[bytes | None]:
        if isinstance(self.records, Packed):
            return self.records.keys()
        return [each.key() for each in self.records] if self.records else [None] * len(self.ends)

    def times(self) -> NDArray[np.int64]:
        """The records' own, in milliseconds. Those that have none have 0 or less."""
        if isinstance(self.records, Packed):
            return self.records.times
        if not self.records:
            return np.zeros(len(self.ends), np.int64)
        return np.array([each.timestamp()[1] for each in self.records], np.int64)
