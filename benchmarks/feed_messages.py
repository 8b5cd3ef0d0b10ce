"""Simulated trades as each feed words them, with every field that the feed sends."""

import uuid
from collections import Counter

import orjson

from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.fields.times import rfc3339


def binance(symbol, time, stamp, price, size, buys, number):
    sent = {"e": "trade", "E": time // 10**6 + 1, "s": symbol, "t": number}
    traded = {"p": f"{price:.8f}", "q": f"{size:.8f}", "T": time // 10**6}
    return sent | traded | {"m": not buys, "M": True}


def coinbase(symbol, time, stamp, price, size, buys, number):
    return {
        "type": "match",
        "trade_id": number,
        "maker_order_id": str(uuid.UUID(int=time * 3**40)),
        "taker_order_id": str(uuid.UUID(int=time * 3**41)),
        "side": "sell" if buys else "buy",
        "size": f"{size:.8f}",
        "price": str(price),
        "product_id": symbol,
        "sequence": 7 * number,
        "time": stamp,
    }


def kraken(symbol, time, stamp, price, size, buys, number):
    trade = {"symbol": symbol, "side": "buy" if buys else "sell", "price": price, "qty": size}
    trade |= {"ord_type": "market", "trade_id": number, "timestamp": stamp}
    return {"channel": "trade", "type": "update", "data": [trade]}


def polygon(symbol, time, stamp, price, size, buys, number):
    trade = {"ev": "T", "sym": symbol, "i": str(number), "x": 4 + number % 8, "p": price}
    trade |= {"s": round(size), "c": [14, 41] if buys else [37], "t": time // 10**6}
    return [trade | {"q": number, "z": 3}]


def cryptofeed(symbol, time, stamp, price, size, buys, number):
    trade = {"exchange": "BINANCE", "symbol": symbol, "side": "buy" if buys else "sell"}
    trade |= {"amount": size, "price": price, "id": str(number), "type": None}
    return trade | {"timestamp": time // 10**6 / 1000, "receipt_timestamp": time / 1e9 + 0.004}


FEEDS = {
    "Binance": binance,
    "Coinbase": coinbase,
    "Kraken": kraken,
    "Polygon": polygon,
    "cryptofeed": cryptofeed,
}
OWN = "tickwatch"


class Wording:
    """Gives the messages of batch after batch, with each symbol's trades numbered."""

    def __init__(self, feed):
        self._feed, self._numbers = feed, Counter()

    def __call__(self, ticks):
        if self._feed == OWN:
            return encode_ticks(ticks)
        times, messages = ticks.time // 1000 * 1000, []
        columns = ticks.symbol.tolist(), times.tolist(), rfc3339(times)
        columns += ticks.price.round(8).tolist(), ticks.size.round(8).tolist()
        for row in zip(*columns, (ticks.side > 0).tolist(), strict=True):
            self._numbers[row[0]] += 1
            messages.append(orjson.dumps(FEEDS[self._feed](*row, 10**8 + self._numbers[row[0]])))
        return messages
