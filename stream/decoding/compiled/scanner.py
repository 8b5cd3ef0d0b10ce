"""Runs the kernel over a batch, sees to what it pauses for, and makes ticks of its columns."""

import secrets
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from ....config.settings import Settings
from ...book_updates import DELTA, LEVEL, UPDATE, BookUpdates
from ...fields.values import UnusableError, Vocabularies
from ...ticks import ABSENT, Labels, Ticks
from ..batch import PADDING, Batch
from ..recognition import Recogniser
from ..scanning import Bytes, Integers
from . import machine as m
from . import tokens as t
from .answers import ANSWER, LONGEST_TEXT, REFUSED, UNASKED
from .programs import FIRST_INSTRUMENT, REFUSING, Programs

FEWEST_ANSWERS = 1 << 12
DEEPEST = 200  # orjson has a limit of its own, above this
PARSED_PER_MESSAGE = 1 << 20  # each pause parses a message again; past this many bytes it is left
NONE = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Scanned:
    ticks: Ticks
    sources: Integers  # the message that each came from
    left: list[int]  # the messages that the recogniser must read
    skipped: Counter[str]
    renamed: bool  # whether some tick's symbol rests on `Batch.symbols`


class Scanner:
    def __init__(self, settings: Settings, recogniser: Recogniser, names: Vocabularies) -> None:
        self._feed, self._recogniser, self._names = settings.feed, recogniser, names
        limits = settings.limits
        self._most_answers = max(16 * limits.symbols_per_shard, FEWEST_ANSWERS)
        self._states = np.zeros(1, m.STATE)
        self._state = state = self._states[0]
        # Random, so that no feed can pick texts that all collide. Results do not depend on it.
        state["multiplier"] = secrets.randbits(62) | 1 << 62 | 1
        state["deepest"], state["longest"] = min(limits.json_depth, DEEPEST), limits.message_bytes
        self._levels = np.zeros(1024, LEVEL)
        self._rows_per_message = 1.0
        self._start_over()

    def _start_over(self) -> None:
        self._programs = Programs(self._recogniser, self._feed, self._names)
        self._premises = self._current_premises()
        self._entries = np.zeros(m.MOST_SHAPES, np.int64)
        self._entries[0] = REFUSING
        self._shapes = np.zeros(m.MOST_SHAPES * t.MOST_KEYS, np.int16)
        # Of these, only the pages that are used take memory.
        self._scratch = (
            np.zeros(t.MOST_TOKENS + 1, t.TOKEN),
            np.zeros(t.MOST_OBJECTS * t.MOST_KEYS, np.int64),
            np.zeros(2 * m.ROOTS, np.int64),
        )
        self._state["shapes"] = m.FIRST_SHAPE
        self._forget_answers(FEWEST_ANSWERS)

    def _current_premises(self) -> tuple[object, ...]:
        """What the answers rest on. A vocabulary that forgets starts a new list."""
        lists = [vocabulary.names for vocabulary in self._names.all]
        return self._recogniser.default_symbol, *lists

    def _forget_answers(self, places: int) -> None:
        self._answers, self._tails = np.zeros(places, ANSWER), np.zeros(places, np.int64)
        self._answered = self._state["tails"] = 0

    def read(self, batch: Batch) -> Scanned | None:
        """None if the recogniser must read all of it."""
        if (
            self._programs.full
            or self._state["shapes"] == m.MOST_SHAPES
            or len(self._programs.instruments) > self._most_answers
            or any(
                a is not b for a, b in zip(self._premises, self._current_premises(), strict=True)
            )
        ):
            self._start_over()
        outcomes = np.empty(len(batch.ends), np.int8)
        floats, integers = self._run(batch, outcomes)
        codes = integers[m.SYMBOL]
        renamed = bool(self._programs.instruments) and codes.max(initial=0) >= FIRST_INSTRUMENT
        if renamed and not self._name_instruments(codes, batch.symbols):
            return None
        left, skipped = [], Counter[str]()
        if np.count_nonzero(outcomes):
            left = np.flatnonzero(outcomes == m.LEFT).tolist()
            counts = np.bincount(outcomes[outcomes > 0]).tolist()
            skipped += Counter(dict(zip(self._programs.reasons, counts, strict=False)))
        return Scanned(
            self._ticks(floats, integers, batch), integers[m.MESSAGE], left, skipped, renamed
        )

    def _run(self, batch: Batch, outcomes: NDArray[np.int8]) -> tuple[m.Floats, Integers]:
        state, programs, ends = self._state, self._programs, batch.ends
        text, key_spans, times = np.frombuffer(batch.text, np.uint8), NONE, NONE
        floats, integers = _columns(int(len(ends) * self._rows_per_message * 1.1) + 9)
        state["message"] = state["rows"] = state["levels"] = 0
        paused, parsed = -1, 0
        while pause := self._scan(text, ends, key_spans, times, floats, integers, outcomes):
            if pause == UNASKED:
                self._answer(text)
                message = int(state["message"])
                size = ends[message] - (ends[message - 1] if message else 0)
                paused, parsed = message, size + parsed * (message == paused)
                if parsed > PARSED_PER_MESSAGE:
                    outcomes[message], state["message"] = m.LEFT, message + 1
            elif pause == m.NEW_SHAPE:
                message = orjson.loads(text[state["start"] : state["end"]].data)
                self._entries[state["slot"]] = programs.choice(message)
            elif pause == m.NEW_RULE:
                programs.complete(int(state["slot"]))
            elif pause == m.NEEDS_ROWS:
                old, rows = (floats, integers), state["rows"]
                floats, integers = _columns(2 * floats.shape[1] + 1)
                floats[:, :rows], integers[:, :rows] = old[0][:, :rows], old[1][:, :rows]
            elif pause == m.NEEDS_LEVELS:
                self._levels = np.concatenate([self._levels, self._levels])
            elif pause == m.NEEDS_KEYS:
                text, key_spans = _with_keys(batch)
            else:
                times = batch.times()
        rows = int(state["rows"])
        self._rows_per_message = min(max(rows / max(len(ends), 1), 1.0), 16.0)
        return floats[:, :rows], integers[:, :rows]

    def _scan(self, *of_batch: NDArray[Any]) -> int:
        program = self._programs.instructions.rows, self._programs.steps.rows
        memory = self._entries, self._shapes, self._answers, self._tails
        given: tuple[Any, ...] = *of_batch, self._levels, self._states, *program, *memory
        return m.scan(*(given + self._scratch))

    def _answer(self, text: Bytes) -> None:
        slot, topic, start, end = self._state.item()[-4:]
        number, kind = divmod(topic, 1 << t.KIND_BITS)
        try:
            answer = self._programs.questions[number](_value(kind, text.data[start:end]))
        except UnusableError:
            answer = REFUSED
        self._answers["value"][slot] = answer
        self._answered += 1
        places = len(self._answers)
        if 2 * self._answered > places or self._state["tails"] + LONGEST_TEXT > places:
            self._forget_answers(8 * places if 8 * places <= self._most_answers else places)

    def _name_instruments(self, codes: Integers, symbols: dict[str, str]) -> bool:
        rows, default = codes >= FIRST_INSTRUMENT, self._recogniser.default_symbol
        numbers, places = np.unique(codes[rows] - FIRST_INSTRUMENT, return_inverse=True)
        instruments = map(self._programs.instruments.__getitem__, numbers.tolist())
        try:
            named = [reader.symbol_code(value, symbols, default) for reader, value in instruments]
        except UnusableError:
            return False
        codes[rows] = np.array(named)[places]
        return True

    def _ticks(self, floats: m.Floats, integers: Integers, batch: Batch) -> Ticks:
        names, programs = self._names, self._programs
        bars = floats[m.OPEN : m.LOW + 1]
        return Ticks(
            symbol=Labels(integers[m.SYMBOL].astype(np.int32), names.symbol.names),
            time=integers[m.TIME],
            price=floats[m.PRICE],
            bid=floats[m.BID],
            ask=floats[m.ASK_PRICE],
            size=floats[m.SIZE],
            side=integers[m.SIDE].astype(np.int8),
            seq=integers[m.SEQ],
            venue=Labels(integers[m.VENUE].astype(np.int32), names.venue.names),
            condition=Labels(integers[m.CONDITION].astype(np.int32), names.condition.names),
            origin=Labels(np.zeros(integers.shape[1], np.int32), (batch.origin,)),
            position=batch.positions.take(integers[m.MESSAGE]),
            trade_id=integers[m.TRADE_ID],
            marks=integers[m.MARKS].astype(np.uint8),
            bars=bars.T.copy() if programs.has_bars and not np.isnan(bars).all() else None,
            books=self._books(floats, integers) if programs.has_books else None,
        )

    def _books(self, floats: m.Floats, integers: Integers) -> BookUpdates | None:
        rows = np.flatnonzero(integers[m.BOOK])
        if not len(rows):
            return None
        updates, previous = np.zeros(integers.shape[1], UPDATE), integers[m.PREVIOUS, rows]
        implied = np.maximum(integers[m.FIRST, rows] - 1, ABSENT)
        updates["kind"][rows], updates["style"][rows] = DELTA, integers[m.BOOK, rows] - 1
        updates["count"][rows] = integers[m.LEVEL_COUNT, rows]
        updates["seq"][rows] = integers[m.BOOK_SEQ, rows]
        updates["previous"][rows] = np.where(previous == ABSENT, implied, previous)
        updates["checksum"][rows] = floats[m.CHECKSUM, rows].astype(np.int64) % 2**32
        return BookUpdates.of(updates, self._levels[: self._state["levels"]].copy())


def _columns(rows: int) -> tuple[m.Floats, Integers]:
    return np.empty((m.FLOAT_COLUMNS, rows)), np.empty((m.INTEGER_COLUMNS, rows), np.int64)


def _value(kind: int, text: memoryview) -> Any:
    if kind in (t.EMPTY, t.TEXT, t.RECORD_KEY):
        return str(text, "ascii")
    if kind == t.ESCAPED:
        return orjson.loads(b'"%s"' % text)
    return None if kind == t.MISSING else orjson.loads(text)


def _kind_of_key(key: bytes | None) -> int:
    if not key:
        return t.MISSING if key is None else t.EMPTY
    return t.RECORD_KEY if key.isascii() else t.UNREAD_KEY


def _with_keys(batch: Batch) -> tuple[Bytes, Integers]:
    """The text with the records' keys behind it; their starts, with their kinds in between."""
    keys = batch.keys()
    spans = np.empty(2 * len(keys) + 1, np.int64)
    spans[::2] = np.cumsum([len(batch.text), *(len(key or b"") for key in keys)])
    spans[1::2] = list(map(_kind_of_key, keys))
    return np.frombuffer(b"".join([batch.text, *filter(None, keys), PADDING]), np.uint8), spans
