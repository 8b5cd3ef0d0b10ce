"""Control records. docs/reference/console.md describes the same fields to other languages."""

import re
import secrets
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from ...config.errors import InputError
from ...config.watches import matches
from ..alert import Alert, nanoseconds_of, timestamp

SCHEMA = 1
CONTROL = "control"  # the topic is GROUP.control
LONGEST_TEXT = 2000


def _in_utc(text: str) -> str:
    """Our own times keep their nanoseconds, which `datetime` would cut."""
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None or not 1678 < moment.year < 2262:
        raise ValueError("write a time like 2026-03-02T14:30:00Z")
    if text.endswith("Z") and text[19:20] == "." and text[20:-1].isdigit() and len(text) <= 30:
        return text
    whole = int(moment.astimezone(UTC).replace(microsecond=0).timestamp())
    return timestamp(whole * 10**9 + moment.microsecond * 1000)


Time = Annotated[str, AfterValidator(_in_utc)]
Name = Annotated[str, Field(min_length=1, max_length=256)]
Text = Annotated[str, Field(max_length=LONGEST_TEXT)]
Size = Annotated[float, Field(ge=0)]


def seconds_of(text: str) -> float:
    return nanoseconds_of(text) / 1e9


def now() -> str:
    return timestamp(time.time_ns() // 10**6 * 10**6)


class _Part(BaseModel):
    """Fields that a later version adds are passed over."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class _Record(_Part):
    id: Name
    by: Name
    at: Time

    @classmethod
    def new(cls, by: str, **fields: Any) -> Self:
        try:
            return cls(id=secrets.token_hex(8), by=by, at=now(), **fields)
        except ValidationError as error:
            raise InputError(_problem(error)) from None

    def to_dict(self) -> dict[str, Any]:
        return {"schema": SCHEMA, **self.model_dump(mode="json", exclude_none=True)}

    def to_json(self) -> bytes:
        return orjson.dumps(self.to_dict())


class Acknowledgement(_Record):
    type: Literal["acknowledge"] = "acknowledge"
    incident: Name
    severity: Literal["warning", "critical"] = "warning"  # at that moment
    text: Text | None = None


class Comment(_Record):
    type: Literal["comment"] = "comment"
    incident: Name
    text: Annotated[Text, Field(min_length=1)]


class Peak(_Part):
    """The most that an incident reached as one kind."""

    kind: Name
    strength: Size
    materiality: Size | None = None


class Event(_Part):
    """What was judged, so that a verdict is of use without the alerts topic."""

    symbol: Name
    kind: Name
    severity: Literal["warning", "critical"] = "warning"
    started: Time
    ts: Time  # of its last alert before the resolution
    ended: Time  # or the feed's time at the verdict, if it was still open
    peaks: Annotated[tuple[Peak, ...], Field(min_length=1, max_length=64)]

    @classmethod
    def of(cls, alerts: Sequence[Alert], feed_time: int | None = None) -> Self:
        """From an incident's records, oldest first."""
        told = [each for each in alerts if each.status != "resolved"] or alerts
        last = alerts[-1]
        sizes = [(each.kind, each.strength, each.materiality) for each in alerts]
        for seen in last.evidence or ():
            sizes.append((seen["kind"], seen["strength"], seen.get("materiality")))
        peaks = [
            Peak(
                kind=kind,
                strength=max(each[1] for each in sizes if each[0] == kind),
                materiality=max((m for k, _, m in sizes if k == kind and m), default=None),
            )
            for kind in dict.fromkeys(each.kind for each in alerts)
        ]
        ongoing = last.status != "resolved" and feed_time
        return cls(
            symbol=last.symbol,
            kind=last.kind,
            severity=last.severity,
            started=last.started,
            ts=told[-1].ts,
            ended=timestamp(max(nanoseconds_of(last.ts), feed_time or 0)) if ongoing else last.ts,
            peaks=tuple(peaks),
        )


class Verdict(_Record):
    type: Literal["verdict"] = "verdict"
    incident: Name
    verdict: Literal["real", "false_alarm"]
    event: Event
    text: Text | None = None


class Mute(_Record):
    """It covers the alerts that fit every field that it has."""

    type: Literal["mute"] = "mute"
    symbol: Name | None = None
    venue: Name | None = None
    kind: Name | None = None
    until: Time
    text: Text | None = None

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.symbol or self.venue or self.kind):
            raise ValueError("a mute needs a symbol, a venue or a kind")
        return self

    def fits(self, symbol: str, venue: str | None, kind: str) -> bool:
        # The name "*" is the whole feed's, and a symbol may have brackets of its own.
        named = not self.symbol or self.symbol == symbol or matches(symbol, [self.symbol])
        placed = not self.venue or self.venue.casefold() == (venue or "").casefold()
        return named and placed and self.kind in (None, kind)

    def is_about(self, alert: Alert) -> bool:
        return self.fits(alert.symbol, alert.venue, alert.kind)


class Undo(_Record):
    type: Literal["undo"] = "undo"
    record: Name
    text: Text | None = None


class Tuning(_Record):
    """Without `settings`, each worker goes back to its own."""

    type: Literal["settings"] = "settings"
    settings: dict[str, Any] | None = None
    changes: tuple[str, ...] = ()
    text: Text | None = None


Record = Acknowledgement | Comment | Verdict | Mute | Undo | Tuning
_ANY = TypeAdapter[Record](
    Annotated[Record, Field(discriminator="type")], config=ConfigDict(defer_build=True)
)


def read_record(text: bytes | str) -> Record:
    """Raises ValueError."""
    fields = orjson.loads(text)
    if not isinstance(fields, dict) or not isinstance(fields.get("schema"), int):
        raise ValueError("a control record is a JSON object with a `schema`")
    if fields["schema"] > SCHEMA:
        raise ValueError(f"its schema {fields['schema']} is newer than this version of tickwatch")
    try:
        return _ANY.validate_python(fields)
    except ValidationError as error:
        raise ValueError(_problem(error)) from None


def read_records(path: Path) -> list[Record]:
    """A file with a record a line, as `tickwatch audit` writes."""
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    records = []
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        try:
            records += [read_record(line)] if line.strip() else []
        except ValueError as error:
            raise InputError(
                f"{path}, line {number}: {error}; it should hold the JSON of `tickwatch audit`"
            ) from None
    return records


def _problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    where = ".".join(map(str, problem["loc"]))
    return f"{where}: " * bool(where) + problem["msg"].removeprefix("Value error, ")
