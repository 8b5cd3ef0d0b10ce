"""Numbers as people and spreadsheets write them, and what kind of thing a cell holds."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from .dates import unordered_parts
from .times import read_day, stamp_parts
from .values import PLAIN_NUMBER

EMPTY_WORDS = {
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    ".",
    "?",
    "null",
    "none",
    "nil",
    "na",
    "n/a",
    "\\n",
}
EMPTY_WORDS |= {"#n/a", "#n/a n/a", "<na>", "nat", "n.a.", "nd"}
MULTIPLIERS = {
    "K": 3,
    "k": 3,
    "M": 6,
    "m": 6,
    "Mio": 6,
    "mn": 6,
    "B": 9,
    "bn": 9,
    "Mrd": 9,
    "T": 12,
}
MULTIPLIERS |= {"万": 4, "亿": 8}
_CURRENCY = r"(?:(?:[A-Z]{1,2})?[$€£¥₹₩₽₺₪₫₿฿¢]|[A-Z]{3,4}|GBp|kr\.?|zł|Kč|Fr\.|Rs\.?|元|円|원)"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[+-])? ?{_CURRENCY}? ?(?P<late_sign>[+-])?"
    rf"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<exponent>[eE][+-]?[0-9]{{1,3}})?"
    rf" ?(?P<multiplier>{'|'.join(MULTIPLIERS)})? ?(?:{_CURRENCY}|%)?(?P<close>[)-])?"
)
# Whole digits in groups of three, or in the Indian way, and then perhaps a fraction.
GROUPED = {
    ".": r"(?:\d+|[1-9]\d{0,2}(?:[,' ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})(?:\.\d*)?|\.\d+",
    ",": r"(?:\d+|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d*)?|,\d+",
}
CLOCK = re.compile(r"\d{1,2}:\d\d(?::\d\d(?:[.,:]\d+)?)?(?: ?[AaPp][Mm])? ?(?:[A-Z]{1,4})?[-+:\d]*")
LONGEST_NUMBER = 100


def tidy(cell: str) -> str:
    """A cell without padding, stray quotes and typographic forms."""
    if not cell.isascii() and len(cell) < 1000:
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    cell = cell.strip(" \t\n\0\x1a\ufeff\u200e\u200f")
    if len(cell) > 1 and cell[-1] in "\"'" and cell.removeprefix("=")[0] == cell[-1]:
        return cell.removeprefix("=")[1:-1].strip()
    return cell


def is_empty(cell: str) -> bool:
    return cell.lower() in EMPTY_WORDS


def read_number(cell: str, mark: str) -> float | None:
    """The value of a tidy cell, given the decimal mark; None if it is no number."""
    if PLAIN_NUMBER.fullmatch(cell) and (mark == "." or "." not in cell):
        return float(cell)
    match = _DRESSED.fullmatch(cell) if len(cell) < LONGEST_NUMBER else None
    if not match or not re.fullmatch(GROUPED[mark], match["digits"]):
        return None
    if bool(match["open"]) != (match["close"] == ")") or re.match(r"[A-Z]{3,4}[-+\d]", cell):
        return None  # the second is a ticker such as DGS10, and no amount of a currency
    digits = re.sub(rf"[^0-9{mark}]", "", match["digits"]).replace(",", ".")
    power = int((match["exponent"] or "e0")[1:]) + MULTIPLIERS.get(match["multiplier"], 0)
    negative = match["close"] or "-" in (match["sign"], match["late_sign"])
    return float(f"{'-' if negative else ''}{digits}e{power}")


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def marks_shown(cells: Iterable[str]) -> tuple[int, int]:
    """How many cells can only have a decimal point, and how many only a decimal comma."""
    points = commas = 0
    for cell in cells:
        if "." in cell or "," in cell:
            with_point, with_comma = (read_number(cell, mark) is not None for mark in ".,")
            points += with_point and not with_comma
            commas += with_comma and not with_point
    return points, commas


def is_written_time(cell: str) -> bool:
    """Whether a cell is a date, with or without a clock time, in any order of day and month."""
    parts = stamp_parts(cell) if len(cell) >= 6 else None
    if not parts or (PLAIN_NUMBER.fullmatch(cell) and not re.fullmatch(r"(19|20)\d{6,15}", cell)):
        return False
    if int(parts["hour"] or 0) > 24 or int(parts["minute"] or 0) > 59:
        return False
    orders = ("dmy", "mdy", "ymd") if unordered_parts(parts["date"]) else (None,)
    return any(read_day(parts["date"], parts["rest"], order, True) for order in orders)


def is_likely_epoch(cell: str) -> bool:
    """Whether a number, in seconds or a smaller unit, lies between 1990 and 2049."""
    if len(cell) < 9 or len(cell) > 30 or not PLAIN_NUMBER.fullmatch(cell):
        return False
    return any(6.3e8 <= float(cell) / scale < 2.5e9 for scale in (1, 1e3, 1e6, 1e9))


def is_time(cell: str) -> bool:
    return is_likely_epoch(cell) or is_written_time(cell)
