"""Compiled readers of numbers, times and ids that lie in a buffer.

They only ever accept: whatever they are unsure of is left to the plain readers, their reference.
All but those of ids look 16 bytes ahead, so the buffer must end in PADDING.
"""

import zlib
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...detectors.compiling import inlined
from ..fields.times import LATEST
from ..fields.values import FIRST_HASHED_ID, ID_LIMIT
from .batch import PADDING

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]
signed: Any = np.int64  # numba would make a float of a sum of signed and unsigned

STRIDE = len(PADDING)
QUOTE, BACKSLASH, COLON, POINT, MINUS, PLUS, ZERO, NINE, SPACE = b'"\\:.-+09 '

POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all exact
MONTH_STARTS = np.array([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365])
NO_TIME = -(2**63)
CRC_STEPS = np.array([zlib.crc32(bytes([byte]), 2**32 - 1) ^ 2**32 - 1 for byte in range(256)])


def _load(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    address = builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())
    return builder.load(address, align=1)


@intrinsic  # type: ignore[untyped-decorator]
def _word(_: Any, text: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(context, builder, signature, arguments, ir.IntType(64))

    return numba.int64(text, numba.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _plain_bytes(_: Any, text: Any, at: Any) -> Any:
    """The same as `plain_run`, among the next 16 bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, stops = ir.VectorType(ir.IntType(8), STRIDE), ir.IntType(64)(1 << STRIDE)
        letters = _load(context, builder, signature, arguments, vector)
        # With a sign, what is beyond ASCII is below a space too.
        for test, letter in (("<", SPACE), ("==", QUOTE), ("==", BACKSLASH)):
            lanes = builder.icmp_signed(test, letters, vector([letter] * STRIDE))
            bits = builder.bitcast(lanes, ir.IntType(STRIDE))
            stops = builder.or_(stops, builder.zext(bits, stops.type))
        return builder.cttz(stops, ir.IntType(1)(1))

    return numba.int64(text, numba.int64), generate


@inlined
def byte_at(text: Bytes, at: int) -> Any:
    return signed(text[np.uint64(at)])  # an unsigned index saves the test for a negative one


@inlined
def word_at(text: Bytes, at: int, end: int) -> Any:
    """Up to eight bytes, the first one lowest."""
    text[np.uint64(at + 7)]  # for NUMBA_BOUNDSCHECK to see; otherwise it is compiled away
    return _word(text, at) & (-1 if end - at >= 8 else ~(-1 << 8 * (end - at)))


@inlined
def plain_run(text: Bytes, at: int) -> Any:
    """The first quote, backslash, control character or byte beyond ASCII from here."""
    while True:
        text[np.uint64(at + STRIDE - 1)]  # likewise
        count = _plain_bytes(text, at)
        at += count
        if count < STRIDE:
            return at


@inlined
def read_number(text: Bytes, at: int) -> tuple[int, int, int, int]:
    """A JSON number: its end or -1; its digits, below 0 if they outgrow 63 bits; their power of
    ten; and the places after its point, which are -1 if it has an exponent."""
    start = at = at + (byte_at(text, at) == MINUS)
    digits, zeros, point = np.uint64(0), 0, 0
    while True:
        letter = byte_at(text, at)
        if ZERO <= letter <= NINE:
            digits = digits * np.uint64(10) + np.uint64(letter - ZERO)
        elif letter == POINT and not point:
            point = at + 1
        else:
            break
        at += 1
    places, whole = (at - point, point - 1 - start) if point else (0, at - start)
    sound = whole == 1 or (1 < whole < 100 and byte_at(text, start) != ZERO)
    sound &= point != at
    if whole + places > 19:  # more than that cannot even be told from 64 bits
        while byte_at(text, start) == ZERO or byte_at(text, start) == POINT:
            start, zeros = start + 1, zeros + (byte_at(text, start) == ZERO)
    value, power = signed(digits) if whole + places - zeros <= 19 else -1, -places
    if letter | 32 == ord("e"):
        mark = byte_at(text, at + 1)
        start = at + 1 + ((mark == MINUS) | (mark == PLUS))
        at, exponent = start, 0
        while ZERO <= byte_at(text, at) <= NINE and exponent < 200:
            at, exponent = at + 1, exponent * 10 + byte_at(text, at) - ZERO
        sound &= at > start and exponent < 200
        power, places = power + (-exponent if mark == MINUS else exponent), -1
    return at if sound else -1, value, power, places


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
def nearest_float(digits: int, power: int) -> Any:
    """To digits times a power of ten; NaN if that is hard to tell."""
    if digits < 0 or abs(power) > 22:
        return np.nan
    scale = POWERS_OF_TEN[abs(power)]
    if power == 0 or digits <= 2**53:  # one rounding of exact operands is exact
        return digits / scale if power < 0 else digits * scale
    return _long_quotient(digits, scale) if power < 0 and digits < 2**62 else np.nan


@inlined
def read_epoch(whole: int, value: float, scale: int) -> int:
    """As `from_epoch`, of a value above zero that is `whole` unless that is -1. Scale 0 is none."""
    if not scale:
        scale = (
            10**9 if value < 9.2e9 else 10**6 if value < 9.2e12 else 1000 if value < 9.2e15 else 1
        )
        if value == 9.2e15:  # perhaps only by rounding
            return NO_TIME
    if not value * scale < 0.999 * LATEST:
        return NO_TIME
    if whole >= 0:
        return whole * scale
    return int(value) if scale == 1 else int(np.rint(value * (scale // 1000))) * 1000


@inlined
def _pair(text: Bytes, at: int) -> Any:
    """Two digits, or 9999 for anything else."""
    tens, ones = byte_at(text, at) - ZERO, byte_at(text, at + 1) - ZERO
    return tens * 10 + ones if 0 <= tens <= 9 and 0 <= ones <= 9 else 9999


@inlined
def read_stamp(text: Bytes, at: int, end: int, needs_zone: bool) -> int:
    """An RFC 3339 time of 19 bytes or more, in the years 1970 to 2099."""
    sound = (byte_at(text, at + 10) == ord("T")) | (byte_at(text, at + 10) == SPACE)
    sound &= (byte_at(text, at + 4) == MINUS) & (byte_at(text, at + 7) == MINUS)
    sound &= (byte_at(text, at + 13) == COLON) & (byte_at(text, at + 16) == COLON)
    if not sound:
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
    if byte_at(text, at) == POINT:
        start = at = at + 1
        while ZERO <= byte_at(text, at) <= NINE and at - start < 9:
            at, fraction = at + 1, fraction * 10 + byte_at(text, at) - ZERO
        if at == start:
            return NO_TIME
        fraction *= int(POWERS_OF_TEN[9 - (at - start)])
    mark = byte_at(text, at)
    if end - at == 6 and mark in (PLUS, MINUS):
        hours, minutes = _pair(text, at + 1), _pair(text, at + 4)
        if byte_at(text, at + 3) != COLON or hours > 23 or minutes > 59:
            return NO_TIME
        minute -= (hours * 60 + minutes) * (1 if mark == PLUS else -1)
    elif needs_zone if at == end else end - at != 1 or mark != ord("Z"):
        return NO_TIME
    return int((((day - 1) * 24 + hour) * 3600 + minute * 60 + second) * 10**9 + fraction)


@inlined
def read_id(text: Bytes, start: int, end: int) -> int:
    """An id in text, as `trade_id_of` reads it."""
    value, at = 0 if end - start < 20 else -1, start
    while at < end and value >= 0:
        digit = byte_at(text, at) - ZERO
        value = value * 10 + digit if 0 <= digit <= 9 and value < ID_LIMIT // 10 else -1
        at += 1
    if value >= 0:
        return value
    checksum = 2**32 - 1
    for at in range(start, end):
        checksum = CRC_STEPS[(checksum ^ byte_at(text, at)) & 255] ^ checksum >> 8
    return FIRST_HASHED_ID + (checksum ^ 2**32 - 1)


@inlined
def read_ids(text: Bytes, bounds: NDArray[np.int32], ids: Integers) -> None:
    """The same for a column of texts that lie end to end."""
    for row in range(len(ids)):
        ids[row] = read_id(text, signed(bounds[row]), signed(bounds[row + 1]))
