"""Dates and time zones in their usual spellings."""

import re
from datetime import UTC, date, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

EPOCH_DAY = date(1970, 1, 1).toordinal()
YEARS = range(1700, 2261)  # what nanoseconds in 64 bits can hold

MONTH_NAMES = (
    "january januar janvier enero ene janeiro gennaio gen",
    "february februar février fév févr febrero fevereiro fev febbraio",
    "march märz mär mrz mars marzo março",
    "april avril avr abril abr aprile",
    "may mai mayo maio maggio mag",
    "june juni juin junio junho giugno giu",
    "july juli juillet juil julio julho luglio lug",
    "august août agosto ago",
    "september sept septembre septiembre setembro set settembre",
    "october oktober okt octobre octubre outubro out ottobre ott",
    "november novembre noviembre novembro",
    "december dezember dez décembre déc diciembre dic dezembro dicembre",
)
MONTHS = {
    name: month
    for month, names in enumerate(MONTH_NAMES, 1)
    for name in (names[:3], *names.split())
}
WEEKDAY = re.compile(r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b")
NUMERIC_DATE = re.compile(
    r"(\d{1,4})(?:[-/. 年] ?)(\d{1,2})(?:[-/. 月] ?)(\d{1,4})[.日]?", re.ASCII
)
OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d{1,2}):?([0-5]\d)?(?: UTC)?", re.ASCII)

# CST, IST and BST each stand for several zones, so they are left to the user's setting.
AMBIGUOUS_ZONES = ("CST", "IST", "BST")
HOURS_EAST = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3},
    **{"MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
REGIONS = {"ET": "America/New_York", "CT": "America/Chicago", "PT": "America/Los_Angeles"}
_zone_names = lru_cache(available_timezones)


def unordered_parts(text: str) -> tuple[int, int, int] | None:
    """The three numbers of a date that does not show which of them is the day."""
    text = WEEKDAY.sub("", text.lower()).strip(" ,")
    if re.fullmatch(r"\d{6}", text, re.ASCII):
        return int(text[:2]), int(text[2:4]), int(text[4:])
    match = NUMERIC_DATE.fullmatch(text)
    if not match or len(match[1]) > 2 or len(match[3]) not in (2, 4):
        return None
    return int(match[1]), int(match[2]), int(match[3])


@lru_cache(maxsize=4096)
def day_number(text: str, order: str | None) -> int | None:
    """Days since 1970, or None if this is no date or needs an `order` that is not given."""
    if parts := unordered_parts(text):
        if order is None:
            return None
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        return _day(year, month, day)
    text = WEEKDAY.sub("", text.lower()).strip(" ,")
    match = NUMERIC_DATE.fullmatch(text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text, re.ASCII)
    if match:
        return _day(*map(int, match.groups())) if len(match[1]) == 4 else None
    if match := re.fullmatch(r"(\d{4})[-/m](\d\d)", text, re.ASCII):
        return _day(int(match[1]), int(match[2]), 1)
    return _named_month(text, order)


def _named_month(text: str, order: str | None) -> int | None:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bde\b", "", text)
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"[0-9]+", text)
    if len(words) != 1 or words[0] not in MONTHS or not 0 < len(numbers) < 3:
        return None
    if len(numbers) == 1:
        return _day(int(numbers[0]), MONTHS[words[0]], 1) if len(numbers[0]) == 4 else None
    if len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4):
        numbers.reverse()
    return _day(int(numbers[1]), MONTHS[words[0]], int(numbers[0]))


def _day(year: int, month: int, day: int) -> int | None:
    if year < 100:
        year += 1900 if year >= 69 else 2000
    try:
        return date(year, month, day).toordinal() - EPOCH_DAY if year in YEARS else None
    except (ValueError, OverflowError):
        return None


@lru_cache(maxsize=256)
def zone_named(text: str) -> tzinfo | None:
    """The zone written after a time: an offset, an abbreviation or a name like Europe/Paris."""
    if text.upper() in HOURS_EAST:
        hours = HOURS_EAST[text.upper()]
        return timezone(timedelta(hours=hours)) if hours else UTC
    if match := OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset) if int(match[2]) < 24 else None
    name = REGIONS.get(text, text)
    return ZoneInfo(name) if "/" in name and name in _zone_names() else None
