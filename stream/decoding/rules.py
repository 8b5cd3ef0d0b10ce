"""The rules of a mapping, made ready to run on parsed messages."""

import math
from typing import Any

from ...config.mapping import SkipRule, TickRule, UnwrapRule
from ..fields.times import NANOSECONDS_PER, TimeReader
from ..fields.values import (
    UnusableError,
    Vocabularies,
    Vocabulary,
    number,
    sequence_number,
    shown,
    side_of,
)
from ..ticks import ABSENT
from .paths import Context, all_hold, first_of, items_at, one_of, steps_of

Row = tuple[int, int, float, float, float, float, int, int, int, int]
"""Symbol code, time, price, bid, ask, size, side, seq, venue code and condition code."""


class Rule:
    """A kind of message. This base is one that carries no tick."""

    def __init__(self, rule: SkipRule, label: str) -> None:
        self.label = label
        self.applies = all_hold(rule.when)
        paths = [path.removeprefix("$.") for path in rule.when if not path.startswith("@")]
        self.first_steps = [steps_of(path)[0] for path in paths]


class Envelope(Rule):
    def __init__(self, rule: UnwrapRule, label: str) -> None:
        super().__init__(rule, label)
        self.content = first_of([rule.path])


class TickReader(Rule):
    def __init__(self, rule: TickRule, label: str, times: TimeReader, names: Vocabularies) -> None:
        super().__init__(rule, label)
        self.rule = rule
        self._times, self._names = times, names
        self._each = steps_of(rule.each.removeprefix("$.")) if rule.each else None
        self._wanted = all_hold(rule.where)
        self._scale = NANOSECONDS_PER.get(rule.time_unit or "")
        self._symbol, self._time = first_of(rule.symbol), first_of(rule.ts)
        self._price, self._bid, self._ask = map(first_of, (rule.price, rule.bid, rule.ask))
        self._size, self._side, self._seq = map(first_of, (rule.size, rule.side, rule.seq))
        self._venue, self._condition = first_of(rule.venue), first_of(rule.condition)
        self._buys, self._sells = one_of(rule.buy), one_of(rule.sell)

    def items(self, context: Context) -> list[Any]:
        """The parts of the message that are each to give a tick."""
        items = items_at(context.message, self._each) if self._each else [context.message]
        if items is None:
            raise UnusableError("unknown_message", f"there is nothing at {self.rule.each}")
        return [item for item in items if self._wanted(item, context)] if self.rule.where else items

    def row(self, item: Any, context: Context, default_symbol: str | None) -> Row:
        rule, names = self.rule, self._names
        price = self._price(item, context)
        bid = number(self._bid(item, context), "bid", rule.price_decimals)
        ask = number(self._ask(item, context), "ask", rule.price_decimals)
        if price is None and math.isnan(bid) and math.isnan(ask):
            raise _missing("price", rule.price + rule.bid + rule.ask)
        values = (
            self._read_time(item, context),
            number(price, "price", rule.price_decimals),
            bid,
            ask,
            number(self._size(item, context), "size", rule.size_decimals),
            self._read_side(self._side(item, context)),
            sequence_number(self._seq(item, context)),
            _code(self._venue(item, context), names.venue),
            _code(self._condition(item, context), names.condition),
        )
        symbol = self._symbol(item, context)
        if type(symbol) is str:
            symbol = symbol.removeprefix(rule.symbol_prefix)
        elif symbol is not None and type(symbol) is not int:
            raise UnusableError("missing_symbol", f"the symbol is {shown(symbol)}, not a name")
        code = _code(default_symbol if symbol is None else symbol, names.symbol)
        if code == ABSENT:
            raise _missing("symbol", rule.symbol)
        return (code, *values)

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

    def _read_side(self, value: Any) -> int:
        if value is None:
            return 0
        if self.rule.buy or self.rule.sell:
            return 1 if self._buys(value) else -1 if self._sells(value) else 0
        return side_of(value)


def _missing(field: str, paths: tuple[str, ...]) -> UnusableError:
    where = f" at {' or '.join(map(shown, paths))}" if paths else ""
    return UnusableError(f"missing_{field}", f"there is no {field}{where}")


def _code(value: Any, vocabulary: Vocabulary) -> int:
    if value is None:
        return ABSENT
    if type(value) is list:
        value = ",".join(str(entry) for entry in value if type(entry) in (str, int))
    return vocabulary.code(str(value)) if type(value) in (str, int) else ABSENT
