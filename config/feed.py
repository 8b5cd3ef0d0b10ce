"""How messages and files are read."""

import codecs
import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr

from .section import Section, suggestion

BAR_FIELDS = ("open", "high", "low")
TICK_FIELDS = (
    *("symbol", "ts", "price", "bid", "ask", "size", "side", "venue", "condition"),
    *("seq", "trade_id", "marks", *BAR_FIELDS),
)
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
    """The registry's address, starting with `http://` or `https://`."""
    user: str | None = None
    """The user name for basic authentication."""
    password: SecretStr | None = None
    """Its password. Set `TICKWATCH_FEED__SCHEMA_REGISTRY__PASSWORD` to keep it out of the file."""
    ca_file: str | None = None
    """A PEM file of the certificate authorities to trust."""


class ProtobufSettings(Section):
    descriptor_file: str
    """A file made by `protoc --include_imports --descriptor_set_out`."""
    message: str
    """The full name of the records' type, such as `market.Trade`."""


class FeedSettings(Section):
    """The `[feed]` table. Whatever is unset is worked out from the input."""

    mapping: str | None = None
    """The name of a built-in mapping, or the path of your own, for JSON of another shape."""
    timezone: Annotated[str, AfterValidator(_zone_name)] | None = None
    """The zone of times that name none, such as `America/New_York` or `-05:00`. Unset, they are
    UTC."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read a date like 03/04/2024."""
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    """The unit of epochs. Unset, it is told by their size."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, which settles how to read a number like 1,234."""
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """The encoding of text files, such as `cp1251` or `gbk`. A byte-order mark overrides it."""
    symbol: Annotated[str, Field(min_length=1)] | None = None
    """The symbol of files that name none. Unset, it is the file's name."""
    columns: Annotated[dict[str, str], BeforeValidator(_columns)] = Field(default_factory=dict)
    """The column of a field, by name or by number from 1: `{ price = "Adj Close" }`. If you give
    `date`, then `ts` is the time of day."""
    judge_all_prints: bool = False
    """Judge the prints that a mapping names as no market price too, such as block trades."""
    schema_registry: SchemaRegistry | None = None
    """Where the schemas of records in Confluent's wire format are kept."""
    protobuf: ProtobufSettings | None = None
    """The schema of Protobuf records, if no registry gives it."""
