"""The CRC-32 that an exchange gives for the top of its book, worked out from ours.

OKX and Bitget join the best 25 levels as `bid:size:ask:size:...`. Kraken runs the digits of its
best 10 asks and then bids together, without points and leading zeros.
"""

import zlib

import numpy as np

from ....detectors.compiling import Record, inlined, tick_kernel
from ....detectors.state import Fields
from ...book_updates import ASKS, BIDS, CHECKSUM_STYLES
from .sides import Sides, best, rank

KRAKEN = CHECKSUM_STYLES.index("kraken")
KRAKEN_LEVELS, OKX_LEVELS = 10, 25
ALL_BITS, UNKNOWN = 2**32 - 1, -1
CRC_STEPS = np.array([zlib.crc32(bytes([byte]), ALL_BITS) ^ ALL_BITS for byte in range(256)])
EXACT_DIGITS = 2.0**51  # a float may not give more back as they were written
MOST_PLACES, MOST_GUESSED_PLACES = 18, 12
POWERS_OF_TEN = np.array([10**power for power in range(MOST_PLACES + 1)])
ZERO, POINT, COLON = b"0.:"
MATCHES, DIFFERS, UNVERIFIED = range(3)

CHECKSUMS: Fields = [
    ("places", np.int64, 2),  # of prices and sizes, for a feed that sends numbers and not text
    ("verdicts", np.int64, 3),  # how many of each
]


@inlined
def _with_byte(crc: int, byte: int) -> int:
    return UNKNOWN if crc == UNKNOWN else int(CRC_STEPS[(crc ^ byte) & 255] ^ crc >> 8)


@tick_kernel
def _with_number(crc: int, value: float, places: int, bare: bool) -> int:
    if not (0 <= places <= MOST_PLACES and 0.0 <= value * POWERS_OF_TEN[places] < EXACT_DIGITS):
        return UNKNOWN
    digits, first = int(np.rint(value * POWERS_OF_TEN[places])), 0 if bare else places
    while first < MOST_PLACES and digits >= POWERS_OF_TEN[first + 1]:
        first += 1
    for power in range(first, -1, -1):
        crc = _with_byte(crc, ZERO + digits // POWERS_OF_TEN[power] % 10)
        if power == places and places and not bare:
            crc = _with_byte(crc, POINT)
    return crc


@tick_kernel
def _checksum(book: Record, sides: Sides, style: int) -> int:
    crc, bare, started = ALL_BITS, style == KRAKEN, False
    for turn in range(2 * (KRAKEN_LEVELS if bare else OKX_LEVELS)):
        side, place = (ASKS if turn % 2 else BIDS), turn // 2
        if bare:
            side, place = (ASKS if turn < KRAKEN_LEVELS else BIDS), turn % KRAKEN_LEVELS
        if place >= book.count[side]:
            continue
        level = best(book, sides, side, place)
        for field in range(2):
            value = level.size if field else level.price
            places = level.size_places if field else level.price_places
            crc = _with_byte(crc, COLON) if started and not bare else crc
            crc = _with_number(crc, value, places if places >= 0 else book.places[field], bare)
            started = True
    return UNKNOWN if crc == UNKNOWN else crc ^ ALL_BITS


@inlined
def _reaches_horizon(book: Record, sides: Sides, style: int) -> bool:
    wanted, reaches = KRAKEN_LEVELS if style == KRAKEN else OKX_LEVELS, False
    for side in range(2):
        if book.count[side] < wanted:
            reaches |= book.horizon[side] > -np.inf
        else:
            reaches |= rank(best(book, sides, side, wanted - 1).price, side) <= book.horizon[side]
    return reaches


@inlined
def _find_places(book: Record, sides: Sides, update: Record) -> None:
    """Kraken's version 2 sends numbers. Its snapshot's checksum shows how it would write them."""
    for price_places in range(MOST_GUESSED_PLACES + 1):
        for size_places in range(MOST_GUESSED_PLACES + 1):
            book.places[0], book.places[1] = price_places, size_places
            if _checksum(book, sides, update.style) == update.checksum:
                return
    book.places[0] = book.places[1] = UNKNOWN


@tick_kernel
def verify(book: Record, sides: Sides, update: Record, is_snapshot: bool) -> int:
    """MATCHES, DIFFERS or UNVERIFIED."""
    if is_snapshot:
        book.places[0] = book.places[1] = UNKNOWN
    if not (update.style and update.checksum):
        return UNVERIFIED
    ours = _checksum(book, sides, update.style)
    if ours == UNKNOWN and is_snapshot and update.style == KRAKEN:
        _find_places(book, sides, update)
        ours = _checksum(book, sides, update.style)
    verdict = MATCHES if ours == update.checksum else DIFFERS
    if verdict == DIFFERS and (ours == UNKNOWN or _reaches_horizon(book, sides, update.style)):
        verdict = UNVERIFIED
    book.verdicts[verdict] += 1
    return verdict
