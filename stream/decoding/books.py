"""Order-book messages: read by a mapping's rule, and written in our own JSON."""

import math
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from ...config.limits import MOST_BOOK_DEPTH, Limits
from ...config.mapping import BookRule
from ..book_updates import (
    ASKS,
    BIDS,
    CHECKSUM_STYLES,
    DELTA,
    FETCHED,
    LEVEL,
    NO_TIME,
    SNAPSHOT,
    UPDATE,
    BookUpdates,
)
from ..fields.times import TimeReader
from ..fields.values import UnusableError, Vocabularies, number, sequence_number, shown
from ..ticks import ABSENT
from .paths import Context, any_holds, first_of, getter
from .rules import Reader, Row

MOST_LEVELS = 2 * MOST_BOOK_DEPTH + 2  # so that one update always fits a routed batch
LONGEST_EXACT_TEXT = 22

Level = tuple[float, float, int, int, int]


class Update(NamedTuple):
    header: tuple[int, ...]  # as in UPDATE
    levels: list[Level]


class BookReader(Reader):
    rule: BookRule

    def __init__(
        self, rule: BookRule, label: str, times: TimeReader, names: Vocabularies, limits: Limits
    ) -> None:
        super().__init__(rule, label, times, names, False)
        self._kept = limits.book_depth + 1  # the one too many tells the shard where its book ends
        self._sides = first_of(rule.bids), first_of(rule.asks)
        self._changes = first_of(rule.changes)
        self._price, self._size = getter(rule.price), getter(rule.size)
        self._first, self._previous = first_of(rule.first_seq), first_of(rule.previous_seq)
        self._checksum = first_of(rule.checksum)
        always = rule.snapshot is True or rule.fetched
        conditions = rule.snapshot if isinstance(rule.snapshot, dict) else {}
        self._is_snapshot = (lambda item, context: True) if always else any_holds(conditions)
        applies, is_excepted = self.applies, any_holds(rule.unless)
        self.applies = lambda item, context: (
            applies(item, context) and not is_excepted(item, context)
        )

    def row(self, item: Any, context: Context, default_symbol: str | None) -> Row | None:
        rule, kind, depth = self.rule, DELTA, 0
        if (levels := self._levels(item, context)) is None:
            context.skipped = "book"
            return None
        if self._is_snapshot(item, context):
            kind = FETCHED if rule.fetched else SNAPSHOT
            bids = sorted((level for level in levels if level[4] == BIDS), reverse=True)
            asks = sorted(level for level in levels if level[4] == ASKS)
            depth = max(len(bids), len(asks)) * (max(len(bids), len(asks)) in rule.depths)
            levels = bids[: self._kept] + asks[: self._kept]
        elif len(levels) > MOST_LEVELS:
            raise UnusableError("too_large", f"the delta has more than {MOST_LEVELS:,} levels")
        previous = sequence_number(_not_below_zero(self._previous(item, context)))
        if previous == ABSENT:
            previous = max(sequence_number(self._first(item, context)) - 1, ABSENT)
        numbers = sequence_number(self._seq(item, context)), previous
        style, checksum = CHECKSUM_STYLES.index(rule.checksum_style), self._checksum(item, context)
        header = 0, len(levels), depth, kind, style, *numbers, _unsigned(checksum)
        untimed = kind != DELTA and self._time(item, context) is None
        time = NO_TIME if untimed else self._read_time(item, context)
        symbol = self._read_symbol(item, context, default_symbol)
        venue, nan = self._read_venue(item, context), math.nan
        update = Update(header, levels)
        return symbol, time, nan, nan, nan, nan, 0, ABSENT, venue, ABSENT, 0, 0, update

    def _levels(self, item: Any, context: Context) -> list[Level] | None:
        """None if they are lists of single orders."""
        if self.rule.side:
            changes = self._changes(item, context) if self.rule.changes else [item]
            return [
                self._level(each, self._side_of(each, context), context)
                for each in _listed(changes)
            ]
        levels: list[Level] = []
        for side, get in enumerate(self._sides):
            given = get(item, context)
            if type(given) is not dict:
                levels += [self._level(each, side, context) for each in _listed(given)]
            elif any(type(size) is dict for size in given.values()):
                return None
            else:
                levels += [_level(price, size, side) for price, size in given.items()]
        return levels

    def _level(self, entry: Any, side: int, context: Context) -> Level:
        return _level(self._price(entry, context), self._size(entry, context), side)

    def _side_of(self, entry: Any, context: Context) -> int:
        return self.side_of_level(self._side(entry, context))

    def side_of_level(self, value: Any) -> int:
        if not (side := self.read_side(None if value == "" else value)):
            raise UnusableError("invalid_number", f"a level's side is {shown(value)}")
        return BIDS if side > 0 else ASKS


def _listed(levels: Any) -> list[Any]:
    if levels is not None and type(levels) is not list:
        raise UnusableError("invalid_number", f"the levels are {shown(levels)}, not an array")
    return levels or []


def _with_places(value: Any, field: str) -> tuple[float, int]:
    if type(value) is str and value.isascii() and value.replace(".", "", 1).isdigit():
        places = len(value.partition(".")[2]) if len(value) <= LONGEST_EXACT_TEXT else -1
        return float(value), places
    return number(value, field), -1


def _level(given_price: Any, given_size: Any, side: int) -> Level:
    price, price_places = _with_places(given_price, "a level's price")
    size, size_places = _with_places(given_size, "a level's size")
    if not (math.isfinite(price) and 0 <= size < math.inf):
        problem = f"a level has the price {shown(given_price)} and the size {shown(given_size)}"
        raise UnusableError("invalid_number", problem)
    return price, size, price_places, size_places, side


def _not_below_zero(value: Any) -> Any:
    """OKX gives a snapshot the predecessor -1."""
    return None if value in (-1, "-1") else value


def _unsigned(checksum: Any) -> int:
    value = number(checksum, "checksum")
    if not (math.isnan(value) or -(2**31) <= value < 2**32):
        raise UnusableError("invalid_number", f"checksum is {shown(checksum)}, not a CRC-32")
    return 0 if math.isnan(value) else int(value) % 2**32


def book_column(given: list[Any]) -> BookUpdates | None:
    """From what each row has beside its plain fields."""
    rows = [row for row, each in enumerate(given) if type(each) is Update]
    if not rows:
        return None
    updates = np.zeros(len(given), UPDATE)
    updates[rows] = [given[row].header for row in rows]
    levels = [level for row in rows for level in given[row].levels]
    return BookUpdates.of(updates, np.array(levels, LEVEL))


def own_rule(fetched: bool, style: str | None, depth: int) -> BookRule:
    """The rule for a message of ours with these details."""
    paths = ("bids", "asks", "seq", "previous_seq", *(["checksum"] if style else []))
    keys: dict[str, Any] = {name: name for name in ("symbol", "ts", "venue")}
    keys |= {name: f"book.{name}" for name in paths} | {"snapshot": {"book.snapshot": True}}
    details = {"fetched": fetched, "checksum_style": style, "depths": [depth] if depth else []}
    return BookRule.model_validate(keys | details)


def own_details(book: dict[str, Any]) -> tuple[bool, str | None, int]:
    style, depth = book.get("checksum_style"), book.get("depth", 0)
    if style not in CHECKSUM_STYLES or type(depth) is not int or not 0 <= depth <= MOST_BOOK_DEPTH:
        problem = f"the book has the checksum_style {shown(style)} and the depth {shown(depth)}"
        raise UnusableError("unknown_message", problem)
    return book.get("fetched") is True, style, depth


def own_book(books: BookUpdates, row: int) -> dict[str, Any]:
    """The `book` of our own message."""
    start, count, depth, kind, style, seq, previous, checksum = books.updates[row].tolist()
    sides: tuple[list[Any], list[Any]] = [], []
    for price, size, price_places, size_places, side in books.levels[
        start : start + count
    ].tolist():
        sides[side].append([_written(price, price_places), _written(size, size_places)])
    details = {
        "snapshot": kind != DELTA or None,
        "fetched": kind == FETCHED or None,
        "depth": depth or None,
        "seq": None if seq == ABSENT else seq,
        "previous_seq": None if previous == ABSENT else previous,
        "checksum": checksum or None,
        "checksum_style": CHECKSUM_STYLES[style],
    }
    stated = {name: value for name, value in details.items() if value is not None}
    return stated | {"bids": sides[BIDS], "asks": sides[ASKS]}


def _written(value: float, places: int) -> str | float:
    return value if places < 0 else f"{Decimal(repr(value)):.{places}f}"
