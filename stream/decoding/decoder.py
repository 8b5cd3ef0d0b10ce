"""Kafka messages in, ticks out."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

import numpy as np
import orjson

from ...config.settings import Settings
from ..ticks import ABSENT, Origin, Reject, Ticks, labels


class Message(Protocol):
    """The part of a Kafka record that decoding reads."""

    def value(self) -> Any: ...
    def key(self) -> Any: ...
    def timestamp(self) -> tuple[int, int]: ...
    def offset(self) -> int | None: ...


@dataclass(frozen=True)
class Decoded:
    ticks: Ticks
    rejects: list[Reject]
    skipped: int  # heartbeats, subscription replies and the like


def nanoseconds(time: Any) -> int:
    if isinstance(time, str):
        return round(datetime.fromisoformat(time).timestamp() * 1e6) * 1000
    return int(time * next((10**p for p in (9, 6, 3) if time < 10 ** (20 - p)), 1))


class Decoder:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def decode(self, messages: Sequence[Message], origin: Origin) -> Decoded:
        rows, rejects = [], []
        for message in messages:
            offset = message.offset() or 0
            try:
                tick = orjson.loads(message.value())
                numbers = [float(tick.get(n, "nan")) for n in ("price", "bid", "ask", "size")]
                rows.append(
                    (
                        str(tick["symbol"]),
                        nanoseconds(tick["ts"]),
                        *numbers,
                        {"buy": 1, "sell": -1}.get(tick.get("side"), 0),
                        tick.get("seq", ABSENT),
                        tick.get("venue"),
                        tick.get("condition"),
                        offset,
                    )
                )
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                rejects.append(Reject(offset, "invalid_json", repr(error)))
        c: list[Any] = list(zip(*rows, strict=True)) or [()] * 11
        ticks = Ticks.of(
            c[0],
            np.array(c[1], np.int64),
            price=c[2],
            bid=c[3],
            ask=c[4],
            size=c[5],
            side=c[6],
            seq=c[7],
            venue=labels(c[8]),
            condition=labels(c[9]),
            origin=origin,
            position=c[10],
        )
        return Decoded(ticks, rejects, 0)
