"""Mappings: TOML files that say where the fields of a tick stand in a feed's JSON."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .errors import InputError
from .limits import MOST_BOOK_DEPTH
from .loading import read_toml
from .section import Section, suggestion, validated

MAPPINGS = Path(__file__).with_name("mappings")


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _dotted(table: object) -> object:
    """TOML makes nested tables of `data.type = "trade"`, which we want back as one path."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, object] = {}
    for key, value in table.items():
        inner = _dotted(value)
        if isinstance(inner, dict):
            flat |= {f"{key}.{path}": wanted for path, wanted in inner.items()}
        else:
            flat[key] = value
    return flat


Paths = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], BeforeValidator(_listed)]
Values = Annotated[tuple[bool | int | str, ...], BeforeValidator(_listed)]
Conditions = Annotated[dict[str, Values], BeforeValidator(_dotted)]
Decimals = Annotated[int, Field(ge=0, le=18)]
SkipReason = Literal[
    "heartbeat", "reply", "book", "open_bar", "statistics", "status", "correction", "other"
]


class MessageRule(Section):
    when: Conditions = Field(default_factory=dict)
    """The messages that this rule takes: paths, and the values that they must have. A list gives
    alternatives. Text is a shell-style pattern, and `"*"` fits any value but null."""
    has: Paths = ()
    """Keys that the message must have, even if they are null."""


class SkipRule(MessageRule):
    reason: SkipReason = "other"
    """What these messages are counted as."""


class UnwrapRule(MessageRule):
    path: str
    """The path of the message inside the envelope. That message meets the rules afresh."""


class NamingRule(MessageRule):
    id: str
    """The path of the number or code by which later messages refer to an instrument."""
    symbol: str
    """The path of the symbol that takes its place from then on."""


class ReadingRule(MessageRule):
    each: str | None = None
    """The path of an array whose entries are each read. `events.*.trades` joins nested arrays.
    Ticks that run newest first are reversed."""
    where: Conditions = Field(default_factory=dict)
    """Like `when`, but tested on each entry. Entries that fail are left out."""
    symbol: Paths = ()
    """The path of the symbol."""
    symbol_prefix: str = ""
    """Text to take off the start of the symbol. A `*` in it stands for as little as will do."""
    symbol_suffix: str = ""
    """Text to take off its end."""
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    """The unit of an epoch. Unset, it is told by its size."""
    venue: Paths = ()
    """The path of the venue."""


class TickRule(ReadingRule):
    kind: Literal["trade", "echo", "ticker", "bar"] = "trade"
    """What `price` is: a trade's; a trade's that the feed's main stream of trades reports too; the
    last trade's, which a ticker repeats; or the close of a bar that is stamped with its start. Of
    those that a symbol has, the first in this order is judged."""
    ts: Annotated[Paths, Field(min_length=1)]
    """The path of the time."""
    price: Paths = ()
    """The path of the price. A rule needs `price`, `bid` or `ask`."""
    open: Paths = ()
    """The path of a bar's first price."""
    high: Paths = ()
    """The path of its highest price."""
    low: Paths = ()
    """The path of its lowest price."""
    bid: Paths = ()
    """The path of the best bid."""
    ask: Paths = ()
    """The path of the best ask."""
    empty_side: Literal["zero", "missing"] | None = None
    """How the feed says that there is no bid or no ask: by a 0, or by a side that is missing or 0.
    Unset, such a side is unchanged."""
    price_decimals: Decimals = 0
    """Decimal places of fixed-point prices: with 4, 1674200 is 167.42. A string with a point in it
    is taken as it is, and 2⁶³-1 means no value."""
    size: Paths = ()
    """The path of the size."""
    size_decimals: Decimals = 0
    """Decimal places of fixed-point sizes, read like `price_decimals`."""
    side: Paths = ()
    """The path of the taker's side."""
    buy: Values = ()
    """The values of `side` that mean a buy, if they are not `buy`, `b` or `1` in any case."""
    sell: Values = ()
    """The values of `side` that mean a sale, if they are not `sell`, `s` or `-1` in any case."""
    condition: Paths = ()
    """The path of the sale condition."""
    seq: Paths = ()
    """The path of a number that rises by one with each tick of the symbol."""
    trade_id: Paths = ()
    """The path of the trade's id, a number or text, by which it is counted once."""
    marks: Paths = ()
    """The path of words as in the tickwatch format's `marks`."""
    unjudged: Conditions = Field(default_factory=dict)
    """Prints that are no market price: paths from the entry, and values of which any one is enough.
    If a path leads to an array, each of its values is tried."""
    snapshot: Conditions = Field(default_factory=dict)
    """Like `unjudged`, for past trades that are sent on connecting. They may repeat known ones."""

    @model_validator(mode="after")
    def _needs_a_price(self) -> Self:
        if not (self.price or self.bid or self.ask):
            raise ValueError("give the path of `price`, or of `bid` and `ask`")
        return self


class BookRule(ReadingRule):
    unless: Conditions = Field(default_factory=dict)
    """Like `when`, for messages to leave to other rules. Any one of these is enough."""
    ts: Paths = ()
    """The path of the time. A snapshot may have none."""
    snapshot: bool | Conditions = False
    """`true` if every message holds the whole book; or paths from the entry and values, of which
    any one says so. Other messages are deltas, which give levels' new sizes; 0 removes a level."""
    fetched: bool = False
    """The messages are snapshots from outside the stream of deltas, which may have overtaken
    them. `seq` puts them in their place."""
    bids: Paths = ()
    """The path of the bids: an array of levels, or an object of sizes by price."""
    asks: Paths = ()
    """The path of the asks."""
    changes: Paths = ()
    """The path of an array of levels of both sides, which `side` tells apart. With `side` and
    without this, the entry is itself one level."""
    price: str = "0"
    """The path of the price within a level."""
    size: str = "1"
    """The path of the size within a level."""
    side: Paths = ()
    """The path of the side within a level."""
    buy: Values = ()
    """The values of `side` that mean a bid, if they are not `buy`, `b` or `1` in any case."""
    sell: Values = ()
    """The values of `side` that mean an ask, if they are not `sell`, `s` or `-1` in any case."""
    seq: Paths = ()
    """The path of a rising number for the message, or for the last of its changes."""
    previous_seq: Paths = ()
    """The path of the previous message's `seq`, by which a lost one is noticed."""
    first_seq: Paths = ()
    """Failing that, the path of a number that is one above it. Give the path of `seq` if that
    counts by one."""
    checksum: Paths = ()
    """The path of the CRC-32 of the book's top after this message; 0 is none."""
    checksum_style: Literal["okx", "kraken"] | None = None
    """Whose recipe the checksum follows."""
    depths: tuple[Annotated[int, Field(ge=1, le=MOST_BOOK_DEPTH)], ...] = ()
    """The depths that can be subscribed to, if the feed does not remove a level that is pushed
    beyond it. A snapshot with one of these lengths sets the book's."""

    @model_validator(mode="after")
    def _needs_levels(self) -> Self:
        if bool(self.bids or self.asks) == bool(self.side) or (self.changes and not self.side):
            raise ValueError("give the paths of `bids` and `asks`, or else of each level's `side`")
        if not (self.ts or self.snapshot is True or self.fetched):
            raise ValueError("give the path of `ts`; only snapshots can do without")
        if bool(self.checksum) != bool(self.checksum_style):
            raise ValueError("`checksum` and `checksum_style` go together")
        return self


class FeedMapping(Section):
    unwrap: tuple[UnwrapRule, ...] = ()
    """Rules that take a message out of its envelope. They are tried first."""
    ticks: tuple[TickRule, ...] = ()
    """Rules that read ticks. The first whose `when` holds takes the message."""
    books: tuple[BookRule, ...] = ()
    """Rules that read snapshots and deltas of level-2 order books, tried next."""
    names: tuple[NamingRule, ...] = ()
    """Rules for messages that give an instrument's id its symbol."""
    skip: tuple[SkipRule, ...] = ()
    """Rules for messages that hold no ticks, tried last. One without `when` skips all the rest."""

    @model_validator(mode="after")
    def _reads_something(self) -> Self:
        if not (self.ticks or self.books):
            raise ValueError("give at least one [[ticks]] or [[books]] rule")
        return self


def built_in_names() -> list[str]:
    return sorted(path.stem for path in MAPPINGS.glob("*.toml"))


def load_mapping(name: str) -> FeedMapping:
    """A built-in mapping by its name, or the user's by its path."""
    path = MAPPINGS / f"{name}.toml" if name in built_in_names() else Path(name)
    if not path.suffix and not path.exists():
        advice = suggestion(name, built_in_names())
        raise InputError(f"mapping {name!r} is neither a file nor built in; {advice}")
    return validated(FeedMapping, read_toml(path), f"mapping ({name})")
