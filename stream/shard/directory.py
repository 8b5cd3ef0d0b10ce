"""Which symbol has which slot."""

import heapq
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..ticks import Labels

REFUSED, _UNKNOWN = -1, -2


class Lookup:
    """Turns labels into numbers, asking about each name once, in the order of first use."""

    def __init__(self, number_for: Callable[[Any], int], absent: int = 0) -> None:
        self._number_for, self._absent = number_for, absent
        self.clear()

    def clear(self) -> None:
        self._names: Sequence[Any] | None = None
        self._numbers = np.array([self._absent], np.int32)

    def __call__(self, column: Labels[Any]) -> NDArray[np.int32]:
        if column.names is not self._names:
            self.clear()
            self._names = column.names
        if len(self._numbers) <= len(column.names):
            more = np.full(len(column.names), _UNKNOWN, np.int32)
            # The last entry answers the code of a missing label, which is -1.
            self._numbers = np.concatenate([self._numbers[:-1], more, self._numbers[-1:]])
        numbers = self._numbers.take(column.codes)
        if len(numbers) and numbers.min() == _UNKNOWN:
            for code in dict.fromkeys(column.codes[numbers == _UNKNOWN].tolist()):
                self._numbers[code] = self._number_for(column.names[code])
            numbers = self._numbers.take(column.codes)
        return numbers


class Directory:
    """Gives slots to symbols in order of arrival, up to a limit."""

    def __init__(self, limit: int, admitted: Callable[[int, str], None]) -> None:
        self.names: list[str] = []  # by slot; empty where the slot is free
        self._slots: dict[str, int] = {}
        self._free: list[int] = []
        self._limit, self._admitted = limit, admitted
        self.slots = Lookup(self._slot, absent=REFUSED)

    def _slot(self, name: str) -> int:
        if name in self._slots:
            return self._slots[name]
        if len(self._slots) >= self._limit or not name:
            return REFUSED
        if not self._free:
            self._free.append(len(self.names))
            self.names.append("")
        slot = heapq.heappop(self._free)
        self.names[slot], self._slots[name] = name, slot
        self._admitted(slot, name)
        return slot

    def release(self, slots: Sequence[int]) -> None:
        self.names = list(self.names)  # a trace may still refer to the old list
        for slot in slots:
            del self._slots[self.names[slot]]
            self.names[slot] = ""
            heapq.heappush(self._free, slot)
        self.slots.clear()

    def load(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._slots = {name: slot for slot, name in enumerate(names) if name}
        self._free = [slot for slot, name in enumerate(names) if not name]
        self.slots.clear()
        for name, slot in self._slots.items():
            self._admitted(slot, name)
