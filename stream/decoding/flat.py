"""The quick way for our own JSON: one compiled pass over a whole batch."""

import numpy as np
from numpy.typing import NDArray

from ...config.feed import BAR_FIELDS
from ...config.limits import Limits
from ..fields.values import Vocabularies
from ..ticks import Labels, Origin, Ticks
from .lookup import NameIndex
from .scanning import NEEDS_BARS, NO_TIME, Integers, scan


class FlatScanner:
    def __init__(self, limits: Limits, names: Vocabularies) -> None:
        self._limits, self._names = limits, names
        self._indexes = [NameIndex(vocabulary) for vocabulary in names.all]
        self._scratch = np.empty(0, np.int64)

    def read(
        self, joined: bytes, ends: Integers, positions: Integers, origins: tuple[Origin]
    ) -> tuple[Ticks, NDArray[np.bool_] | None]:
        """A row for each message, and which of them the scan could not fill, if any.

        `ends` has the place of the newline that follows each message.
        """
        text, count = np.frombuffer(joined, np.uint8), len(ends)
        numbers = np.empty((4, count))
        integers = np.empty((3, count), np.int64)
        if len(self._scratch) < 6 * count:
            self._scratch = np.empty(6 * count, np.int64)
        starts, lengths = self._scratch[: 6 * count].reshape(2, 3, count)
        limits = self._limits.message_bytes, self._limits.symbol_bytes
        ids, marks = np.zeros(count, np.int64), np.zeros(count, np.uint8)
        given = text, ends, *limits, numbers, integers, starts, lengths, ids, marks
        bars = np.empty((0, len(BAR_FIELDS)))
        if (left := scan(*given, bars)) == NEEDS_BARS:
            bars = np.full((count, len(BAR_FIELDS)), np.nan)
            left = scan(*given, bars)
        symbol, venue, condition = (
            Labels(index.codes(text, starts[row], lengths[row]), self._names.all[row].names)
            for row, index in enumerate(self._indexes)
        )
        ticks = Ticks(
            symbol=symbol,
            time=integers[0],
            price=numbers[0],
            bid=numbers[1],
            ask=numbers[2],
            size=numbers[3],
            side=integers[2].astype(np.int8),
            seq=integers[1],
            venue=venue,
            condition=condition,
            origin=Labels(np.zeros(count, np.int32), origins),
            position=positions,
            trade_id=ids,
            marks=marks,
            bars=bars if len(bars) else None,
        )
        return ticks, ticks.time == NO_TIME if left else None
