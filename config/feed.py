"""How messages and files are read."""

import codecs
import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr

from .section import Section, suggestion

TICK_FIELDS = ("symbol", "ts", "price", "bid", "ask", "size", "side", "venue", "condition", "seq")
COLUMN_FIELDS = (*TICK_FIELDS, "date")


def zone_of(name: str) -> tzinfo:
    """The zone for a name such as Europe/Paris, or for an offset such as -05:00."""
    if name.upper() == "UTC":
        return UTC
    if match := re.fullmatch(r"(?:UTC)?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        advice = suggestion(name, available_timezones())
        if not advice.startswith("did you mean"):
            advice = "write it like America/New_York or -05:00"
        raise ValueError(f"unknown time zone {name!r}; {advice}") from None


def _zone_name(name: str) -> str:
    zone_of(name)
    return name


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {name!r}; write it like cp1251 or utf-16") from None


def _columns(table: object) -> object:
    if not isinstance(table, dict):
        return table
    for field in table:
        if field not in COLUMN_FIELDS:
            raise ValueError(f"unknown field {field!r}; {suggestion(field, COLUMN_FIELDS)}")
    return {field: str(name) if type(name) is int else name for field, name in table.items()}


def _address(url: str) -> str:
    if "@" in url:  # the address appears in messages
        raise ValueError("give the user and password as their own settings, not in the URL")
    if not url.startswith(("http://", "https://")):
        raise ValueError("the URL must start with http:// or https://")
    return url


class SchemaRegistry(Section):
    url: Annotated[str, AfterValidator(_address)]
    user: str | None = None
    password: SecretStr | None = None
    ca_file: str | None = None


class FeedSettings(Section):
    """The `[feed]` table. Whatever is unset is worked out from the input."""

    mapping: str | None = None
    timezone: Annotated[str, AfterValidator(_zone_name)] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    symbol: Annotated[str, Field(min_length=1)] | None = None
    columns: Annotated[dict[str, str], BeforeValidator(_columns)] = Field(default_factory=dict)
    schema_registry: SchemaRegistry | None = None
