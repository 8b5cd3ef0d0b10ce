"""A compiled scan of our own flat JSON, over many messages in one buffer.

The scan only ever accepts: whatever it is unsure of is left to orjson, which is its reference.
Every message must end in a newline. No token runs over one, so the loops need no bounds checks.
Its parts share this file because numba's cache misses edits to callees elsewhere.
"""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.feed import BAR_FIELDS
from ...detectors.compiling import inlined
from ..fields.values import FIRST_HASHED_ID, ID_LIMIT
from ..ticks import MARK_WORDS

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]


def _packed(word: str) -> int:
    return sum(letter << 7 * place for place, letter in enumerate(reversed(word.encode())))


# A field's number is also its row: the first four in `numbers`, the next three in `starts`.
PRICE, BID, ASK, SIZE, SYMBOL, VENUE, CONDITION, TIME, SEQ, SIDE, ID, MARKS, OTHER = range(13)
FIRST_OF_BAR = OTHER + 1
BAR_KEYS = tuple(_packed(key) for key in BAR_FIELDS)
KEYS = tuple(
    _packed(key)
    for key in ("price", "bid", "ask", "size", "symbol", "venue", "condition", "ts", "seq", "side")
)
ID_KEY, MARKS_KEY = _packed("trade_id"), _packed("marks")
MARK_KEYS = tuple(_packed(word) for word in MARK_WORDS)
BUYS = tuple(_packed(word) for word in ("buy", "BUY", "Buy", "b", "B"))
SELLS = tuple(_packed(word) for word in ("sell", "SELL", "Sell", "s", "S"))
NULL, TRUE, FALSE = _packed("null"), _packed("true"), _packed("false")
QUOTE, BACKSLASH, COMMA, COLON, POINT, MINUS, PLUS, ZERO, SPACE, OPEN, CLOSE = b'"\\,:.-+0 {}'

INVALID, WHOLE, REAL, INEXACT = range(4)
POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all exact
MONTH_STARTS = np.array([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365])
STAMP_SHAPE = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
NO_TIME = -(2**63)
NEEDS_BARS = -1
CRC_STEPS = np.array([zlib.crc32(bytes([byte]), 2**32 - 1) ^ 2**32 - 1 for byte in range(256)])


@inlined
def _byte(text: Bytes, at: int) -> Any:
    return np.int64(text[np.uint64(at)])  # an unsigned index saves the test for a negative one


@inlined
def _skip_spaces(text: Bytes, at: int) -> int:
    while _byte(text, at) == SPACE:
        at += 1
    return at


@inlined
def _read_string(text: Bytes, at: int) -> tuple[int, int]:
    """The closing quote of a plain ASCII string, or -1, and the string packed if it is short."""
    start, word = at, 0
    while True:
        letter = _byte(text, at)
        if letter == QUOTE:
            return at, word if at - start <= 9 else 0
        if letter < SPACE or letter > 126 or letter == BACKSLASH:
            return -1, 0
        word = word << 7 | letter
        at += 1


@inlined
def _read_digits(text: Bytes, at: int, value: int) -> tuple[int, int]:
    """Append digits to a value, which becomes -1 when it outgrows 63 bits."""
    while True:
        digit = _byte(text, at) - ZERO
        if digit < 0 or digit > 9:
            return at, value
        value = value * 10 + digit if value >= 0 and value < 922_337_203_685_477_580 else -1
        at += 1


@inlined
def _long_quotient(digits: int, divisor: float) -> float:
    """The nearest float to a quotient whose dividend no float holds; NaN if too close to call."""
    high = float(digits)
    quotient = high / divisor
    # Dekker's splitting gives the rounding error of quotient * divisor exactly.
    a = quotient * 134217729.0
    a -= a - quotient
    b = divisor * 134217729.0
    b -= b - divisor
    product = quotient * divisor
    error = (
        a * b - product + a * (divisor - b) + (quotient - a) * b + (quotient - a) * (divisor - b)
    )
    correction = (high - product - error + (digits - int(high))) / divisor
    result = quotient + correction * 1.000001
    return result if result == quotient + correction * 0.999999 else np.nan


@inlined
def _read_number(text: Bytes, at: int) -> tuple[int, int, int, float]:
    """The end of a JSON number, its kind, and its value as an integer and as a float."""
    sign = -1 if _byte(text, at) == MINUS else 1
    start = at + (sign < 0)
    at, digits = _read_digits(text, start, 0)
    if at == start or at - start > 100 or (at - start > 1 and _byte(text, start) == ZERO):
        return at, INVALID, 0, 0.0
    kind, power = WHOLE, 0
    if _byte(text, at) == POINT:
        start = at + 1
        at, digits = _read_digits(text, start, digits)
        kind, power = REAL if at > start else INVALID, start - at
    if kind != INVALID and _byte(text, at) | 32 == ord("e"):
        mark = _byte(text, at + 1)
        start = at + 1 + (mark in (MINUS, PLUS))
        at, exponent = _read_digits(text, start, 0)
        kind = REAL if at > start and 0 <= exponent < 200 else INVALID
        power += -exponent if mark == MINUS else exponent
    value = np.nan
    if kind != INVALID and digits >= 0 and abs(power) <= 22 and (digits > 0 or sign > 0):
        if power == 0 or digits <= 2**53:  # one rounding of exact operands is exact
            scale = POWERS_OF_TEN[abs(power)]
            value = digits / scale if power < 0 else digits * scale
        elif power < 0 and digits < 2**62:
            value = _long_quotient(digits, POWERS_OF_TEN[-power])
    return at, INEXACT if kind != INVALID and np.isnan(value) else kind, sign * digits, sign * value


@inlined
def _read_epoch(kind: int, whole: int, value: float) -> int:
    size = abs(value)
    scale = 10**9 if size < 9.2e9 else 10**6 if size < 9.2e12 else 1000
    if kind == WHOLE and abs(whole) < 9_200_000_000_000_000_000:
        return whole * scale if abs(whole) < 9_200_000_000_000_000 else whole
    if kind == REAL and size < 9.2e15:
        return int(np.rint(value * (scale // 1000))) * 1000
    return NO_TIME


@inlined
def _pair(text: Bytes, at: int) -> Any:
    return (_byte(text, at) - ZERO) * 10 + _byte(text, at + 1) - ZERO


@inlined
def _read_stamp(text: Bytes, at: int, end: int) -> int:
    """An RFC 3339 time with its zone, in the years 1970 to 2099."""
    for place in range(19):
        letter, shape = _byte(text, at + place), STAMP_SHAPE[place]
        if not (0 <= letter - ZERO <= 9 if shape == ZERO else letter == shape):
            return NO_TIME
    year, month = _pair(text, at) * 100 + _pair(text, at + 2), _pair(text, at + 5)
    hour, minute, second = _pair(text, at + 11), _pair(text, at + 14), _pair(text, at + 17)
    if not (1970 <= year < 2100 and 1 <= month <= 12 and hour < 24 and minute < 60 and second < 60):
        return NO_TIME
    leap, day = year % 4 == 0, _pair(text, at + 8)
    if not 1 <= day <= MONTH_STARTS[month] - MONTH_STARTS[month - 1] + (leap and month == 2):
        return NO_TIME
    day += (year - 1970) * 365 + (year - 1969) // 4 + MONTH_STARTS[month - 1] + (leap and month > 2)
    at, fraction = at + 19, 0
    if _byte(text, at) == POINT:
        start = at + 1
        at, fraction = _read_digits(text, start, 0)
        if not 1 <= at - start <= 9:
            return NO_TIME
        fraction *= int(POWERS_OF_TEN[9 - (at - start)])
    mark = _byte(text, at)
    if end - at == 6 and mark in (PLUS, MINUS):
        colon, hours = _read_digits(text, at + 1, 0)
        last, minutes = _read_digits(text, at + 4, 0)
        if (
            colon != at + 3
            or _byte(text, colon) != COLON
            or last != end
            or hours > 23
            or minutes > 59
        ):
            return NO_TIME
        minute -= (hours * 60 + minutes) * (1 if mark == PLUS else -1)
    elif end - at != 1 or mark != ord("Z"):
        return NO_TIME
    return int((((day - 1) * 24 + hour) * 3600 + minute * 60 + second) * 10**9 + fraction)


@inlined
def _read_id(text: Bytes, start: int, end: int) -> int:
    """An id in text, as `trade_id_of` reads it."""
    value, checksum = 0 if end - start < 20 else -1, 2**32 - 1
    for at in range(start, end):
        digit = _byte(text, at) - ZERO
        value = value * 10 + digit if 0 <= digit <= 9 and 0 <= value < ID_LIMIT // 10 else -1
        checksum = CRC_STEPS[(checksum ^ _byte(text, at)) & 255] ^ checksum >> 8
    return value if value >= 0 else FIRST_HASHED_ID + (checksum ^ 2**32 - 1)


@inlined
def read_ids(text: Bytes, bounds: NDArray[np.int32], ids: Integers) -> None:
    """The same for a column of texts that lie end to end."""
    for row in range(len(ids)):
        ids[row] = _read_id(text, bounds[row], bounds[row + 1])


@inlined
def _read_marks(text: Bytes, at: int, end: int) -> int:
    marks, word, start = 0, 0, at
    for place in range(at, end + 1):
        if place < end and _byte(text, place) != SPACE:
            word = word << 7 | _byte(text, place)
            continue
        for bit in range(len(MARK_KEYS)):
            marks |= (word == MARK_KEYS[bit] and place - start <= 9) << bit
        word, start = 0, place + 1
    return marks


@inlined
def scan(
    text: Bytes,
    ends: Integers,
    longest_message: int,
    longest_name: int,
    numbers: NDArray[np.float64],
    integers: Integers,
    starts: Integers,
    lengths: Integers,
    ids: Integers,
    marks: NDArray[np.uint8],
    bars: NDArray[np.float64],
) -> int:
    """Fill column i of each table from message i, and count the messages left to orjson.

    `integers` has rows for time, seq and side; a message that is left has the time NO_TIME.
    `starts` and `lengths` place the symbol, venue and condition in the text. `ids` and `marks`
    start as zeros, and `bars` as NaN. If that is empty and a bar comes, the result is NEEDS_BARS.
    """
    left = 0
    for row in range(len(ends)):
        at, end = ends[row - 1] + 1 if row else 0, ends[row]
        for field in range(4):
            numbers[field, row] = np.nan
        for field in range(3):
            lengths[field, row] = 0
        time, seq, side, seen = NO_TIME, -1, 0, 0
        priced = closed = False
        going = end - at <= longest_message and _byte(text, at) == OPEN
        while going:
            at = _skip_spaces(text, at + 1)
            if _byte(text, at) != QUOTE:
                break
            at, word = _read_string(text, at + 1)
            if at < 0 or _byte(text, at + 1) != COLON:
                break
            field = OTHER
            for known in range(ID):
                field = known if word == KEYS[known] else field
            if field == OTHER:
                field = ID if word == ID_KEY else MARKS if word == MARKS_KEY else OTHER
                for known in range(len(BAR_KEYS)):
                    field = FIRST_OF_BAR + known if word == BAR_KEYS[known] else field
            if field != OTHER and seen >> field & 1:
                break
            seen |= 1 << field
            at = _skip_spaces(text, at + 2)
            letter, stop = _byte(text, at), -1
            if letter == QUOTE:
                at += 1
                stop, word = _read_string(text, at)
                if stop < 0:
                    break
            if stop < 0 and letter >= ord("a"):
                start, word = at, 0
                while ord("a") <= _byte(text, at) <= ord("z") and at - start < 6:
                    word = word << 7 | _byte(text, at)
                    at += 1
                if word != NULL and not (field == OTHER and word in (TRUE, FALSE)):
                    break
            elif SYMBOL <= field <= CONDITION:
                if stop < 0 or stop - at > longest_name:
                    break
                if _byte(text, at) == SPACE or _byte(text, stop - 1) == SPACE:
                    break
                starts[field - SYMBOL, row], lengths[field - SYMBOL, row] = at, stop - at
            elif field == SIDE:
                side = 0 if stop < 0 else 1 if word in BUYS else -1 if word in SELLS else 0
                if side == 0:
                    break
            elif field == TIME and stop - at >= 20:
                time = _read_stamp(text, at, stop)
            elif ID <= field <= OTHER and stop >= 0:
                if field == MARKS:
                    marks[row] = _read_marks(text, at, stop)
                elif field == ID:
                    ids[row] = _read_id(text, at, stop)
            else:
                at, kind, whole, value = _read_number(text, at)
                if kind == INVALID or (kind == INEXACT and field != OTHER) or at < stop:
                    break
                if field <= SIZE:
                    numbers[field, row] = value
                    priced |= field != SIZE
                elif field == TIME:
                    time = _read_epoch(kind, whole, value)
                elif field == SEQ:
                    if kind != WHOLE or whole < 0:
                        break
                    seq = whole
                elif field == ID:
                    if kind != WHOLE or not 0 <= whole < ID_LIMIT:
                        break
                    ids[row] = whole
                elif field >= FIRST_OF_BAR:
                    if not len(bars):
                        return NEEDS_BARS
                    bars[row, field - FIRST_OF_BAR] = value
            at = _skip_spaces(text, at if stop < 0 else stop + 1)
            going, closed = _byte(text, at) == COMMA, _byte(text, at) == CLOSE
        at += 1
        while closed and at < end:
            closed = _byte(text, at) in (SPACE, ord("\n"), ord("\r"))
            at += 1
        if not (closed and priced and lengths[0, row] > 0) or time == NO_TIME:
            time = NO_TIME
            left += 1
            for field in range(3):
                lengths[field, row] = 0
        integers[0, row], integers[1, row], integers[2, row] = time, seq, side
    return left
