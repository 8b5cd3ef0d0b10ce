"""Whole columns of numbers."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...fields.cells import GROUPED, is_empty, is_number, marks_shown, read_number, tidy
from ...fields.values import shown
from ..job import Job
from .arrays import Array, Mask, as_text, distinct, fits, present, take, values


@dataclass
class Numbers:
    values: NDArray[np.float64]
    given: Mask  # a NaN that is written out is given, and an empty cell is not
    unreadable: Mask


class NumberReader:
    """Reads one file's numbers, which all have the same decimal mark."""

    def __init__(self, job: Job, commas_are_likely: bool) -> None:
        self._job, self._commas_are_likely = job, commas_are_likely
        self.mark = {"point": ".", "comma": ",", None: None}[job.settings.feed.decimal]

    def settle(self, prices: Sequence[str], *other_groups: Iterable[str]) -> None:
        """Take the mark from the first group of cells that shows it."""
        for cells in () if self.mark else (prices, *other_groups):
            points, commas = marks_shown(cells)
            if points != commas:
                self.mark = "." if points > commas else ","
                return
        doubtful = [cell for cell in prices if re.search("[.,]", cell) and is_number(cell)]
        if self.mark or not doubtful:
            return
        # Among semicolons, 998 beside 1.002 is a thousand more likely than a jump.
        plain_thousands = any(re.fullmatch(r"\d{3}", cell) for cell in prices)
        if any("," in cell for cell in doubtful) or (self._commas_are_likely and plain_thousands):
            raise self._job.refusal(
                f"{shown(doubtful[0])} could have a decimal mark or a thousands mark, and no other "
                "number tells; pass --decimal point or --decimal comma"
            )
        if self._commas_are_likely:
            self._job.warn(f"{shown(doubtful[0])} was read with a decimal point; see --decimal")
        self.mark = "."

    def read(self, column: Array, are_prices: bool) -> Numbers:
        count = len(column)
        is_exact = pa.types.is_integer(column.type) or column.type == pa.float64()
        if not is_exact:
            column = as_text(column)  # a float32 of 167.42 is 167.4199981 if widened directly
        if not is_exact and self.mark is None:
            marked = take(column, np.flatnonzero(fits(column, "[.,]"))[:1000]).to_pylist()
            cells = [tidy(cell) for cell in marked]
            self.settle(cells if are_prices else [], cells)
        # A size of 1,200 or 1.200 beside whole prices is in thousands, where that is the custom.
        mark = self.mark or ("," if self._commas_are_likely else ".")
        if is_exact or mark == ".":
            try:
                numbers = values(column.cast(pa.float64(), safe=False), np.float64, np.nan)
                return Numbers(numbers, present(column), np.zeros(count, np.bool_))
            except pa.ArrowInvalid:
                pass
        result = Numbers(np.full(count, np.nan), present(column), np.zeros(count, np.bool_))
        grouped = fits(column, rf"^ *\$?-?(?:{GROUPED[mark]}) *$")
        digits = take(column, np.flatnonzero(grouped))
        for sign in " $'" + ("," if mark == "." else "."):
            digits = pc.replace_substring(digits, sign, "")
        digits = pc.replace_substring(digits, ",", ".")
        result.values[grouped] = values(digits.cast(pa.float64()), np.float64, np.nan)
        self._read_one_by_one(column, np.flatnonzero(result.given & ~grouped), mark, result)
        return result

    @staticmethod
    def _read_one_by_one(column: Array, rows: NDArray[np.intp], mark: str, into: Numbers) -> None:
        codes, texts = distinct(take(column, rows))
        cells = [tidy(text) for text in texts]
        numbers = [read_number(cell, mark) for cell in cells]
        given = np.array([number is not None for number in numbers], np.bool_)
        empty = np.array([is_empty(cell) for cell in cells], np.bool_)
        into.values[rows] = np.array(numbers, np.float64)[codes]
        into.given[rows] = given[codes]
        into.unreadable[rows] = (~given & ~empty)[codes]
