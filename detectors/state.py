"""Per-symbol state: one structured array, a row per symbol slot, all zeros when fresh."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
"""Stored state: plain numeric arrays by name."""

Fields = list[tuple[str, Any] | tuple[str, Any, Any]]


class SymbolTable:
    """Rows keep a symbol's fields together, so that a tick touches few cache lines."""

    def __init__(self, fields: Fields) -> None:
        self.rows: NDArray[Any] = np.zeros(0, np.dtype(fields, align=True))
        self.used = 0

    def reserve(self, slots: int) -> None:
        """Make room for slots 0 to `slots` - 1."""
        if slots <= self.used:
            return
        if slots > len(self.rows):
            grown = np.zeros(max(slots, len(self.rows) * 3 // 2), self.rows.dtype)
            grown.view(np.uint8)[: self.rows.nbytes] = self.rows.view(np.uint8)
            self.rows = grown
        self.used = slots

    def forget(self, slots: NDArray[np.int32]) -> None:
        self.rows[slots[slots < self.used]] = np.zeros((), self.rows.dtype)

    def save(self) -> Arrays:
        return {name: self.rows[name][: self.used].copy() for name in self.rows.dtype.names or ()}

    def load(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Replace the rows. Kernels check no bounds, so a wrong shape raises ValueError here."""
        names = self.rows.dtype.names or ()
        if missing := set(names) - set(arrays):
            raise ValueError(f"stored state lacks {', '.join(sorted(missing))}")
        rows = np.zeros(len(arrays[names[0]]), self.rows.dtype)
        for name in names:
            if (arrays[name].shape, arrays[name].dtype) != (rows[name].shape, rows[name].dtype):
                raise ValueError(f"stored {name} has the wrong shape or type")
            rows[name] = arrays[name]
        self.rows, self.used = rows, len(rows)


def prefixed(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def within(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    """The arrays that `prefixed` put under this prefix."""
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}
