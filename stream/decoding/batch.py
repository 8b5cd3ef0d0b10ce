"""Messages that lie end to end in one buffer, as the kernel reads them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..ticks import Origin

PADDING = bytes(16)  # as far as the kernel looks ahead


class Message(Protocol):
    """The part of a Kafka record that decoding reads."""

    def value(self) -> Any: ...
    def key(self) -> Any: ...
    def timestamp(self) -> tuple[int, int]: ...
    def headers(self) -> Any: ...
    def offset(self) -> int | None: ...


@dataclass(frozen=True)
class Batch:
    text: bytes  # messages that each end in a newline, and then PADDING
    ends: NDArray[np.int64]  # the places of those newlines
    positions: NDArray[np.int64]
    origin: Origin
    symbols: dict[str, str]  # by instrument id
    records: Sequence[Message] | None = None  # a file has none

    def keys(self) -> list[bytes | None]:
        return [each.key() for each in self.records] if self.records else [None] * len(self.ends)

    def times(self) -> NDArray[np.int64]:
        """The records' own, in milliseconds. Those that have none have 0 or less."""
        if not self.records:
            return np.zeros(len(self.ends), np.int64)
        return np.array([each.timestamp()[1] for each in self.records], np.int64)
