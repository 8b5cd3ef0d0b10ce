"""Bounds on what a feed can make the monitor hold."""

from typing import Annotated

from pydantic import Field, PositiveInt

from .section import Duration, Section

MOST_BOOK_DEPTH = 10_000


class Limits(Section):
    message_bytes: PositiveInt = 1 << 20
    """A larger message, or line of a file, is rejected as `too_large`."""
    json_depth: PositiveInt = 32
    """A message that is nested deeper is rejected as `too_deep`."""
    symbol_bytes: PositiveInt = 128
    """A tick with a longer symbol, venue or condition is rejected as `name_too_long`."""
    symbols_per_shard: PositiveInt = 100_000
    """Once a partition has this many symbols, ticks of new ones are rejected as `symbol_limit`."""
    symbol_expiry: Duration = 35 * 86_400.0
    """A symbol that is idle for this much of the feed's time is forgotten. The default outlasts the
    gap between monthly bars. The check runs every 65,536 ticks."""
    venues_per_symbol: PositiveInt = 32
    """The ticks of a symbol's further venues are judged as if they named none."""
    venues_per_shard: PositiveInt = 1000
    """Likewise for the different venues of one partition."""
    book_depth: Annotated[int, Field(ge=25, le=MOST_BOOK_DEPTH)] = 1000
    """The best levels that are kept of each side of an order book, from 25 to 10,000. A book takes
    38 bytes of memory for each."""
    books_per_shard: PositiveInt = 2000
    """Once a partition has this many order books, messages about new ones are rejected as
    `book_limit`."""
