"""A compiled parse of one JSON message into a list of its values."""

from typing import Any

import numpy as np

from ....detectors.compiling import Record, inlined
from ..scanning import (
    BACKSLASH,
    COLON,
    NINE,
    QUOTE,
    SPACE,
    ZERO,
    Bytes,
    Integers,
    byte_at,
    plain_run,
    read_number,
    signed,
    word_at,
)
from .answers import REFUSED, recall

# The kinds of token. The last four stand for a Kafka record's key and time.
MISSING, NULL, EMPTY, TEXT, ESCAPED, NUMBER, BOOLEAN, ARRAY, OBJECT = range(9)
RECORD_KEY, RECORD_TIME, UNREAD_KEY, UNREAD_TIME = range(9, 13)
KIND_BITS = 4

TOKEN = np.dtype(
    [
        *((name, "u4") for name in ("kind", "start", "end")),  # a text's are within its quotes
        ("after", "u4"),  # the token that follows all of its parts
        ("members", "u4"),  # where an object's row starts in the table of members
        ("count", "u4"),  # of an array's entries
        *(("digits", "i8"), ("power", "i4"), ("places", "i4")),  # a number's
        # The key under which it stands, or last stood: its number, and its text if that is short.
        *(("key", "u4"), ("key_bytes", "u4"), ("key_head", "i8"), ("key_tail", "i8")),
    ],
    align=True,
)
NOTHING, KEY_TOKEN, TIME_TOKEN, FIRST_TOKEN = range(4)
MOST_TOKENS, MOST_OBJECTS, MOST_KEYS = 1 << 16, 1 << 12, 500
OTHER_KEY = 0  # the number shared by keys that start with a digit, as prices do, or come too late
KEY_TOPIC = TEXT  # question 0

COMMA, OPEN_ARRAY, OPEN_OBJECT = b",[{"
CLOSING = 2  # what a closing bracket's code is above the opening one's
NULL_WORD, TRUE_WORD, FALSE_WORD = (
    int.from_bytes(word, "little") for word in (b"null", b"true", b"false")
)
IS_ESCAPE, IS_SPACE = (
    np.isin(np.arange(256), list(letters)) for letters in (b'"\\/bfnrt', b" \t\r\n")
)


@inlined
def _skip_spaces(text: Bytes, at: int, end: int) -> int:
    while text[np.uint64(at)] <= SPACE and at < end and IS_SPACE[text[np.uint64(at)]]:
        at += 1
    return at


@inlined
def tokenise(
    text: Bytes,
    at: int,
    end: int,
    tokens: Any,
    members: Integers,
    answers: Any,
    tails: Integers,
    state: Record,
) -> Any:
    """0, REFUSED or UNASKED. A newline must stand at `end`; no token runs over one.

    `members` gets each object's tokens by the number of their key. They are counted from
    `state.epoch`, so that what earlier messages left there need not be cleared.
    """
    count, objects, depth, parent, row, opener = FIRST_TOKEN, 0, 0, NOTHING, 0, 0
    while count < MOST_TOKENS:
        token, at = tokens[np.uint64(count)], _skip_spaces(text, at, end)
        if opener == OPEN_OBJECT:
            # A message mostly has the keys of the one before.
            stop = at + token.key_bytes
            if not (
                at < stop < end
                and word_at(text, at, stop) == token.key_head
                and word_at(text, at + 8, max(stop, at + 8)) == token.key_tail
            ):
                if byte_at(text, at) != QUOTE:
                    break
                stop, key = plain_run(text, at + 1), signed(OTHER_KEY)
                if byte_at(text, stop) != QUOTE:
                    break
                if not ZERO <= byte_at(text, at + 1) <= NINE:
                    key = recall(text, at + 1, stop, signed(KEY_TOPIC), answers, tails, state)
                    if key < 0:
                        return key
                stop = _skip_spaces(text, stop + 1, end) + 1
                if byte_at(text, stop - 1) != COLON:
                    break
                token.key, token.key_bytes = key, stop - at if stop - at <= 16 else 0
                token.key_head = word_at(text, at, stop)
                token.key_tail = word_at(text, at + 8, max(stop, at + 8))
            at = _skip_spaces(text, stop, end)
            members[np.uint64(row + token.key)] = state.epoch + count
        else:
            tokens[np.uint64(parent)].count += 1
        letter, start = byte_at(text, at), at
        count += 1
        if letter == QUOTE:
            start, kind = at + 1, TEXT
            while True:
                at = plain_run(text, at + 1)
                if byte_at(text, at) != BACKSLASH or not IS_ESCAPE[byte_at(text, at + 1)]:
                    break
                at, kind = at + 1, ESCAPED
            if byte_at(text, at) != QUOTE:
                break
            token.kind, token.end = kind if at > start else EMPTY, at
            at += 1
        elif letter <= NINE:
            at, token.digits, token.power, token.places = read_number(text, at)
            if at < 0:
                break
            token.kind, token.end = NUMBER, at
        elif letter | 32 == OPEN_OBJECT:  # or OPEN_ARRAY
            if depth == state.deepest or objects == MOST_OBJECTS:
                break
            token.kind, token.start = ARRAY if letter == OPEN_ARRAY else OBJECT, at
            token.members, token.count = objects * MOST_KEYS, 0
            token.after = parent  # until it closes
            parent, row, opener = count - 1, objects * MOST_KEYS, letter
            objects, depth = objects + (letter == OPEN_OBJECT), depth + 1
            at = _skip_spaces(text, at + 1, end)
            if byte_at(text, at) != opener + CLOSING:
                continue
        else:
            at += 5 if letter == ord("f") else 4
            word = word_at(text, start, at)
            if (word != NULL_WORD) & (word != TRUE_WORD) & (word != FALSE_WORD):
                break
            token.kind, token.end = NULL if word == NULL_WORD else BOOLEAN, at
        if parent != count - 1:
            token.start, token.after = start, count
        while True:
            at = _skip_spaces(text, at, end)
            if parent == NOTHING:
                return 0 if at == end else REFUSED
            letter, at = byte_at(text, at), at + 1
            if letter == COMMA:
                break
            if letter != opener + CLOSING:
                return REFUSED
            token = tokens[np.uint64(parent)]
            parent, token.after, token.end, depth = signed(token.after), count, at, depth - 1
            token = tokens[np.uint64(parent)]
            row, opener = (
                signed(token.members),
                OPEN_ARRAY if token.kind == ARRAY else OPEN_OBJECT,
            )
    return REFUSED
