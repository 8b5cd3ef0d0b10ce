"""Single numbers, sides and names, as feeds spell them."""

import math
import re
import unicodedata
import zlib
from decimal import Decimal
from typing import Any

from ...config.limits import Limits
from ..ticks import ABSENT, MARK_WORDS

PLAIN_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|inf|infinity)", re.ASCII | re.IGNORECASE
)
LARGEST_INTEGER = 2**63 - 1
FIRST_HASHED_ID, ID_LIMIT = 9 * 10**18, 91 * 10**17
SIDES = {"buy": 1, "b": 1, "buyer": 1, "1": 1, "sell": -1, "s": -1, "seller": -1, "-1": -1}


class UnusableError(Exception):
    """Why a message or a cell gives no tick."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason, self.detail = reason, detail


def shown(value: object) -> str:
    """Feed text for a message to the user: short, and with control characters escaped."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    text = repr(value[:80] if isinstance(value, str | bytes) else value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def number(value: Any, field: str, decimals: int = 0) -> float:
    """A JSON number or a number in a string; `decimals` places the point of a fixed-point one."""
    if value is None:
        return math.nan
    if type(value) is str and PLAIN_NUMBER.fullmatch(value.strip()):
        if not decimals or "." in value:
            return float(value)
        value = int(value) if value.isdigit() and len(value) < 40 else float(value)
    elif type(value) not in (float, int, Decimal):
        raise UnusableError("invalid_number", f"{field} is {shown(value)}, not a number")
    if not decimals:
        return float(value)
    # Fixed-point feeds have no NaN, and send the largest integer in its place.
    return math.nan if value == LARGEST_INTEGER else float(value / 10**decimals)


def sequence_number(value: Any) -> int:
    if value is None:
        return ABSENT
    if type(value) is not int:
        digits = str(value).strip().removesuffix(".0") if type(value) in (str, float) else ""
        if digits.isascii() and digits.isdigit() and len(digits) < 20:
            value = int(digits)
    if type(value) is not int or not 0 <= value <= LARGEST_INTEGER:
        raise UnusableError("invalid_number", f"seq is {shown(value)}, not a count")
    return value


def trade_id_of(value: Any) -> int:
    """A number stays one, since its order tells old from new. Other ids become checksums."""
    if type(value) is str and len(value) < 20 and value.isascii() and value.isdigit():
        value = int(value)
    if type(value) is int and 0 <= value < ID_LIMIT:
        return value
    if type(value) not in (str, int, float) or value == "":
        return 0
    return FIRST_HASHED_ID + zlib.crc32(str(value).encode(errors="replace"))


def marks_of(value: Any) -> int:
    """The bits for words such as "ticker no_bid". Unknown words mean nothing."""
    words = value.split(" ") if type(value) is str else ()
    return sum(1 << bit for bit, word in enumerate(MARK_WORDS) if word in words)


def mark_words(marks: int) -> str:
    return " ".join(word for bit, word in enumerate(MARK_WORDS) if marks >> bit & 1)


def side_of(value: Any) -> int:
    return SIDES.get(str(value).strip().lower(), 0) if type(value) in (str, int) else 0


def taker_side(buyer_is_maker: str) -> int:
    return {"true": -1, "1": -1, "false": 1, "0": 1}.get(buyer_is_maker.lower(), 0)


class Vocabulary:
    """The names seen in one column, each with a lasting code."""

    def __init__(self, field: str, limits: Limits) -> None:
        self._field = field
        self._limits = limits
        self.names: list[str] = []
        self.codes: dict[str, int] = {}

    def forget_if_full(self) -> None:
        """Call between batches, so that a feed of ever new names cannot fill the memory."""
        if len(self.names) > max(2 * self._limits.symbols_per_shard, 10_000):
            self.names, self.codes = [], {}

    def code(self, text: str) -> int:
        """The code of a name without its padding; ABSENT if nothing is left."""
        if (known := self.codes.get(text)) is not None:
            return known
        name, limit = text.strip().strip("\0").strip(), self._limits.symbol_bytes
        if len(name) <= 4 * limit:  # normalising a long run of accents takes quadratic time
            name = unicodedata.normalize("NFC", name)
        if (length := len(name.encode())) > limit:
            raise UnusableError(
                "name_too_long",
                f"the {self._field} has {length:,} bytes, and limits.symbol_bytes is {limit:,}",
            )
        if name and name not in self.codes:
            self.codes[name] = len(self.names)
            self.names.append(name)
        return self.codes.get(name, ABSENT)


class Vocabularies:
    def __init__(self, limits: Limits) -> None:
        self.symbol = Vocabulary("symbol", limits)
        self.venue = Vocabulary("venue", limits)
        self.condition = Vocabulary("condition", limits)
        self.all = (self.symbol, self.venue, self.condition)

    def forget_if_full(self) -> None:
        for vocabulary in self.all:
            vocabulary.forget_if_full()
