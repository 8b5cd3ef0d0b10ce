"""Splits a column of written times into days and clock times, with no Python for each row.

A column has few shapes, once every digit is taken for a zero, and few days, once the clock's
digits are. Python looks at each of those once, and NumPy does the rest.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...fields.times import stamp_match
from .arrays import Array, as_text, distinct, present

CLOCK_PARTS = ("hour", "minute", "second", "fraction")
ZERO = ord("0")
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")


@dataclass(frozen=True)
class Stamps:
    days: list[tuple[str, str]]  # the texts before and after a clock time; the last is empty
    day: NDArray[np.int32]  # an index into `days`
    hour: NDArray[np.int64]
    minute: NDArray[np.int64]
    second: NDArray[np.int64]
    nanosecond: NDArray[np.int64]


def split_stamps(column: Array) -> Stamps:
    column = pc.utf8_trim(as_text(column), " \t\"'\u200e\ufeff")
    for space in "\u00a0\u202f":
        column = pc.replace_substring(column, space, " ")
    offsets = np.frombuffer(column.buffers()[1], np.int32, len(column) + 1, 4 * column.offset)
    data = bytes(column.buffers()[2] or b"") + b"0"

    def distinct_in(changed: object) -> tuple[NDArray[np.int32], list[str]]:
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(changed)]
        codes, texts = distinct(pa.Array.from_buffers(pa.string(), len(column), buffers))
        return np.where(present(column), codes, -1), texts

    shape, shapes = distinct_in(data.translate(_DIGITS_TO_ZERO))
    spans = np.array([_clock_spans(text) for text in [*shapes, ""]])
    text = np.frombuffer(data, np.uint8).copy()
    numbers = []
    for part in range(len(CLOCK_PARTS)):
        starts, lengths = offsets[:-1] + spans[shape, part, 0], spans[shape, part, 1]
        number = np.zeros(len(column), np.int64)
        for digit in range(lengths.max(initial=0)):
            inside = digit < lengths
            at = np.where(inside, starts + digit, len(text) - 1)
            number = np.where(inside, number * 10 + (text[at] - ZERO), number)
            text[at] = ZERO
        numbers.append(number)
    numbers[-1] *= (10 ** (9 - spans[:, -1, 1]))[shape]
    day, days = distinct_in(text)
    matches = [stamp_match(text) for text in [*days, ""]]
    return Stamps([(m["date"], m["rest"]) if m else ("", "") for m in matches], day, *numbers)


def _clock_spans(text: str) -> list[tuple[int, int]]:
    """The start in bytes, and the length, of each part of the clock time."""
    match = stamp_match(text)
    return [
        (len(text[: match.start(name)].encode()), len(match[name]))
        if match and match[name]
        else (0, 0)
        for name in CLOCK_PARTS
    ]
