"""ccxt's unified trades as ticks, each once."""

import math
import time
from collections import OrderedDict, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...ticks import Ticks, labels

SIDES = {"buy": 1, "sell": -1}


class Trade(NamedTuple):
    symbol: str
    time: int  # milliseconds
    id: str
    price: float | None
    size: float | None
    side: int


class NewTrades:
    """Exchanges repeat recent trades to each new connection."""

    def __init__(self, remembered: int) -> None:
        self._remembered = remembered
        self._connection = 0
        # By symbol: its latest trades, and the connection that brought each.
        self._seen: defaultdict[str, OrderedDict[Trade, int]] = defaultdict(OrderedDict)

    @property
    def has_any(self) -> bool:
        return bool(self._seen)

    def reconnect(self) -> None:
        self._connection += 1

    def among(self, symbol: str, unified: Sequence[Mapping[str, Any]]) -> list[Trade]:
        """Those not seen before, oldest first.

        `symbol` is the one that was asked for: an alias's trades carry another market's name.
        """
        trades = [_trade(symbol, each) for each in unified]
        # Ids order the trades of one millisecond, if they are numbers.
        trades.sort(key=lambda each: (each.time, int(each.id) if each.id.isdecimal() else 0))
        seen, fresh = self._seen[symbol], []
        for trade in trades:
            # Without ids, two fills can look alike.
            repeated = trade in seen and (trade.id or seen[trade] != self._connection)
            placeholder = trade.price == trade.size == 0  # Binance's futures send these
            if not (repeated or placeholder):
                fresh.append(trade)
                seen[trade] = self._connection
        while len(seen) > self._remembered:
            seen.popitem(last=False)
        return fresh


def _trade(symbol: str, unified: Mapping[str, Any]) -> Trade:
    milliseconds = unified["timestamp"] or time.time_ns() // 10**6
    identity, side = str(unified["id"] or ""), SIDES.get(unified["side"], 0)
    return Trade(symbol, int(milliseconds), identity, unified["price"], unified["amount"], side)


def ticks_of(trades: Sequence[Trade], venue: str) -> Ticks:
    return Ticks.of(
        [each.symbol for each in trades],
        [each.time * 10**6 for each in trades],
        price=[math.nan if each.price is None else each.price for each in trades],
        size=[math.nan if each.size is None else each.size for each in trades],
        side=[each.side for each in trades],
        venue=labels([venue] * len(trades)),
    )
