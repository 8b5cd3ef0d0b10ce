"""Ticks as columns: what decoders produce and shards consume."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..config.feed import BAR_FIELDS
from .book_updates import BookUpdates, joined_updates

Name = TypeVar("Name")
Rows = slice | NDArray[Any]

SECOND = 10**9
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND

ABSENT = -1
"""The code of a missing label, and the value of a missing `seq`."""

# The bits of `Ticks.marks`, by which a feed says what a row is.
UNJUDGED = 1  # no market price: a placeholder, a block trade, a late report
SNAPSHOT = 2  # from the past, as sent on connecting, so perhaps known already
ECHO = 4  # a trade that the feed's main stream of trades reports too
TICKER = 8  # the price is the last trade's, which need not be a new one
BAR = 16  # stamped with its start
NO_BID, NO_ASK = 32, 64  # that side of the book is empty
MARK_WORDS = ("unjudged", "snapshot", "echo", "ticker", "bar", "no_bid", "no_ask")
"""Their names in messages and files, lowest bit first."""
FROM_BOOK = 128  # within a shard: the row was a book message


@dataclass(frozen=True)
class Labels(Generic[Name]):
    """A column of repeated names, as codes into a list.

    A producer should pass the same list with each batch and only append to it: consumers then
    look each name up once, not once a batch. It may start a new list at any time.
    """

    codes: NDArray[np.int32]
    names: Sequence[Name]

    def __getitem__(self, rows: Rows) -> "Labels[Name]":
        return Labels(self.codes[rows], self.names)

    def at(self, row: int) -> Name | None:
        code = int(self.codes[row])
        return None if code == ABSENT else self.names[code]

    def tolist(self) -> list[Name | None]:
        return [None if code == ABSENT else self.names[code] for code in self.codes.tolist()]


def labels(column: Sequence[Name | None]) -> Labels[Name]:
    """Encode a plain column, in which None is a missing label."""
    known: dict[Name, int] = {}
    codes = [ABSENT if name is None else known.setdefault(name, len(known)) for name in column]
    return Labels(np.array(codes, np.int32), list(known))


@dataclass(frozen=True)
class Origin:
    """A file or a partition, and the word for a position in it."""

    place: Mapping[str, str | int]  # {"file": ...} or {"topic": ..., "partition": ...}
    unit: str  # "line", "row" or "offset"


@dataclass(frozen=True)
class Ticks:
    """A batch of ticks in arrival order. Arrays are contiguous and writable; NaN is missing.

    A row with a `price` is a trade or a bar, and may carry the quote of its moment. A row
    without one is a quote; the shard works out its mid. A side that is 0 or NaN is unchanged,
    unless the row is marked NO_BID or NO_ASK. A row may also be a message about an order book,
    and then has no price, bid or ask. `bars` and `books` may be None if no row needs them.
    """

    symbol: Labels[str]
    time: NDArray[np.int64]  # nanoseconds since 1970, UTC
    price: NDArray[np.float64]
    bid: NDArray[np.float64]
    ask: NDArray[np.float64]
    size: NDArray[np.float64]
    side: NDArray[np.int8]  # 1 buy, -1 sell, 0 unknown
    seq: NDArray[np.int64]
    venue: Labels[str]
    condition: Labels[str]
    origin: Labels[Origin]
    position: NDArray[np.int64]
    trade_id: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))  # 0 is none
    marks: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(0, np.uint8))
    bars: NDArray[np.float64] | None = None  # open, high and low for each row
    books: BookUpdates | None = None

    def __post_init__(self) -> None:
        for name in ("trade_id", "marks"):
            if not len(column := getattr(self, name)):
                object.__setattr__(self, name, np.zeros(len(self.time), column.dtype))

    @classmethod
    def of(
        cls,
        symbol: Labels[str] | Sequence[str] | str,
        time: ArrayLike,
        *,
        price: ArrayLike = np.nan,
        bid: ArrayLike = np.nan,
        ask: ArrayLike = np.nan,
        size: ArrayLike = np.nan,
        side: ArrayLike = 0,
        seq: ArrayLike = ABSENT,
        venue: Labels[str] | None = None,
        condition: Labels[str] | None = None,
        origin: Origin | None = None,
        position: ArrayLike | None = None,
        trade_id: ArrayLike = 0,
        marks: ArrayLike = 0,
        open: ArrayLike | None = None,
        high: ArrayLike | None = None,
        low: ArrayLike | None = None,
    ) -> Self:
        """Build a batch from the columns at hand. A single value fills its whole column."""
        count = len(np.asarray(time))

        def column(values: ArrayLike, dtype: type[np.generic]) -> NDArray[Any]:
            if np.ndim(values) == 0:
                return np.full(count, values, dtype)
            array = np.require(values, dtype, ["C", "W", "A", "E"])
            if array.shape != (count,):
                raise ValueError(f"a column has shape {array.shape}, but there are {count} times")
            return array

        if isinstance(symbol, str):
            symbol = Labels(column(0, np.int32), [symbol])
        elif not isinstance(symbol, Labels):
            symbol = labels(symbol)
        missing: Labels[Any] = Labels(column(ABSENT, np.int32), ())
        bars = None
        if not (open is None and high is None and low is None):
            given = (np.nan if values is None else values for values in (open, high, low))
            bars = np.column_stack([column(values, np.float64) for values in given])
        return cls(
            symbol=Labels(column(symbol.codes, np.int32), symbol.names),
            time=column(time, np.int64),
            price=column(price, np.float64),
            bid=column(bid, np.float64),
            ask=column(ask, np.float64),
            size=column(size, np.float64),
            side=column(side, np.int8),
            seq=column(seq, np.int64),
            venue=venue or missing,
            condition=condition or missing,
            origin=Labels(column(0, np.int32), (origin,)) if origin else missing,
            position=column(np.arange(count) if position is None else position, np.int64),
            trade_id=column(trade_id, np.int64),
            marks=column(marks, np.uint8),
            bars=bars,
        )

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Rows) -> Self:
        columns = (getattr(self, column.name) for column in fields(self))
        chosen: list[Any] = [None if column is None else column[rows] for column in columns]
        return type(self)(*chosen)

    def column(self, name: str) -> Any:
        """A column by the name of its field in messages and files."""
        if name not in BAR_FIELDS:
            return getattr(self, name)
        if self.bars is None:
            return np.full(len(self), np.nan)
        return self.bars[:, BAR_FIELDS.index(name)]

    def without_books(self) -> Self:
        return self if self.books is None else replace(self, books=None)[~self.books.present]

    @property
    def are_plain(self) -> bool:
        """Whether no row has a number, an id or a mark, by which it could be found not to count."""
        return not len(self) or not (self.seq.max() >= 0 or self.marks.max() or self.trade_id.max())

    def source(self, row: int) -> dict[str, str | int]:
        """Where a row came from, as an alert gives it."""
        origin = self.origin.at(row)
        return {**origin.place, origin.unit: int(self.position[row])} if origin else {}


@dataclass(frozen=True)
class Reject:
    """A message, row or tick that was not used."""

    position: int
    reason: str  # one of a few fixed words, fit for a metric's label
    detail: str


def concatenate(batches: Iterable[Ticks]) -> Ticks:
    """Several batches as one."""
    batches = list(batches)
    if len(batches) <= 1:
        return batches[0] if batches else Ticks.of([], [])
    columns: list[Any] = []
    for column in fields(Ticks):
        parts = [getattr(batch, column.name) for batch in batches]
        if all(part is None for part in parts):
            columns.append(None)
        elif column.name == "bars":
            columns.append(np.concatenate([bars_of(batch) for batch in batches]))
        elif column.name == "books":
            columns.append(joined_updates(parts, [len(batch) for batch in batches]))
        elif isinstance(parts[0], Labels):
            columns.append(_joined(parts))
        else:
            columns.append(np.concatenate(parts))
    return Ticks(*columns)


def bars_of(ticks: Ticks) -> NDArray[np.float64]:
    return np.full((len(ticks), len(BAR_FIELDS)), np.nan) if ticks.bars is None else ticks.bars


def _joined(parts: list[Labels[Any]]) -> Labels[Any]:
    lists = {id(part.names): part.names for part in parts if len(part.names)}
    if len(lists) <= 1:
        shared = next(iter(lists.values()), parts[0].names)
        return Labels(np.concatenate([part.codes for part in parts]), shared)
    codes: dict[Any, tuple[int, Any]] = {}
    recoded = []
    for part in parts:
        used, places = np.unique(part.codes, return_inverse=True)
        new = []
        for code in used.tolist():
            name = None if code == ABSENT else part.names[code]
            key = name if isinstance(name, str) else id(name)  # an Origin cannot be hashed
            new.append(ABSENT if name is None else codes.setdefault(key, (len(codes), name))[0])
        recoded.append(np.array(new, np.int32)[places])
    return Labels(np.concatenate(recoded), [name for _, name in codes.values()])
