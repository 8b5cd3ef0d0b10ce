"""Times as text or as epochs, to and from nanoseconds since 1970."""

import math
import re
from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.feed import FeedSettings, zone_of
from ..ticks import DAY, SECOND
from .dates import AMBIGUOUS_ZONES, day_number, unordered_parts, zone_named
from .values import PLAIN_NUMBER, UnusableError, shown

NANOSECONDS_PER = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
LATEST = 9_200_000_000 * SECOND
"""The year 2261. An epoch has the largest unit that keeps it below this."""
EPOCH_SIZES, EPOCH_SCALES = (9.2e9, 9.2e12, 9.2e15), tuple(NANOSECONDS_PER.values())
LONGEST_STAMP = 100
WHOLE_DAY = -1

# Tried in order. None may tell one digit from another: columns are matched by their shape.
_PATTERNS = (
    r"^(?P<date>.+?)[Tt ,_D-]+(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,9})\d*)?)?(?P<rest>.*)$",
    r"^(?P<date>\d{8}|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{6})[T _-](?P<hour>\d\d)[.-]?(?P<minute>\d\d)"
    r"(?:[.-]?(?P<second>\d\d)(?:[., ]?(?P<fraction>\d{1,9}))?)?(?P<rest>\D.*|)$",
    r"^(?P<date>\d{8})(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?(?P<fraction>\d{3})?(?P<rest>)$",
    r"^(?P<date>.+?)[T ](?P<hour>\d\d?)(?P<minute>)(?P<second>)(?P<fraction>)-?(?P<rest> ?[AP]M)$",
    r"^(?P<date>.+)(?P<hour>)(?P<minute>)(?P<second>)(?P<fraction>)(?P<rest>)$",
)
_STAMPS = [re.compile(pattern, re.ASCII) for pattern in _PATTERNS]


@dataclass(frozen=True)
class Day:
    """What the text around a clock time says."""

    number: int
    zone: tzinfo | None
    half: int  # 0 before noon and 12 after it on a twelve-hour clock; otherwise WHOLE_DAY


@lru_cache(maxsize=4096)
def read_day(text: str, rest: str, order: str | None, zone_is_set: bool) -> Day | None:
    """Read the date before a clock time, and the AM or PM, zone and year after it."""
    if len(text) + len(rest) > LONGEST_STAMP:
        return None
    rest = re.sub(r"(?<=\d) ?[\[(].*[\])]$", "", rest.strip())  # a zone's name after its offset
    half = WHOLE_DAY
    if match := re.match(r"([ap])\.? ?m\b\.? ?", rest, re.IGNORECASE):
        half, rest = 0 if match[1] in "aA" else 12, rest[match.end() :]
    if match := re.search(r"(?:^| )(\d{4})$", rest):
        text, rest = f"{text} {match[1]}", rest[: match.start()]
    zone = zone_named(rest) if rest else None
    if rest and zone is None and not (zone_is_set and rest in AMBIGUOUS_ZONES):
        return None
    number = day_number(text, order)
    return None if number is None else Day(number, zone, half)


def stamp_match(text: str) -> re.Match[str] | None:
    if len(text) <= LONGEST_STAMP:
        for pattern in _STAMPS:
            if match := pattern.match(text):
                return match
    return None


def stamp_parts(text: str) -> dict[str, str] | None:
    match = stamp_match(text)
    return match.groupdict("") if match else None


def time_advice(text: str) -> str:
    """Why a text is not a time, with the setting that would make it one."""
    parts = stamp_parts(text.strip()) or {"date": "", "rest": ""}
    if parts["rest"].endswith(AMBIGUOUS_ZONES):
        return f"the zone of {shown(text)} has several meanings; pass --timezone"
    if unordered_parts(parts["date"]):
        return f"the date {shown(text)} needs the right --date-order: dmy, mdy or ymd"
    return f"{shown(text)} is not a time"


def utc_offset(zone: tzinfo, local: int, fold: int = 0) -> int:
    """Nanoseconds by which the zone's clocks were ahead when they showed `local`."""
    moment = datetime(1970, 1, 1) + timedelta(seconds=local // SECOND)
    offset = zone.utcoffset(moment.replace(fold=fold)) or timedelta()
    return round(offset.total_seconds()) * SECOND


def epoch_scale(value: float) -> int:
    """Nanoseconds in one unit of an epoch, judged by its size."""
    return EPOCH_SCALES[bisect_right(EPOCH_SIZES, abs(value))]


def epoch_scales(values: NDArray[np.number], largest: int = SECOND) -> NDArray[np.int64]:
    steps = np.searchsorted(EPOCH_SIZES, np.abs(values.astype(np.float64)), "right")
    return np.asarray(np.minimum(np.array(EPOCH_SCALES)[steps], largest))


def time_of_day(hour: Any, minute: Any, second: Any, half: Any) -> tuple[Any, Any]:
    """Nanoseconds since midnight, and whether a clock can show this. For numbers or arrays."""
    twelve_hours = half != WHOLE_DAY
    sound = (hour <= 24 - 12 * twelve_hours) & (minute < 60) & (second <= 60)
    hour = hour + twelve_hours * (half - hour // 12 * 12)
    return (hour * 3600 + minute * 60 + second) * SECOND, sound


def rfc3339(times: NDArray[np.int64]) -> list[str]:
    """Times as text, with three, six or nine decimals as each one needs."""
    texts = np.datetime_as_string(times.view("datetime64[ns]")).tolist()
    return [text.removesuffix("000").removesuffix("000") + "Z" for text in texts]


def from_epoch(value: float, scale: int | None = None) -> int:
    """Fractions are kept to the microsecond, which is all that a float of seconds holds."""
    scale = scale or epoch_scale(value)
    if not (math.isfinite(value) and abs(value) < LATEST // scale):
        raise UnusableError("invalid_time", f"the time {shown(value)} is out of range")
    if type(value) is int or scale == 1:
        return int(value) * scale
    return round(value * (scale // 1000)) * 1000


class TimeReader:
    def __init__(self, feed: FeedSettings) -> None:
        self._zone = zone_of(feed.timezone) if feed.timezone else None
        self._order = feed.date_order
        self._scale = NANOSECONDS_PER.get(feed.time_unit or "")

    def read(self, value: Any, scale: int | None = None) -> int:
        if type(value) is str:
            text = value.strip()
            if len(text) > 30 or not PLAIN_NUMBER.fullmatch(text):
                return self.from_text(text)
            value = int(text) if text.lstrip("+-").isdigit() else float(text)
        if type(value) in (int, float):
            return from_epoch(value, scale or self._scale)
        if isinstance(value, date):  # from Avro
            return self.from_text(value.isoformat())
        raise UnusableError("invalid_time", f"{shown(value)} is not a time")

    def from_text(self, text: str) -> int:
        parts = stamp_parts(text)
        day = parts and read_day(parts["date"], parts["rest"], self._order, bool(self._zone))
        if parts and day:
            hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
            local, sound = time_of_day(hour, minute, second, day.half)
            if sound:
                local += day.number * DAY + int(parts["fraction"].ljust(9, "0"))
                zone = day.zone or self._zone or UTC
                return int(local if zone is UTC else local - utc_offset(zone, local))
        raise UnusableError("invalid_time", time_advice(text))
