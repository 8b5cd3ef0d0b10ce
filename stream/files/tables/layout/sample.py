"""The first rows of a table, column by column, for working out what the columns are."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ....fields.cells import (
    CLOCK,
    is_empty,
    is_likely_epoch,
    is_number,
    is_written_time,
    read_number,
)

CELLS_JUDGED = 30


class Column:
    def __init__(self, place: int, name: str, group: str, cells: list[str]) -> None:
        self.place, self.name, self.group, self.cells = place, name, group, cells

    @property
    def title(self) -> str:
        return (
            repr(f"{self.group} {self.name}".strip()[:60])
            if self.name
            else f"column {self.place + 1}"
        )

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if not is_empty(cell)]

    def mostly(self, test: Callable[[str], object]) -> bool:
        cells = self.filled[:: len(self.filled) // CELLS_JUDGED + 1]
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    @cached_property
    def holds_numbers(self) -> bool:
        return self.mostly(is_number)

    @cached_property
    def holds_dates(self) -> bool:
        return self.mostly(is_written_time)

    @cached_property
    def holds_epochs(self) -> bool:
        return self.mostly(is_likely_epoch)

    @cached_property
    def holds_clocks(self) -> bool:
        return self.mostly(CLOCK.fullmatch)

    @property
    def holds_text(self) -> bool:
        return bool(self.filled) and not (
            self.holds_numbers or self.holds_dates or self.holds_clocks
        )

    def numbers(self, mark: str) -> NDArray[np.float64]:
        return np.array([read_number(cell, mark) for cell in self.cells], np.float64)
