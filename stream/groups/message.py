"""What a shard tells a group: some closes, and how far it has come."""

import math
from dataclasses import dataclass, fields
from typing import Self

import orjson

VERSION = 1
MOST_CLOSES = 1000  # in one message, which keeps it well under a broker's limit

Close = tuple[str, int, float]
"""A symbol, the time of its last tick in a bar, and that tick's price."""


@dataclass(frozen=True)
class BarsMessage:
    group: str
    shard: int
    shards: int  # how many there are, so that a group knows for whom to wait
    closes: list[Close]
    complete: int | None = None  # the shard has sent every bar that ends by this time
    idle: bool = False  # it has had nothing to read since its message before
    presumed: int | None = None  # if idle: what `complete` would be, had its clock run on

    def to_json(self) -> bytes:
        return orjson.dumps({"version": VERSION, **vars(self)})

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        """Raises ValueError for anything that a shard of this version would not write."""
        try:
            record = orjson.loads(text)
            if record["version"] != VERSION:
                raise ValueError(f"its version is {record['version']!r}, not {VERSION}")
            closes = [(symbol, time, price) for symbol, time, price in record["closes"]]
            record["closes"] = closes
            message = cls(*(record[each.name] for each in fields(cls)))
            times = [time for time in (message.complete, message.presumed) if time is not None]
            numbers = [message.shard, message.shards, *times, *(close[1] for close in closes)]
            if not (
                all(isinstance(number, int) and abs(number) < 2**63 for number in numbers)
                and 0 <= message.shard < message.shards
                and isinstance(message.group, str)
                and all(isinstance(name, str) and math.isfinite(price) for name, _, price in closes)
            ):
                raise ValueError("a field is out of range")
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"not a message of bars: {error}") from None
        return message
