"""How a rule's kernel tells Python what it found."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...detectors.compiling import Record, inlined
from ..ticks import SECOND

REPEAT_AFTER = 60 * SECOND


class Code(IntEnum):
    INVALID_PRICE = 0
    OUT_OF_BAND = 1
    CROSSED = 2
    FROZEN = 3
    THAWED = 4
    SILENT = 5
    RESUMED = 6
    FEED_WAS_SILENT = 7  # its slot is a calendar's number, and its size the count of symbols
    LATE = 8
    OUT_OF_ORDER = 9
    FUTURE = 10
    SEQUENCE_GAP = 11
    DUPLICATE = 12  # observed is the price, and size the repeats so far
    NOTHING = 20  # never noted
    NO_PRICE_IN_BAR = 21
    HIGH_BELOW_LOW = 22
    OPEN_OUTSIDE = 23
    CLOSE_OUTSIDE = 24
    NEGATIVE_VOLUME = 25
    WICK = 26
    WICK_OUT_OF_BAND = 27
    BARS_MISSING = 28
    ALL_BARS_MISSING = 29  # every symbol lacks them
    NO_BARS = 30  # in place of SILENT
    EXPLAINED = 31  # a silence that was a hole or a break, and is struck out
    DELTAS_LOST = 32  # size is 1 if the book has had a snapshot, and otherwise 0
    CHECKSUM_FAILED = 33
    BOOK_RESTORED = 34
    BOOK_CROSSED = 35
    BOOK_UNCROSSED = 36
    DRAINED = 37  # size says which of the bids, the asks and both
    REFILLED = 38
    STAYS_DRAINED = 39


FINDING = np.dtype(
    [
        ("row", np.int64),
        ("slot", np.int64),
        ("code", np.int64),
        ("observed", np.float64),
        ("expected", np.float64),
        ("size", np.float64),  # how bad, from 1 up
    ]
)
Findings = NDArray[Any]


def room_for(count: int) -> Findings:
    return np.empty(count, FINDING)


@inlined
def note(
    findings: Findings,
    found: int,
    row: int,
    slot: Any,
    code: Code,
    observed: float,
    expected: float,
    size: float,
) -> int:
    """Append a finding, and return the new count."""
    finding = findings[found]
    finding.row, finding.slot, finding.code = row, slot, code.value
    finding.observed, finding.expected, finding.size = observed, expected, size
    return found + 1


@inlined
def worth_telling(symbol: Record, time: int) -> bool:
    """Count an offence. A lasting fault is told ever more seldom, so it costs no Python per tick.

    The symbol's row needs the fields `offences` and `told_at`.
    """
    if abs(time - symbol.told_at) > REPEAT_AFTER:
        symbol.offences = 0
    symbol.offences += 1
    if symbol.offences & (symbol.offences - 1):
        return False
    symbol.told_at = time
    return True
