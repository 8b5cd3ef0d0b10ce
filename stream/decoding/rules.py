"""The rules of a mapping, made ready to run on parsed messages."""

import math
import re
from abc import ABC, abstractmethod
from typing import Any

from ...config.feed import BAR_FIELDS
from ...config.limits import Limits
from ...config.mapping import BookRule, MessageRule, NamingRule, SkipRule, TickRule, UnwrapRule
from ..fields.times import NANOSECONDS_PER, TimeReader
from ..fields.values import (
    UnusableError,
    Vocabularies,
    Vocabulary,
    marks_of,
    number,
    sequence_number,
    shown,
    side_of,
    trade_id_of,
)
from ..ticks import ABSENT, BAR, ECHO, NO_ASK, NO_BID, SNAPSHOT, TICKER, UNJUDGED
from .paths import Context, all_hold, any_holds, first_of, items_at, one_of, steps_of

Row = tuple[int, int, float, float, float, float, int, int, int, int, int, int, Any]
"""Symbol code, time, price, bid, ask, size, side, seq, venue and condition codes, id and marks;
then a bar's open, high and low, a book's update, or None."""

KIND_MARKS = {"trade": 0, "echo": ECHO, "ticker": TICKER, "bar": BAR}


class Rule:
    """A kind of message."""

    def __init__(self, rule: MessageRule, label: str) -> None:
        self.label, self.when = label, rule.when
        self.applies = all_hold(rule.when)
        paths = [path.removeprefix("$.") for path in rule.when if not path.startswith("@")]
        first_steps = [steps_of(path)[0] for path in paths]
        self.keys = frozenset(key for key, _ in first_steps).union(rule.has)  # that it needs
        self.fits_arrays = not rule.has and all(index is not None for _, index in first_steps)


class Skip(Rule):
    def __init__(self, rule: SkipRule, label: str) -> None:
        super().__init__(rule, label)
        self.reason = rule.reason


class Envelope(Rule):
    def __init__(self, rule: UnwrapRule, label: str) -> None:
        super().__init__(rule, label)
        self.path, self.content = rule.path, first_of([rule.path])


class Naming(Rule):
    def __init__(self, rule: NamingRule, label: str, limits: Limits) -> None:
        super().__init__(rule, label)
        self._id, self._symbol = first_of([rule.id]), first_of([rule.symbol])
        self._limits = limits

    def learn(self, context: Context) -> None:
        code, symbol = self._id(context.message, context), self._symbol(context.message, context)
        if type(code) not in (int, str) or type(symbol) is not str:
            raise UnusableError("missing_symbol", "the message lacks an instrument's id or symbol")
        if max(len(str(code)), len(symbol)) > self._limits.symbol_bytes:
            raise UnusableError("name_too_long", "an id or symbol is over limits.symbol_bytes")
        if (symbols := context.symbols) is not None:
            symbols.pop(str(code), None)
            symbols[str(code)] = symbol
            if len(symbols) > 2 * self._limits.symbols_per_shard:  # room for two days' ids
                for old in list(symbols)[: len(symbols) // 4]:
                    del symbols[old]


class Reader(Rule, ABC):
    """A kind of message that gives rows."""

    def __init__(
        self,
        rule: TickRule | BookRule,
        label: str,
        times: TimeReader,
        names: Vocabularies,
        renamed: bool,
    ) -> None:
        """With `renamed`, a symbol may be an id that another message has explained."""
        super().__init__(rule, label)
        self.renamed = renamed
        self.rule = rule
        self._times, self._names = times, names
        self._each = steps_of(rule.each.removeprefix("$.")) if rule.each else None
        self._wanted = all_hold(rule.where)
        self._scale = NANOSECONDS_PER.get(rule.time_unit or "")
        self._symbol, self._time, self._venue = map(first_of, (rule.symbol, rule.ts, rule.venue))
        self._side, self._seq = first_of(rule.side), first_of(rule.seq)
        self._buys, self._sells = one_of(rule.buy), one_of(rule.sell)
        self._prefix = re.compile(".*?".join(map(re.escape, rule.symbol_prefix.split("*")))).match

    def items(self, context: Context) -> list[Any]:
        """The parts of the message that are each to give a row."""
        items = items_at(context, self._each) if self._each else [context.message]
        if items is None:
            raise UnusableError("unknown_message", f"there is nothing at {self.rule.each}")
        return [item for item in items if self._wanted(item, context)] if self.rule.where else items

    @abstractmethod
    def row(self, item: Any, context: Context, default_symbol: str | None) -> Row | None: ...

    def _read_symbol(self, item: Any, context: Context, default_symbol: str | None) -> int:
        return self.symbol_code(self._symbol(item, context), context.symbols, default_symbol)

    def symbol_code(
        self, symbol: Any, by_id: dict[str, str] | None, default_symbol: str | None
    ) -> int:
        rule, names = self.rule, self._names
        if self.renamed and by_id and type(symbol) in (int, str):
            symbol = by_id.get(str(symbol), symbol)
        if type(symbol) is str:
            if rule.symbol_prefix and (prefix := self._prefix(symbol[:1000])):
                symbol = symbol[prefix.end() :]
            symbol = symbol.removesuffix(rule.symbol_suffix)
        elif symbol is not None and type(symbol) is not int:
            raise UnusableError("missing_symbol", f"the symbol is {shown(symbol)}, not a name")
        code = name_code(default_symbol if symbol is None else symbol, names.symbol)
        if code == ABSENT:
            raise _missing("symbol", rule.symbol)
        return code

    def _read_venue(self, item: Any, context: Context) -> int:
        return name_code(self._venue(item, context), self._names.venue)

    def _read_time(self, item: Any, context: Context) -> int:
        value = self._time(item, context)
        if value is not None:
            # The unit of a field must not be put on the record's time, which stands in for it.
            stands_in = self._scale and value == context.timestamp()[1]
            return self._times.read(value, NANOSECONDS_PER["ms"] if stands_in else self._scale)
        if "@timestamp" in self.rule.ts:
            raise UnusableError(
                "missing_time",
                f"this {self.label} message has no time of its own; on Kafka the record's time "
                "is used, and in a file there is none",
            )
        raise _missing("time", self.rule.ts)

    def read_side(self, value: Any) -> int:
        if value is None:
            return 0
        if self.rule.buy or self.rule.sell:
            return 1 if self._buys(value) else -1 if self._sells(value) else 0
        return side_of(value)


class TickReader(Reader):
    rule: TickRule

    def __init__(
        self, rule: TickRule, label: str, times: TimeReader, names: Vocabularies, renamed: bool
    ) -> None:
        super().__init__(rule, label, times, names, renamed)
        self.reason = "open_bar" if rule.kind == "bar" else "other"  # if `where` leaves nothing
        self._price, self._bid, self._ask = map(first_of, (rule.price, rule.bid, rule.ask))
        self._size, self._condition = first_of(rule.size), first_of(rule.condition)
        self._id, self._stated_marks = first_of(rule.trade_id), first_of(rule.marks)
        bar = {name: getattr(rule, name) for name in BAR_FIELDS}
        self._bar = {name: first_of(at) for name, at in bar.items()} if any(bar.values()) else {}
        tests = ((UNJUDGED, rule.unjudged), (SNAPSHOT, rule.snapshot))
        self._mark_tests = [(mark, any_holds(wanted)) for mark, wanted in tests if wanted]

    def row(self, item: Any, context: Context, default_symbol: str | None) -> Row:
        rule, names = self.rule, self._names
        price = self._price(item, context)
        bid = number(self._bid(item, context), "bid", rule.price_decimals)
        ask = number(self._ask(item, context), "ask", rule.price_decimals)
        marks, unquoted = KIND_MARKS[rule.kind], math.isnan(bid) and math.isnan(ask)
        if rule.empty_side and (price is None or not unquoted):
            states_both = rule.empty_side == "missing"
            if bid == 0 or (states_both and math.isnan(bid)):
                bid, marks = math.nan, marks | NO_BID
            if ask == 0 or (states_both and math.isnan(ask)):
                ask, marks = math.nan, marks | NO_ASK
        for mark, holds in self._mark_tests:
            marks |= mark if holds(item, context) else 0
        if rule.marks and (words := self._stated_marks(item, context)):
            marks |= marks_of(words)
        if price is None and unquoted and not marks & (NO_BID | NO_ASK):
            raise _missing("price", rule.price + rule.bid + rule.ask)
        values = (
            self._read_time(item, context),
            number(price, "price", rule.price_decimals),
            bid,
            ask,
            number(self._size(item, context), "size", rule.size_decimals),
            self.read_side(self._side(item, context)),
            sequence_number(self._seq(item, context)),
            self._read_venue(item, context),
            name_code(self._condition(item, context), names.condition),
            trade_id_of(self._id(item, context)) if rule.trade_id else 0,
            marks,
            self._read_bar(item, context) if self._bar else None,
        )
        return (self._read_symbol(item, context, default_symbol), *values)

    def _read_bar(self, item: Any, context: Context) -> list[float] | None:
        decimals = self.rule.price_decimals
        bar = [number(get(item, context), name, decimals) for name, get in self._bar.items()]
        return None if all(map(math.isnan, bar)) else bar


def _missing(field: str, paths: tuple[str, ...]) -> UnusableError:
    where = f" at {' or '.join(map(shown, paths))}" if paths else ""
    return UnusableError(f"missing_{field}", f"there is no {field}{where}")


def name_code(value: Any, vocabulary: Vocabulary) -> int:
    if value is None:
        return ABSENT
    if type(value) is list:
        value = ",".join(str(entry) for entry in value if type(entry) in (str, int))
    return vocabulary.code(str(value)) if type(value) in (str, int) else ABSENT
