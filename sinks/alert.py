"""The alert record. alert.schema.json describes the same fields to other languages."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, Self

import orjson

SCHEMA = 1
WHOLE_FEED = "*"
"""The symbol of an alert about every symbol of a shard."""

Status = Literal["open", "update", "resolved"]
Severity = Literal["warning", "critical"]
Outcome = Literal["reverted", "held"]
Sighting = Mapping[str, Any]
"""The most that one detector has seen of an incident, as one kind."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def timestamp(nanoseconds: int) -> str:
    """RFC 3339 in UTC, with as many groups of three decimals as the time needs."""
    seconds, fraction = divmod(int(nanoseconds), 1_000_000_000)
    decimals = f"{fraction:09d}".removesuffix("000").removesuffix("000")
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{decimals}Z"


def nanoseconds_of(text: str) -> int:
    """The time that `timestamp` wrote."""
    whole, _, fraction = text.removesuffix("Z").partition(".")
    seconds = round(datetime.fromisoformat(whole).replace(tzinfo=UTC).timestamp())
    return seconds * 1_000_000_000 + int(fraction.ljust(9, "0"))


@dataclass(frozen=True, kw_only=True)
class Alert:
    """One step in the life of an incident."""

    id: str
    incident: str
    status: Status
    symbol: str
    kind: str
    severity: Severity
    ts: str
    started: str
    observed: float | None
    expected: float | None
    strength: float
    p_value: float | None
    detectors: tuple[str, ...]
    summary: str
    source: Mapping[str, str | int] = field(default_factory=dict)
    outcome: Outcome | None = None
    group: str | None = None
    members: tuple[str, ...] | None = None
    count: int | None = None
    venue: str | None = None
    materiality: float | None = None
    evidence: tuple[Sighting, ...] | None = None

    def to_json(self) -> bytes:
        record = {"schema": SCHEMA, **vars(self)}
        for optional in ("outcome", "group", "members", "count", "materiality", "evidence"):
            if record[optional] is None:
                del record[optional]
        return orjson.dumps(record)

    @classmethod
    def from_json(cls, text: bytes | str) -> Self:
        """Read a record, passing over fields added by later versions. Raises ValueError."""
        record = orjson.loads(text)
        if not isinstance(record, dict):
            raise ValueError("an alert is a JSON object")
        known = {each.name: record[each.name] for each in fields(cls) if each.name in record}
        for name, value in known.items():
            if isinstance(value, list):
                known[name] = tuple(value)
        try:
            return cls(**known)
        except TypeError as error:
            raise ValueError(f"not an alert: {error}") from None
