"""Which of a record's values are the fields of a tick, by their names and by how they behave."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from statistics import median
from typing import Any

from ....config.feed import FeedSettings
from ...fields.names import field_of, plain
from ...fields.times import TimeReader
from ...fields.values import UnusableError, side_of
from ..control import is_numeric
from .shapes import PAIR, instrument_in, leaves

PLAUSIBLE_TIMES = range(10**18, 4 * 10**18)  # 2001 to 2096
_NOT_NOW = "mark|index|open|high|low(?!est)|prev|change|min|max|settl|avg|averag|24|fund|next|expir"
_NOT_A_PRICE = "size|sz|qty|quant|amount|vol|depth|iv$|sigma|[^b]id$|count|time|dir"
# For each field: short names, best first; what a longer name holds; and what it must not.
NAMES = {
    "price": ("p tp", "price|px", f"{_NOT_NOW}|bid|ask|{_NOT_A_PRICE}"),
    "last": ("c", "last", f"{_NOT_NOW}|{_NOT_A_PRICE}"),
    "bid": ("b bp", "bid|buyprice", f"market|total|{_NOT_A_PRICE}"),
    "ask": ("k a ap", "ask|offer|sellprice", f"market|total|{_NOT_A_PRICE}"),
    "size": ("q v tv a s", "size|qty|quantity|volume|amount", "bid|ask|24|total|acc|quote"),
    "ts": ("t ttms tms e", "time|date|dtm|ts$|at$", "next|expir|open|fund|start"),
    "symbol": ("s i cd", "symbol|instrument|pair|market|product|contract", "type"),
    "trade_id": ("tid uid sid id d i t seqnum seq", "(trade|match|exec).*(id|seq)", "order"),
}
RANK_OF_SHORT, RANK_OF_LONG = 2000, 3000  # the usual names come before either


@dataclass
class Column:
    path: str
    values: list[Any] = field(default_factory=list)

    @cached_property
    def name(self) -> str:
        """The last key of the path; empty for a place in an array."""
        key = re.sub(r"(?i)((?:bid|ask)s?)(?:\.0)+$", r"\1", self.path).rpartition(".")[2]
        return "" if key.isdigit() else key

    @property
    def is_outer(self) -> bool:
        return self.path.startswith("$.")

    def mostly(self, test: Callable[[Any], object]) -> bool:
        return sum(bool(test(value)) for value in self.values) >= 0.9 * len(self.values)

    @cached_property
    def times(self) -> list[int]:
        """Empty unless the values are times."""
        try:
            times = list(map(TimeReader(FeedSettings()).read, self.values[:50]))
        except UnusableError:
            return []
        return times if all(time in PLAUSIBLE_TIMES for time in times) else []

    def rank(self, wanted: str) -> int | None:
        """How good the name is for a field: 0 is best, and None is no name for it."""
        short, holds, lacks = NAMES[wanted]
        name, usual = plain(self.name), field_of(self.name)
        if usual and usual[0] == wanted and name not in ("value", "rate", "name"):
            return usual[1]
        if name in short.split():  # a capital letter is mostly the small one's size
            return RANK_OF_SHORT + short.split().index(name) + 50 * self.name.isupper()
        fits = re.search(holds, name) and not re.search(lacks, name.replace("highest", ""))
        return RANK_OF_LONG + len(name) if fits else None


@dataclass
class Choice:
    """The keys of a [[ticks]] rule, with what is unsure about each."""

    keys: dict[str, Any] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)


class Chooser:
    def __init__(self, found: list[tuple[Any, Any]], each: str) -> None:
        """`found` has messages and a record of each, which lies at the path `each`."""
        columns: dict[str, Column] = {}
        for message, record in found:
            outer = [(f"$.{path}", value) for path, value in leaves(message)] if each else []
            outer = [leaf for leaf in outer if not leaf[0].startswith(f"$.{each}.")]
            for path, value in (*leaves(record), *outer):
                if value is not None and value != "":
                    columns.setdefault(path, Column(path)).values.append(value)
        self._free = [column for column in columns.values() if 4 * len(column.values) >= len(found)]
        self._each, self._choice, self._symbols = each, Choice(), list[Any]()

    def choose(self, is_ticker: bool | None) -> Choice | None:
        """`is_ticker` is None if the messages' labels do not say."""
        keys, doubts = self._choice.keys, self._choice.doubts
        self._choose_symbol()
        self._choose_time()
        sided = self._choose_side()
        if is_ticker or (is_ticker is None and not sided):
            self._named("bid", self._numbers())
            self._named("ask", self._numbers())
        if "bid" in keys or "ask" in keys or (is_ticker and not sided):
            long = [column for column in self._numbers() if len(column.name) > 2]
            if self._named("last", self._numbers(), "price") or self._named("price", long):
                keys["kind"] = "ticker"
        elif self._named("price", self._numbers()):
            self._named("size", self._numbers())
            self._named("trade_id", [each for each in self._inner() if _are_ids(each)])
        elif "ts" in keys:
            self._choose_by_behaviour(sided or is_ticker is False)
        if not keys.keys() & {"price", "bid", "ask"}:
            return None
        for column in self._inner():
            if "block" in column.name.lower() and column.mostly(lambda value: type(value) is bool):
                keys["unjudged"] = {column.path: True}
        if "ts" not in keys:
            keys["ts"], doubts["ts"] = "@timestamp", "no time was found; this is the Kafka record's"
        return self._choice

    def _inner(self) -> list[Column]:
        return [column for column in self._free if not column.is_outer]

    def _numbers(self) -> list[Column]:
        return [column for column in self._inner() if column.mostly(is_numeric)]

    def _take(self, key: str, column: Column, doubt: str = "") -> None:
        self._free.remove(column)
        self._choice.keys[key] = column.path
        if key == "price" and column.mostly(lambda value: type(value) is int and value > 10**6):
            doubt = f"is {column.values[0]} fixed-point? Then set price_decimals"
        if key == "size" and not column.mostly(lambda value: float(value) >= 0):
            doubt = "some sizes are negative, and add no volume"
        if doubt:
            self._choice.doubts[key] = doubt

    def _named(self, wanted: str, columns: list[Column], key: str = "") -> Column | None:
        ranks = {
            column.path: rank for column in columns if (rank := column.rank(wanted)) is not None
        }
        ranked = [column for column in columns if column.path in ranks]
        ranked.sort(key=lambda column: (column.is_outer, ranks[column.path]))
        if not ranked:
            return None
        others = " or ".join(column.path for column in ranked[1:3])
        is_sure = ranks[ranked[0].path] < RANK_OF_SHORT
        doubt = "" if is_sure else f"a guess from the name, for values like {ranked[0].values[0]}"
        rivals = wanted == "size" or not is_sure
        self._take(key or wanted, ranked[0], doubt + f"; or {others}" * bool(others and rivals))
        return ranked[0]

    def _choose_symbol(self) -> None:
        texts = [
            column
            for column in self._free
            if column.mostly(lambda value: type(value) is str and not is_numeric(value))
            and not column.mostly(side_of)
        ]
        pairs = [column for column in texts if column.mostly(_is_pair)]
        channels = [column for column in texts if column.mostly(_names_a_pair)]
        column = self._named("symbol", texts)
        if not column and (column := next(iter(pairs + channels), None)):
            self._take("symbol", column, f"a guess from values like {column.values[0]}")
            if not pairs and (match := instrument_in(text := column.values[0])):
                around = {
                    "symbol_prefix": text[: match.start()],
                    "symbol_suffix": text[match.end() :],
                }
                self._choice.keys |= {key: part for key, part in around.items() if part}
        if column:
            self._symbols = column.values
        elif self._each.endswith(".*"):
            self._choice.keys["symbol"] = "@name"

    def _choose_time(self) -> None:
        timed = [column for column in self._free if column.times]
        named = [column for column in timed if column.rank("ts") is not None]
        # In an array an id can pass for an epoch, but seldom for a more recent one.
        placed = [column for column in timed if not (column.name or column.is_outer)]
        placed.sort(key=lambda column: -column.times[0])
        if not (likely := placed[:1] or named):
            return
        column = min(
            likely,
            key=lambda each: (
                each.is_outer,
                all(time % 10**9 == 0 for time in each.times),
                each.rank("ts") or 0,
            ),
        )
        text = str(column.values[0])
        is_local = not is_numeric(text) and not re.search(r"(?:Z|[-+]\d\d:?\d\d)$", text)
        self._take("ts", column, "it names no zone, so is UTC without --timezone" * is_local)

    def _choose_side(self) -> bool:
        keys = self._choice.keys
        for column in sorted(self._inner(), key=lambda each: -len(str(each.values[0]))):
            words = {str(value).lower() for value in column.values}
            if words <= {"buy", "sell", "b", "s"} and words != {"b"}:
                self._take("side", column, "check that this is the taker's, not the maker's")
            elif words <= {"bid", "ask", "b", "a"}:
                self._take("side", column, "check that a bid is a taker's buy")
                keys["buy"], keys["sell"] = "[Bb]*", "[Aa]*"
            elif words <= {"true", "false"} and re.search("^b?m$|buyer.*maker", plain(column.name)):
                self._take("side", column, "taken to mean that the buyer was the maker")
                keys["buy"], keys["sell"] = False, True
            else:
                continue
            return True
        return False

    def _choose_by_behaviour(self, is_trade: bool) -> None:
        """In an array, a price is the number that moves least."""
        time = self._choice.keys["ts"].rpartition(".")[0]
        numbers = [c for c in self._numbers() if not c.name and c.path.rpartition(".")[0] == time]
        ids = [c for c in numbers if _are_ids(c) and c.mostly(lambda v: str(v).isdigit())]
        if len(numbers) > 2 and ids and self._roughness(ids[0]) < 0.01:
            self._take("trade_id", ids[0], "a guess from its values")
            numbers.remove(ids[0])
        if len(numbers) > 2:  # a channel's number, say
            numbers = [each for each in numbers if len(set(each.values)) > 1] or numbers
        if len(numbers) in (2, 3) and (is_trade or "trade_id" in self._choice.keys):
            price = min(numbers, key=self._roughness)
            numbers.remove(price)
            self._take("price", price, f"a guess from values like {price.values[0]}")
            self._take("size", numbers[0], f"a guess from values like {numbers[0].values[0]}")

    def _roughness(self, column: Column) -> float:
        series: dict[Any, list[float]] = defaultdict(list)
        whole = len(self._symbols) == len(column.values)
        for place, value in enumerate(column.values):
            if is_numeric(value):
                series[str(self._symbols[place]) if whole else ""].append(float(value))
        steps = sorted(
            abs(one - other) / (abs(one) + abs(other) or 1.0)
            for values in series.values()
            for one, other in pairwise(values)
        )
        # Sizes in round lots often repeat, so the larger steps are the ones that tell.
        return median(steps[len(steps) // 2 :] or [0.0])


def _are_ids(column: Column) -> bool:
    texts = list(map(str, column.values))
    return 2 * len(set(texts)) > len(texts) and not any("." in text for text in texts)


def _is_pair(text: Any) -> bool:
    match = instrument_in(str(text))
    return bool(match and match[0] == text and PAIR.search(text))


def _names_a_pair(text: Any) -> bool:
    match = instrument_in(str(text))
    return bool(match and match[0] != text and re.sub("[0-9a-fA-F]", "", str(text)) != "-" * 4)
