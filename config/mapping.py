"""Mappings: TOML files that say where the fields of a tick stand in a feed's JSON."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .errors import InputError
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


class TickRule(MessageRule):
    kind: Literal["trade", "echo", "ticker", "bar"] = "trade"
    """What `price` is: a trade's; a trade's that the feed's main stream of trades reports too; the
    last trade's, which a ticker repeats; or the close of a bar that is stamped with its start. Of
    those that a symbol has, the first in this order is judged."""
    each: str | None = None
    """The path of an array whose entries are ticks. `events.*.trades` joins nested arrays. Entries
    that run newest first are reversed."""
    where: Conditions = Field(default_factory=dict)
    """Like `when`, but tested on each entry. Entries that fail are left out."""
    symbol: Paths = ()
    """The path of the symbol."""
    symbol_prefix: str = ""
    """Text to take off the start of the symbol. A `*` in it stands for as little as will do."""
    symbol_suffix: str = ""
    """Text to take off its end."""
    ts: Annotated[Paths, Field(min_length=1)]
    """The path of the time."""
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    """The unit of an epoch. Unset, it is told by its size."""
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
    venue: Paths = ()
    """The path of the venue."""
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


class FeedMapping(Section):
    unwrap: tuple[UnwrapRule, ...] = ()
    """Rules that take a message out of its envelope. They are tried first."""
    ticks: Annotated[tuple[TickRule, ...], Field(min_length=1)]
    """Rules that read ticks. The first whose `when` holds takes the message."""
    names: tuple[NamingRule, ...] = ()
    """Rules for messages that give an instrument's id its symbol."""
    skip: tuple[SkipRule, ...] = ()
    """Rules for messages that hold no ticks, tried last. One without `when` skips all the rest."""


def built_in_names() -> list[str]:
    return sorted(path.stem for path in MAPPINGS.glob("*.toml"))


def load_mapping(name: str) -> FeedMapping:
    """A built-in mapping by its name, or the user's by its path."""
    path = MAPPINGS / f"{name}.toml" if name in built_in_names() else Path(name)
    if not path.suffix and not path.exists():
        advice = suggestion(name, built_in_names())
        raise InputError(f"mapping {name!r} is neither a file nor built in; {advice}")
    return validated(FeedMapping, read_toml(path), f"mapping ({name})")
