"""The recogniser's rules, written as programs for the kernel as messages come to need them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ....config.feed import FeedSettings
from ....config.mapping import ReadingRule
from ...book_updates import ASKS, BIDS, CHECKSUM_STYLES
from ...fields.times import NANOSECONDS_PER
from ...fields.values import Vocabularies, marks_of
from ...ticks import ABSENT, SNAPSHOT, UNJUDGED
from ..books import BookReader
from ..control import KIND_KEYS, is_control_word, may_be_control
from ..paths import Step, one_of, steps_of
from ..recognition import Keys, Recogniser
from ..rules import KIND_MARKS, Envelope, Reader, Rule, Skip, TickReader, name_code
from . import machine as m
from . import tokens as t

Question = Callable[[Any], int]
Conditions = Mapping[str, Sequence[bool | int | str]]

MOST_INSTRUCTIONS = 50_000
FIRST_INSTRUMENT = 1 << 32
REFUSING = 1  # the place of an instruction that leaves the message
ANY_KIND = (1 << t.UNREAD_KEY) - 1
PRESENT = ANY_KIND & ~(1 << t.MISSING | 1 << t.NULL)
FILLED = PRESENT & ~(1 << t.EMPTY)
TEXTS = 1 << t.EMPTY | 1 << t.TEXT | 1 << t.ESCAPED | 1 << t.RECORD_KEY
NUMBERS = 1 << t.NUMBER | 1 << t.BOOLEAN | 1 << t.RECORD_TIME
RECORD_ROOTS = {"@key": m.KEY_ROOT, "@timestamp": m.TIME_ROOT}
EMPTY_SIDES = {None: 0, "zero": m.ZERO_IS_EMPTY, "missing": m.MISSING_IS_EMPTY}


class UnwritableError(Exception):
    """The rule says something that only the recogniser can do."""


@dataclass(frozen=True)
class Scope:
    """Where paths start: in a message with these keys, at the entry of this loop."""

    keys: Keys
    loop: int = m.MESSAGE_ROOT


class Table:
    """Records that are added one at a time. The first is blank, so that 0 can mean none."""

    def __init__(self, kind: np.dtype[Any]) -> None:
        self.rows, self.count = np.zeros(256, kind), 1

    def add(self, *values: int) -> int:
        if self.count == len(self.rows):
            self.rows = np.concatenate([self.rows, np.zeros_like(self.rows)])
        self.rows[self.count] = values
        self.count += 1
        return self.count - 1


class Programs:
    def __init__(self, recogniser: Recogniser, feed: FeedSettings, names: Vocabularies) -> None:
        self._recogniser, self._feed, self._names = recogniser, feed, names
        self.instructions, self.steps = Table(m.INSTRUCTION), Table(m.STEP)
        self.questions: list[Question] = [self._key_number]
        self.reasons = ["", "empty"]
        self.instruments: list[tuple[Reader, Any]] = []  # ids that may stand for symbols
        self.has_bars = self.has_books = False
        self._keys: dict[str, int] = {}
        self._numbers: dict[object, int] = {}  # of questions
        self._unwritten: dict[int, tuple[Rule, Scope]] = {}
        self._add(m.LEAVE)

    @property
    def full(self) -> bool:
        return len(self._keys) == t.MOST_KEYS - 1 or self.instructions.count > MOST_INSTRUCTIONS

    def choice(self, message: Any) -> int:
        """Write the choice of a rule for messages of this shape, and say where it starts."""
        if self._recogniser.is_list_of_messages(message):
            return m.SPLIT
        if self.instructions.count > MOST_INSTRUCTIONS:
            return REFUSING
        scope = Scope(tuple(message) if type(message) is dict else None)
        return self._written(partial(self._choose, scope))

    def complete(self, place: int) -> None:
        """Write what a rule does, now that a message has reached it."""
        start = self._written(partial(self._apply, *self._unwritten.pop(place)))
        self.instructions.rows[place] = m.JUMP_UNLESS, 0, 0, 0, 0, start

    def _written(self, write: Callable[[], None]) -> int:
        start = self.instructions.count
        try:
            write()
        except UnwritableError:
            return REFUSING
        return start

    def _choose(self, scope: Scope) -> None:
        recogniser, keys = self._recogniser, scope.keys
        if own := recogniser.own_rule(keys):
            self._defer(own, scope)
            return
        if recogniser.may_be_own_book(keys):
            self._add(m.JUMP_IF, self._path(["book"], scope), 0, 0, 1 << t.OBJECT, REFUSING)
        for rule in recogniser.possible_rules(keys):
            failures = self._tests(m.JUMP_UNLESS, rule.when, scope)
            if isinstance(rule, BookReader):
                failures += self._tests(m.JUMP_IF, rule.rule.unless, scope)
            if not rule.keys:
                self._leave_control(scope)
            self._defer(rule, scope)
            self._land(failures)
        if guess := recogniser.guess(keys):
            self._leave_control(scope)
            self._defer(guess, scope)
        self._add(m.LEAVE)

    def _leave_control(self, scope: Scope) -> None:
        if scope.keys is not None and may_be_control(scope.keys):
            self._add(m.LEAVE)
        question = self._question("control", is_control_word)
        for key in KIND_KEYS:
            if path := self._path([key], scope):
                self._add(m.JUMP_IF, path, 0, question, TEXTS, REFUSING)

    def _defer(self, rule: Rule, scope: Scope) -> None:
        self._unwritten[self._add(m.UNWRITTEN)] = rule, scope

    def _apply(self, rule: Rule, scope: Scope) -> None:
        if isinstance(rule, Envelope):
            self._add(m.UNWRAP, self._path([rule.path], scope))
        elif isinstance(rule, Skip):
            self._reason(rule.reason)
            self._add(m.END)
        elif isinstance(rule, TickReader):
            self._recogniser.note_used(rule)
            if rule.rule.where:
                self._reason(rule.reason)
            with self._items(rule.rule, scope) as item:
                self._tick(rule, item)
            self._add(m.END, options=m.AT_MOST_ONE if rule.renamed else m.IN_ORDER)
        elif isinstance(rule, BookReader):
            self._recogniser.note_used(rule)
            with self._items(rule.rule, scope) as item:
                self._delta(rule, item)
            self._add(m.END)
        else:
            raise UnwritableError

    @contextmanager
    def _items(self, rule: ReadingRule, scope: Scope) -> Iterator[Scope]:
        """Loops around what is written within: one for each `*`, and one for the last array."""
        parts: list[list[Step]] = [[]] if rule.each else []
        for step in steps_of(rule.each.removeprefix("$.")) if rule.each else ():
            if step[0] == "*":
                parts.append([])
            else:
                parts[-1].append(step)
        if len(parts) >= m.MOST_LOOPS:
            raise UnwritableError
        loops = []
        for loop, steps in enumerate(parts, 1):
            options = m.MAY_BE_ONE if loop == len(parts) else 0
            loops.append(self._add(m.ENTER, self._steps(loop - 1, steps, 0), loop, 0, options))
        scope = replace(scope, loop=len(parts))
        failures = self._tests(m.JUMP_UNLESS, rule.where, scope)
        yield scope
        self._land(failures)
        for loop in reversed(loops):
            self._repeat(loop)

    def _repeat(self, start: int) -> None:
        self._add(m.REPEAT, 0, int(self.instructions.rows[start]["column"]), target=start + 1)
        self._land([start])

    def _tick(self, reader: TickReader, scope: Scope) -> None:
        rule, read = reader.rule, partial(self._read, scope=scope)
        prices = {m.PRICE: rule.price, m.BID: rule.bid, m.ASK_PRICE: rule.ask}
        bar = {m.OPEN: rule.open, m.HIGH: rule.high, m.LOW: rule.low}
        for column, paths in (prices | bar).items():
            if read(m.READ_FLOAT, paths, column, rule.price_decimals) and column in bar:
                self.has_bars = True
        read(m.READ_FLOAT, rule.size, m.SIZE, rule.size_decimals)
        read(m.READ_COUNT, rule.seq, m.SEQ)
        read(m.READ_ID, rule.trade_id, m.TRADE_ID)
        read(m.ASK, rule.side, m.SIDE, self._question((reader, "side"), reader.read_side), FILLED)
        read(m.ASK, rule.marks, m.MARKS, self._question("marks", marks_of), FILLED)
        condition = self._question(
            "condition", partial(name_code, vocabulary=self._names.condition)
        )
        read(m.ASK, rule.condition, m.CONDITION, condition, FILLED)
        for mark, conditions in ((UNJUDGED, rule.unjudged), (SNAPSHOT, rule.snapshot)):
            for path, wanted in conditions.items():
                if self._path([path], scope):
                    failures = self._tests(m.JUMP_UNLESS, {path: wanted}, scope, in_arrays=True)
                    self._add(m.MARK, detail=mark)
                    self._land(failures)
        self._stamp_and_name(reader, scope)
        self._add(m.END_TICK, 0, 0, KIND_MARKS[rule.kind], EMPTY_SIDES[rule.empty_side])

    def _delta(self, reader: BookReader, scope: Scope) -> None:
        """Snapshots are left to the recogniser, which sorts and cuts them."""
        rule, read = reader.rule, partial(self._read, scope=scope)
        if rule.snapshot is True or rule.fetched:
            raise UnwritableError
        self.has_books = True
        self._land(self._tests(m.JUMP_IF, rule.snapshot or {}, scope), REFUSING)
        self._add(m.SET, 0, m.BOOK, 1 + CHECKSUM_STYLES.index(rule.checksum_style))
        if rule.side and not rule.changes:
            self._level(reader, scope, None)
        else:
            sides = {None: rule.changes} if rule.side else {BIDS: rule.bids, ASKS: rule.asks}
            for side, paths in sides.items():
                path = self._path(paths, scope)
                start = self._add(m.ENTER, path, scope.loop + 1, 0, m.MAY_BE_MISSING)
                self._level(reader, replace(scope, loop=scope.loop + 1), side)
                self._repeat(start)
        for column in (m.BOOK_SEQ, m.PREVIOUS, m.FIRST):
            self._add(m.SET, 0, column, ABSENT % 2**32)
        read(m.READ_COUNT, rule.seq, m.BOOK_SEQ)
        read(m.READ_COUNT, rule.previous_seq, m.PREVIOUS, 0, m.MAY_BE_MINUS_ONE)
        read(m.READ_COUNT, rule.first_seq, m.FIRST)
        read(m.READ_FLOAT, rule.checksum, m.CHECKSUM)
        self._stamp_and_name(reader, scope)
        self._add(m.END_BOOK)

    def _level(self, reader: BookReader, scope: Scope, side: int | None) -> None:
        rule = reader.rule
        for column, path in ((m.LEVEL_PRICE, rule.price), (m.LEVEL_SIZE, rule.size)):
            self._add(m.READ_FLOAT, self._path([path], scope), column, 0, m.WITH_PLACES)
        if side is None:
            question = self._question((reader, "side"), reader.side_of_level)
            self._add(m.ASK, self._path(rule.side, scope), m.LEVEL_SIDE, question, ANY_KIND)
        else:
            self._add(m.SET, 0, m.LEVEL_SIDE, side)
        self._add(m.END_LEVEL)

    def _stamp_and_name(self, reader: TickReader | BookReader, scope: Scope) -> None:
        rule, feed = reader.rule, self._feed
        scale = NANOSECONDS_PER.get(rule.time_unit or feed.time_unit or "", 0)
        options = m.NEEDS_ZONE * bool(feed.timezone)
        options |= m.OWN_UNIT * (rule.time_unit not in (None, "ms"))
        options |= m.NOT_EARLY * self._recogniser.doubts_small_epochs(reader)
        self._add(m.READ_TIME, self._path(rule.ts, scope), m.TIME, scale, options)
        venue = self._question("venue", partial(name_code, vocabulary=self._names.venue))
        self._read(m.ASK, rule.venue, m.VENUE, venue, FILLED, scope=scope)
        about = (rule.symbol_prefix, rule.symbol_suffix, reader.renamed)
        symbol = self._question(about, partial(self._symbol, reader))
        self._add(m.ASK, self._path(rule.symbol, scope), m.SYMBOL, symbol, ANY_KIND)

    def _symbol(self, reader: Reader, value: Any) -> int:
        """An id's meaning may change, so it gets a number from FIRST_INSTRUMENT, not a code."""
        value = None if value == "" else value
        if not reader.renamed:
            return reader.symbol_code(value, None, self._recogniser.default_symbol)
        self.instruments.append((reader, value))
        return FIRST_INSTRUMENT + len(self.instruments) - 1

    def _reason(self, reason: str) -> None:
        if reason not in self.reasons:
            self.reasons.append(reason)
        self._add(m.REASON, detail=self.reasons.index(reason))

    def _tests(
        self, jump: int, conditions: Conditions, scope: Scope, in_arrays: bool = False
    ) -> list[int]:
        """Jumps whose target is yet to be set. Those on a fit try an array's entries too."""
        jumps, in_arrays = [], in_arrays or jump == m.JUMP_IF
        for path, wanted in conditions.items():
            place, question, kinds = self._path([path], scope), 0, PRESENT
            if "*" not in wanted:
                kinds = sum({TEXTS if isinstance(each, str) else NUMBERS for each in wanted})
                fits = partial(_fits, one_of(wanted))
                question = self._question((repr(wanted),), fits)
                kinds |= in_arrays << t.ARRAY
            elif in_arrays:
                self._add(m.JUMP_IF, place, 0, 0, 1 << t.ARRAY, REFUSING)
            jumps.append(self._add(jump, place, 0, question, kinds))
        return jumps

    def _land(self, jumps: Iterable[int], target: int | None = None) -> None:
        self.instructions.rows["target"][list(jumps)] = target or self.instructions.count

    def _read(
        self,
        action: int,
        paths: Sequence[str],
        column: int,
        detail: int = 0,
        options: int = 0,
        *,
        scope: Scope,
    ) -> int:
        """Nothing, for a field that a message of this shape cannot have."""
        path = self._path(paths, scope)
        return path and self._add(action, path, column, detail, options)

    def _add(
        self,
        action: int,
        path: int = 0,
        column: int = 0,
        detail: int = 0,
        options: int = 0,
        target: int = 0,
    ) -> int:
        return self.instructions.add(action, path, column, detail, options, target)

    def _path(self, paths: Sequence[str], scope: Scope) -> int:
        """The place of the first of these alternatives, or 0 if none can lead anywhere."""
        place = 0
        for path in reversed(paths):
            if path == "@name":
                raise UnwritableError
            if path in RECORD_ROOTS:
                place = self._steps(RECORD_ROOTS[path], [], place)
                continue
            root = m.MESSAGE_ROOT if path.startswith("$.") else scope.loop
            steps = steps_of(path.removeprefix("$."))
            if root != m.MESSAGE_ROOT or scope.keys is None or steps[0][0] in scope.keys:
                place = self._steps(root, steps, place)
        return place

    def _steps(self, root: int, steps: Sequence[Step], otherwise: int) -> int:
        start = self.steps.count
        if not steps:
            self.steps.add(root, m.ITSELF, m.NO_INDEX, False, otherwise)
        for number, (key, index) in enumerate(steps, 1):
            entry = m.NO_INDEX if index is None else index
            self.steps.add(root, self._key_number(key), entry, number < len(steps), otherwise)
        return start

    def _key_number(self, key: str) -> int:
        if key not in self._keys and not key[:1].isdigit() and len(self._keys) < t.MOST_KEYS - 1:
            self._keys[key] = len(self._keys) + 1
        return self._keys.get(key, t.OTHER_KEY)

    def _question(self, about: object, question: Question) -> int:
        """Rules that ask about the same thing share the answers."""
        if about not in self._numbers:
            self._numbers[about] = len(self.questions)
            self.questions.append(question)
        return self._numbers[about]


def _fits(fits: Callable[[Any], bool], value: Any) -> bool:
    return any(map(fits, value)) if type(value) is list else fits(value)
