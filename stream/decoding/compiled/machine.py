"""The kernel: for each message, the program that was written for its keys."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, tick_kernel
from ...fields.values import FIRST_HASHED_ID, ID_LIMIT
from ...ticks import ABSENT, NO_ASK, NO_BID
from ..books import LONGEST_EXACT_TEXT, MOST_LEVELS
from ..recognition import EARLIEST_GUESSED
from ..scanning import (
    MINUS,
    NO_TIME,
    Bytes,
    Integers,
    byte_at,
    nearest_float,
    read_epoch,
    read_id,
    read_number,
    read_stamp,
    signed,
)
from .answers import REFUSED, UNASKED, recall
from .tokens import (
    ARRAY,
    EMPTY,
    FIRST_TOKEN,
    KEY_TOKEN,
    KIND_BITS,
    MISSING,
    MOST_KEYS,
    MOST_TOKENS,
    NOTHING,
    NULL,
    NUMBER,
    OBJECT,
    OTHER_KEY,
    RECORD_TIME,
    TEXT,
    TIME_TOKEN,
    UNREAD_KEY,
    UNREAD_TIME,
    tokenise,
)

Floats = NDArray[np.float64]


def _fields(names: str, kind: str) -> np.dtype[Any]:
    return np.dtype([(name, kind) for name in names.split()], align=True)


STATE = _fields(
    "message rows levels shapes tails epoch multiplier deepest longest "
    "slot topic start end",  # what a pause is about
    "i8",
)
STEP = _fields("root key index more otherwise", "i4")
"""Of a path. `more` if the next step belongs to it; `otherwise` is the path to try after it."""
INSTRUCTION = _fields("action path column detail options target", "u4")
"""Each starts by finding the value at its path. What it does with that is one of the following."""
(
    READ_FLOAT,  # into the column, with `detail` decimals
    READ_TIME,  # with `detail` nanoseconds in a unit, or 0 to go by its size
    READ_COUNT,
    READ_ID,
    ASK,  # the question `detail`, and put the answer in the column
    JUMP_IF,  # its kind is among the bits of `options`, and the question `detail`, if any, holds
    JUMP_UNLESS,
    SET,  # the column to `detail`
    MARK,
    ENTER,  # loop number `column` over its entries, or go to `target` if there are none
    REPEAT,  # from `target` with the loop's next entry, if there is one
    END_TICK,  # with the marks in `detail`
    END_LEVEL,
    END_BOOK,
    UNWRAP,
    END,  # of a message
    REASON,  # `detail` is why the message gives no tick, if it gives none
    LEAVE,  # the message to the recogniser
    UNWRITTEN,  # pause, for the rest to be written
) = range(19)

# Options: of times; of loops; of ticks; of floats; of counts; and of the end.
NEEDS_ZONE, OWN_UNIT, NOT_EARLY = 1, 2, 4
MAY_BE_ONE, MAY_BE_MISSING = 1, 2
ZERO_IS_EMPTY, MISSING_IS_EMPTY = 1, 2
WITH_PLACES = MAY_BE_MINUS_ONE = 1
IN_ORDER, AT_MOST_ONE = 1, 2

# The columns of floats and of integers. Those of books and levels have no default.
PRICE, BID, ASK_PRICE, SIZE, OPEN, HIGH, LOW, CHECKSUM, LEVEL_PRICE, LEVEL_SIZE = range(10)
SEQ, VENUE, CONDITION, SIDE, TRADE_ID, MARKS, BOOK, TIME, SYMBOL, MESSAGE = range(10)
PRICE_PLACES, SIZE_PLACES, LEVEL_SIDE, LEVEL_COUNT, BOOK_SEQ, PREVIOUS, FIRST = range(10, 17)
FLOAT_COLUMNS, INTEGER_COLUMNS = 10, 17

# Paths start from the message, the entry of a loop, or the record.
MESSAGE_ROOT, MOST_LOOPS, KEY_ROOT, TIME_ROOT, ROOTS = 0, 8, 9, 10, 11
ITSELF, NO_INDEX = -1, 2**31 - 1  # the key of an empty path, and the index of a plain key
NO_KEYS, ARRAY_SHAPE, LIST_SHAPE, FIRST_SHAPE, MOST_SHAPES = 1, 2, 3, 4, 4000
SPLIT = -1  # the program for a list of messages
LEFT = -1  # in place of a reason


# Why the kernel pauses, beside UNASKED.
DONE, NEW_SHAPE, NEW_RULE, NEEDS_ROWS, NEEDS_LEVELS, NEEDS_KEYS, NEEDS_TIMES = range(7)


@inlined
def _find(
    path: int, steps: Any, roots: Integers, tokens: Any, members: Integers, epoch: int
) -> Any:
    """The token at the first of some paths that leads to a value that is not empty, or else at
    the last. REFUSED if a key cannot be told from others."""
    found = NOTHING
    while path:
        step = steps[np.uint64(path)]
        found, otherwise = roots[np.uint64(step.root)], signed(step.otherwise)
        while step.key != ITSELF:
            token = tokens[np.uint64(found)]
            if token.kind == OBJECT:
                found = max(members[np.uint64(token.members + step.key)] - epoch, NOTHING)
                if step.key == OTHER_KEY and found:
                    return REFUSED
            elif token.kind == ARRAY and -signed(token.count) <= step.index < token.count:
                found += 1
                for _ in range(step.index + (token.count if step.index < 0 else 0)):
                    found = signed(tokens[np.uint64(found)].after)
            else:
                found = NOTHING
            if not step.more:
                break
            path += 1
            step = steps[np.uint64(path)]
        path = otherwise if tokens[np.uint64(found)].kind <= EMPTY else 0
    return found


@inlined
def _shape(message: int, tokens: Any, shapes: NDArray[np.int16], state: Record) -> Any:
    """A number for an object's keys in their order, or for a kind of array. 0 if there is none."""
    token, part = tokens[np.uint64(message)], message + 1
    shape = NO_KEYS if token.kind == OBJECT else LIST_SHAPE if token.kind == ARRAY else 0
    while part < token.after:
        member = tokens[np.uint64(part)]
        if token.kind == ARRAY:
            if member.kind != OBJECT:
                return ARRAY_SHAPE
        else:
            place = np.uint64(shape * MOST_KEYS + member.key)
            if not shapes[place]:
                if member.key == OTHER_KEY or state.shapes == MOST_SHAPES:
                    return 0
                shapes[place] = state.shapes
                state.shapes += 1
            shape = signed(shapes[place])
        part = signed(member.after)
    return shape


@inlined
def _clear(floats: Floats, integers: Integers, row: Any) -> None:
    for column in range(CHECKSUM):
        floats[column, row] = np.nan
    for column in range(TIME):
        integers[column, row] = ABSENT if column < SIDE else 0


@inlined
def _put_in_order(floats: Floats, integers: Integers, first: int, last: int) -> None:
    """Reverse ticks that run newest first, by the recogniser's test."""
    backwards = integers[TIME, first] > integers[TIME, last]
    if integers[TIME, first] == integers[TIME, last]:
        backwards = integers[SYMBOL, first] == integers[SYMBOL, last] and (
            integers[SEQ, first] > integers[SEQ, last]
            or FIRST_HASHED_ID > integers[TRADE_ID, first] > integers[TRADE_ID, last]
        )
    while backwards and first < last:
        one, other = np.uint64(first), np.uint64(last)
        for at in range(CHECKSUM):
            floats[at, one], floats[at, other] = floats[at, other], floats[at, one]
        for at in range(MESSAGE):
            integers[at, one], integers[at, other] = integers[at, other], integers[at, one]
        first, last = first + 1, last - 1


@inlined
def _end_tick(floats: Floats, integers: Integers, row: Any, marks: int, options: int) -> bool:
    unpriced = np.isnan(floats[PRICE, row])
    unquoted = np.isnan(floats[BID, row]) and np.isnan(floats[ASK_PRICE, row])
    marks |= integers[MARKS, row]
    if options and (unpriced or not unquoted):
        for side in range(BID, ASK_PRICE + 1):
            if floats[side, row] == 0 or (
                options == MISSING_IS_EMPTY and np.isnan(floats[side, row])
            ):
                floats[side, row] = np.nan
                marks |= NO_BID if side == BID else NO_ASK
    integers[MARKS, row] = marks
    return not (unpriced and unquoted) or marks & (NO_BID | NO_ASK) != 0


@inlined
def _read_value(
    text: Bytes,
    token: Record,
    instruction: Record,
    floats: Floats,
    integers: Integers,
    row: Any,
    record_time: int,
) -> bool:
    """A float, a time, a count or an id into its column; False if it is anything unusual."""
    action, detail, options = instruction.action, signed(instruction.detail), instruction.options
    kind, start, end = token.kind, signed(token.start), signed(token.end)
    column, result = instruction.column, NO_TIME
    if kind == TEXT and action == READ_ID:
        result = read_id(text, start, end)
    elif kind == TEXT and action == READ_TIME and end - start >= 19 and text[start + 4] == MINUS:
        result = read_stamp(text, start, end, options & NEEDS_ZONE != 0)
    elif (kind == TEXT) | (kind == NUMBER) | (kind == RECORD_TIME):
        digits, power, places, negative = record_time, 0, 0, False
        if kind != RECORD_TIME:
            stop, digits, power, places = end, token.digits, token.power, token.places
            if kind == TEXT:
                stop, digits, power, places = read_number(text, start)
            negative = byte_at(text, start) == MINUS
            if stop != end or digits < 0 or (negative and digits == 0):
                return False
        if action == READ_FLOAT and detail:
            if places == 0 and not (negative and digits > 2**53):
                power = -detail
            elif kind == NUMBER or places <= 0:
                return False
        value = nearest_float(digits, power)
        if action == READ_FLOAT:
            floats[column, row] = -value if negative else value
            if options & WITH_PLACES:
                exact = kind == TEXT and not negative and end - start <= LONGEST_EXACT_TEXT
                integers[column + PRICE_PLACES - LEVEL_PRICE, row] = places if exact else -1
            return not np.isnan(value)
        if action != READ_TIME:
            if places == 0 and not negative and digits < ID_LIMIT:
                result = digits
            elif places == 0 and digits == 1 and options & MAY_BE_MINUS_ONE:
                result = ABSENT
        elif not negative and end - start <= 30:
            if options & OWN_UNIT and kind != TEXT and value == record_time:
                detail = 10**6  # the record's time stands in for the field
            result = read_epoch(digits if places == 0 else -1, value, detail)
    integers[column, row] = result
    return result != NO_TIME and (result >= EARLIEST_GUESSED or not options & NOT_EARLY)


@tick_kernel
def scan(
    text: Bytes,
    ends: Integers,
    key_spans: Integers,
    times: Integers,
    floats: Floats,
    integers: Integers,
    outcomes: NDArray[np.int8],
    levels: Any,
    states: Any,
    program: Any,
    steps: Any,
    entries: Integers,
    shapes: NDArray[np.int16],
    answers: Any,
    tails: Integers,
    tokens: Any,
    members: Integers,
    roots: Integers,
) -> int:
    """Read on from `state.message`, and say why it stopped. A paused message starts afresh.

    `ends` has the place of the newline after each message. `key_spans` and `times` are empty until
    they are asked for. `outcomes` gets 0 for a message with rows, a reason, or LEFT.
    """
    state = states[0]
    roots[KEY_ROOT], roots[TIME_ROOT] = KEY_TOKEN, TIME_TOKEN
    tokens[KEY_TOKEN].kind, tokens[TIME_TOKEN].kind = UNREAD_KEY, UNREAD_TIME
    for index in range(state.message, len(ends)):
        state.message, state.epoch = index, state.epoch + MOST_TOKENS
        start, end, record_time = ends[index - 1] + 1 if index else 0, ends[index], 0
        if len(times):
            record_time = times[index]
            tokens[TIME_TOKEN].kind = RECORD_TIME if record_time > 0 else MISSING
        if len(key_spans):
            token = tokens[KEY_TOKEN]
            token.kind, token.start = key_spans[2 * index + 1], key_spans[2 * index]
            token.end = key_spans[2 * index + 2]
        status = REFUSED
        if end - start <= state.longest:
            status = tokenise(text, start, end, tokens, members, answers, tails, state)
        rows, level, reason, epoch = state.rows, state.levels, 1, state.epoch
        first_row, first_level = rows, level
        message, following, last, at = signed(FIRST_TOKEN), 0, 0, 0
        _clear(floats, integers, np.uint64(rows))
        while status == 0:
            if at == 0:
                shape = _shape(message, tokens, shapes, state)
                at, roots[MESSAGE_ROOT], first_row = entries[np.uint64(shape)], message, rows
                token = tokens[np.uint64(message)]
                if at == 0:
                    state.slot, state.start, state.end = shape, token.start, token.end
                    return NEW_SHAPE
                if at == SPLIT:
                    if last or not token.count:
                        status = REFUSED
                        break
                    message, last, at = message + 1, signed(token.after), 0
                    following = signed(tokens[np.uint64(message)].after)
                    continue
            instruction, row = program[np.uint64(at)], np.uint64(rows)
            action, column, options = instruction.action, instruction.column, instruction.options
            found = _find(signed(instruction.path), steps, roots, tokens, members, epoch)
            if found < 0:
                status = REFUSED
                break
            token, at, sound = tokens[np.uint64(found)], at + 1, True
            kind = token.kind
            if kind == UNREAD_KEY and len(key_spans):  # it is not ASCII
                status = REFUSED
                break
            if kind >= UNREAD_KEY:
                return NEEDS_KEYS if kind == UNREAD_KEY else NEEDS_TIMES
            if action <= READ_ID:
                if action == READ_TIME and options & OWN_UNIT and not len(times):
                    return NEEDS_TIMES
                if kind <= EMPTY:
                    sound = action != READ_TIME and not (action == READ_FLOAT and options)
                else:
                    sound = _read_value(
                        text, token, instruction, floats, integers, row, record_time
                    )
            elif action <= JUMP_UNLESS:
                answer = signed(options >> kind & 1)
                if answer and instruction.detail:
                    if kind == RECORD_TIME:
                        status = REFUSED
                        break
                    topic = signed(instruction.detail) << KIND_BITS | kind
                    start, end = signed(token.start), signed(token.end)
                    answer = recall(text, start, end, topic, answers, tails, state)
                    if answer <= REFUSED:
                        status = answer
                    if action == ASK:
                        integers[column, row] = answer
                if action != ASK and (answer != 0) == (action == JUMP_IF):
                    at = signed(instruction.target)
            elif (action == END_TICK) | (action == END_BOOK):
                if action == END_TICK:
                    sound = _end_tick(floats, integers, row, instruction.detail, options)
                else:
                    integers[LEVEL_COUNT, row] = level - first_level
                    sound = level - first_level <= MOST_LEVELS
                    sound &= -(2.0**31) <= floats[CHECKSUM, row] < 2.0**32
                integers[MESSAGE, row], rows, first_level = index, rows + 1, level
                if rows == floats.shape[1]:
                    return NEEDS_ROWS
                _clear(floats, integers, np.uint64(rows))
            elif action == END:
                if options and rows - first_row > 1:
                    sound = options != AT_MOST_ONE
                    _put_in_order(floats, integers, first_row, rows - 1)
                if following == last and sound:
                    break
                message, at = following, 0
                following = signed(tokens[np.uint64(message)].after)
            elif action == ENTER:
                spread = kind == ARRAY or (kind == OBJECT and not options)
                roots[column], roots[ROOTS + column] = found + spread, token.after
                absent = kind <= EMPTY and options == MAY_BE_MISSING
                sound = spread or absent or (kind > NULL and options == MAY_BE_ONE)
                if absent or found + spread == token.after:
                    at = signed(instruction.target)
            elif action == REPEAT:
                roots[column] = tokens[np.uint64(roots[column])].after
                if roots[column] < roots[ROOTS + column]:
                    at = signed(instruction.target)
            elif action == END_LEVEL:
                if level == len(levels):
                    return NEEDS_LEVELS
                entry, level = levels[np.uint64(level)], level + 1
                entry.price, entry.size = floats[LEVEL_PRICE, row], floats[LEVEL_SIZE, row]
                entry.price_places = integers[PRICE_PLACES, row]
                entry.size_places = integers[SIZE_PLACES, row]
                entry.side = integers[LEVEL_SIDE, row]
                sound = entry.size >= 0
            elif action == SET:
                integers[column, row] = np.int32(instruction.detail)
                floats[CHECKSUM, row] = 0 if column == BOOK else floats[CHECKSUM, row]
            elif action == MARK:
                integers[MARKS, row] |= instruction.detail
            elif action == REASON:
                reason = signed(instruction.detail)
            elif action == UNWRAP:
                message, at, sound = found, 0, ARRAY <= kind <= OBJECT
            elif action == UNWRITTEN:
                state.slot = at - 1
                return NEW_RULE
            else:
                sound = False
            if not sound:
                status = REFUSED
        if status == UNASKED:
            return UNASKED
        if status == REFUSED:
            outcomes[index] = LEFT
        else:
            outcomes[index] = 0 if rows > state.rows else reason
            state.rows, state.levels = rows, level
    return DONE
