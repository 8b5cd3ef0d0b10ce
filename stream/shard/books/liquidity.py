"""The size on offer near the mid, against what is usual for the book."""

import math

import numpy as np

from ....detectors.compiling import Record, inlined, tick_kernel
from ....detectors.state import Fields
from ...book_updates import ASKS, BIDS
from ...ticks import MINUTE, SECOND
from ..findings import Code
from .sides import Sides, best

NEAR, NEAR_IN_SPREADS = 0.01, 5.0
BOTH = 2
LEAST_FALL = (math.log(10), math.log(10), math.log(5))  # of the bids, the asks, and both
SCATTERS, RECOVERED, EMPTY = 4.0, 0.5, 1e-3
FEWEST_SAMPLES, RATE = 60, 1 / 1800
LASTING, NEW_USUAL = 30 * SECOND, 30 * MINUTE

LIQUIDITY: Fields = [
    ("sampled", np.int64),
    ("samples", np.int64),
    ("mid", np.float64),
    ("spread", np.float64),
    ("near", np.float64, 3),  # the size of the bids, the asks, and both
    ("usual", np.float64, 3),  # mean logarithms
    ("scatter", np.float64, 3),
    ("low_since", np.int64),
    ("low", np.int64),  # which of the three
    ("drained", np.bool_),
]


@inlined
def _measure(book: Record, sides: Sides) -> None:
    if book.count[BIDS] and book.count[ASKS]:
        bid, ask = best(book, sides, BIDS, 0).price, best(book, sides, ASKS, 0).price
        book.mid = 0.5 * (bid + ask)
        if not book.low_since:
            book.spread += max(RATE, 1.0 / (book.samples + 1)) * (ask - bid - book.spread)
    reach = max(NEAR * abs(book.mid), NEAR_IN_SPREADS * book.spread)
    for side in range(2):
        total = largest = second = 0.0
        for place in range(book.count[side]):
            level = best(book, sides, side, place)
            if abs(level.price - book.mid) > reach:
                break
            total += level.size
            largest, second = max(largest, level.size), max(second, min(largest, level.size))
        # One large order that comes and goes must not make a book deep, and then thin.
        book.near[side] = total - largest + second if second else total
    book.near[BOTH] = book.near[BIDS] + book.near[ASKS]


@inlined
def _fall(book: Record, which: int) -> float:
    return float(
        book.usual[which] - math.log(book.near[which] + EMPTY * math.exp(book.usual[which]))
    )


@inlined
def _least_fall(book: Record, which: int) -> float:
    return float(max(LEAST_FALL[which], SCATTERS * book.scatter[which]))


@tick_kernel
def check_liquidity(book: Record, sides: Sides, time: int) -> Code:
    """Looks once a second. Returns what there is to tell, or NOTHING."""
    if abs(time - book.sampled) < SECOND:
        return Code.NOTHING
    book.sampled = time
    _measure(book, sides)
    if book.drained:
        recovered = _fall(book, book.low) < RECOVERED * LEAST_FALL[book.low]
        if not recovered and time - book.low_since < NEW_USUAL:
            return Code.NOTHING
        book.drained, book.low_since, book.samples = False, 0, book.samples if recovered else 0
        return Code.REFILLED if recovered else Code.STAYS_DRAINED
    low = -1
    for which in range(3 if book.samples >= FEWEST_SAMPLES else 0):
        low = which if _fall(book, which) > _least_fall(book, which) else low
    if low >= 0:
        book.low, book.low_since = low, book.low_since or time
        book.drained = time - book.low_since >= LASTING
        return Code.DRAINED if book.drained else Code.NOTHING
    book.low_since = 0
    if book.samples or (book.near[BIDS] and book.near[ASKS]):
        book.samples += 1
        rate = max(RATE, 1.0 / book.samples)
        for which in range(3):
            if book.samples == 1:
                book.usual[which] = math.log(book.near[which])
            fall = _fall(book, which)
            book.usual[which] -= rate * fall
            book.scatter[which] += rate * (abs(fall) - book.scatter[which])
    return Code.NOTHING
