"""An alert on its way from the topic to a reader."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Self
from urllib.parse import quote

import orjson
from pydantic import TypeAdapter, ValidationError

from ..alert import Alert


@cache
def _alert_type() -> TypeAdapter[Alert]:
    return TypeAdapter(Alert)


@dataclass(frozen=True)
class Entry:
    alert: Alert
    body: bytes  # the record on one line, with any fields that this version does not know
    partition: int
    offset: int
    raised: float  # Kafka's timestamp, in seconds
    first_offset: int  # where the incident's records begin
    recalled: bool = False  # dealt with before a restart, and read again for its state alone
    console: str = ""  # its address, if there are to be links

    @property
    def link(self) -> str:
        return self.console and f"{self.console}/#incident/{quote(self.alert.incident, safe='')}"

    @classmethod
    def parse(
        cls, value: bytes, partition: int, offset: int, raised: float, recalled: bool = False
    ) -> Self:
        """Anyone may write to a topic, so the types are checked. Raises ValueError."""
        try:
            alert = _alert_type().validate_json(value)
        except ValidationError as error:
            problem = error.errors()[0]
            raise ValueError(": ".join([*map(str, problem["loc"]), problem["msg"]])) from None
        event_seconds(alert.ts), event_seconds(alert.started)
        body = orjson.dumps(orjson.loads(value))
        return cls(alert, body, partition, offset, raised, offset, recalled)


def event_seconds(timestamp: str) -> float:
    return datetime.fromisoformat(timestamp).timestamp()


def printable(text: str) -> str:
    """Feed text with its control characters spelled out, so that it cannot steer a screen."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def state_of(alert: Alert) -> str:
    """Such as "open" or "resolved, reverted"."""
    return f"{alert.status}, {alert.outcome}" if alert.outcome else alert.status
