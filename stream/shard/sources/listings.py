"""Gives each pair of a symbol and a venue, a *listing*, its row in the tables."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, look_ahead, tick_kernel
from ....detectors.state import Fields

TAPE_CODE = re.compile(
    r"[A-Z]{1,2}|\d+|X[A-Z]{3}|(?i:ARC[AX]|AMEX|BAT[SY]|EDG[AX]|MEMX|(CBOE|FINRA|IEX|NASDAQ|NYSE).*)"
)
FEWEST_CODES = 4
AUTOMATIC, SEPARATE, CONSOLIDATED = range(3)
SEVERAL, ON_TAPE, IN_OWN_ORDER = 1, 2, 4  # what a row's flags say of its symbol and its time

# Listings are numbered from 1 and chained by symbol. Listing 0 heads the chain of free ones.
LISTED: Fields = [
    ("first", np.int32),
    ("venues", np.int32),
    ("codes", np.int32),
    ("on_tape", np.bool_),
]
LISTING: Fields = [
    ("slot", np.int32),
    ("venue", np.int32),
    ("next", np.int32),
    ("stamp", np.int64),
]


@inlined
def _listing(symbol: Record, listings: NDArray[Any], slot: int, venue: int, most: int) -> int:
    last, number = 0, symbol.first
    while number and listings[number].venue != venue:
        last, number = number, listings[number].next
    if number or symbol.venues >= most:
        return int(number)
    spare = listings[0]
    if spare.next:
        number, spare.next = spare.next, listings[spare.next].next
    else:
        spare.slot += 1  # counts the listings ever made
        number = spare.slot
    listings[number].slot, listings[number].venue, listings[number].next = slot, venue, 0
    listings[number].stamp = -(2**62)
    if last:
        listings[last].next = number
    else:
        symbol.first = number
    symbol.venues += 1
    return int(number)


@tick_kernel
def place_rows(
    symbols: NDArray[Any],
    listings: NDArray[Any],
    instruments: NDArray[Any],
    coded: NDArray[np.bool_],
    most: int,
    slots: NDArray[np.int32],
    venues: NDArray[np.int32],
    conditions: NDArray[np.int32],
    stamps: NDArray[np.int64],
    numbers: NDArray[np.int32],
    books: NDArray[np.int32],
    flags: NDArray[np.uint8],
) -> bool:
    """Fill in each row's listing, and the one that keeps its quote: 0 if the symbol does.

    Returns whether some symbol has several venues.
    """
    several = False
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        if venues[row] < 0:
            continue
        symbol = symbols[slots[row]]
        before = symbol.venues
        numbers[row] = number = _listing(symbol, listings, slots[row], venues[row], most)
        if not number:
            continue
        if coded[venues[row]]:
            symbol.codes += symbol.venues - before
            symbol.on_tape |= conditions[row] >= 0 or symbol.codes >= FEWEST_CODES
        if symbol.venues > 1:
            chosen, several = instruments[slots[row]].venues, True
            if chosen == CONSOLIDATED or (chosen == AUTOMATIC and symbol.on_tape):
                flags[row] = SEVERAL | ON_TAPE
            else:
                flags[row] = SEVERAL | IN_OWN_ORDER * (stamps[row] >= listings[number].stamp)
                books[row] = 0 if number == symbol.first else number
        listings[number].stamp = stamps[row]
    return several
