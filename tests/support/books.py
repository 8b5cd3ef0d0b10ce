"""A made-up exchange, whose book is two dictionaries, and its messages in vendors' shapes."""

import zlib
from dataclasses import dataclass

import numpy as np

START = 1_767_625_200_000  # in milliseconds


@dataclass
class Change:
    """A snapshot or a delta, with the whole book after it. Levels are texts, best first."""

    number: int
    time: int
    bids: list
    asks: list
    book: tuple
    whole: bool = False

    @property
    def snapshot(self):
        return Change(self.number, self.time, *self.book, self.book, True)

    @property
    def stamp(self):
        return f"{np.datetime64(self.time, 'ms')}Z"


def changes(count, seed=0, every=250, scale=lambda number: 1.0):
    """A snapshot, then deltas. The mid wanders, and sizes are redrawn near it, times `scale`."""
    random, mid, sides, made = np.random.default_rng(seed), 10_000, ({}, {}), []
    for number in range(count):
        mid += int(random.choice([-1, 0, 0, 1]))
        told = []
        for sign, side in zip((-1, 1), sides, strict=True):
            wanted = [mid + sign * away for away in range(1, 41)]
            anew = scale(number) != scale(number - 1)
            drawn = [cents for cents in wanted if anew or cents not in side]
            drawn.append(wanted[int(random.integers(8))])
            new = {cents: round(random.lognormal(3) * scale(number), 3) + 0.001 for cents in drawn}
            new |= dict.fromkeys(side.keys() - set(wanted), 0.0)
            side |= new
            for cents in [cents for cents, size in side.items() if not size]:
                del side[cents]
            told.append(_texts(new, sign))
        book = _texts(sides[0], -1), _texts(sides[1], 1)
        made.append(Change(number + 100, START + number * every, *told, book, number == 0))
    return made


def _texts(side, sign):
    return [[f"{cents / 100:.2f}", f"{side[cents]:.4f}"] for cents in sorted(side)[::sign]]


def okx_checksum(book):
    pairs = [side[place] for place in range(25) for side in book if place < len(side)]
    crc = zlib.crc32(":".join(text for pair in pairs for text in pair).encode())
    return crc - 2**32 * (crc >= 2**31)


def kraken_checksum(book):
    texts = [text for side in book[::-1] for pair in side[:10] for text in pair]
    return zlib.crc32("".join(text.replace(".", "").lstrip("0") for text in texts).encode())


def _objects(levels, price="price", size="qty"):
    return [{price: float(each[0]), size: float(each[1])} for each in levels]


def binance(change):
    if change.whole:
        return {
            "symbol": "A",
            "lastUpdateId": change.number,
            "bids": change.bids,
            "asks": change.asks,
        }
    numbers = {"U": change.number, "u": change.number}
    return {
        "e": "depthUpdate",
        "E": change.time,
        "s": "A",
        "b": change.bids,
        "a": change.asks,
    } | numbers


def okx(change, **more):
    data = {"bids": change.bids, "asks": change.asks, "ts": str(change.time)}
    data["checksum"] = okx_checksum(change.book)
    arg, action = (
        {"channel": "books", "instId": "A", **more},
        "snapshot" if change.whole else "update",
    )
    return {"arg": arg, "action": action, "data": [data]}


def okx_numbered(change):
    message = okx(change)
    previous = -1 if change.whole else change.number - 1
    message["data"][0] |= {"checksum": 0, "seqId": change.number, "prevSeqId": previous}
    return message


def bitget(change):
    return okx(change, instType="SPOT")


def kraken(change):
    bids, asks = (
        [[*level, str(change.time / 1000)] for level in side] for side in (change.bids, change.asks)
    )
    if change.whole:
        return [7, {"as": asks, "bs": bids}, "book-100", "A"]
    return [7, {"a": asks}, {"b": bids, "c": str(kraken_checksum(change.book))}, "book-100", "A"]


def kraken_2(change):
    data = {"symbol": "A", "bids": _objects(change.bids), "asks": _objects(change.asks)}
    data |= {"checksum": kraken_checksum(change.book), "timestamp": change.stamp}
    return {"channel": "book", "type": "snapshot" if change.whole else "update", "data": [data]}


def bybit(change):
    data = {"s": "A", "b": change.bids, "a": change.asks, "u": change.number}
    kind = "snapshot" if change.whole else "delta"
    return {"topic": "orderbook.50.A", "type": kind, "ts": change.time, "data": data}


def coinbase(change):
    if change.whole:
        return {"type": "snapshot", "product_id": "A", "bids": change.bids, "asks": change.asks}
    both = [["buy", *each] for each in change.bids] + [["sell", *each] for each in change.asks]
    return {"type": "l2update", "product_id": "A", "changes": both, "time": change.stamp}


def cryptofeed(change, exchange="X"):
    seconds = change.time / 1000
    head = {"exchange": exchange, "symbol": "A", "timestamp": seconds, "receipt_timestamp": seconds}
    if change.whole:
        return head | {"book": {"bid": dict(change.bids), "ask": dict(change.asks)}}
    return head | {"delta": {"bid": change.bids, "ask": change.asks}}


CHECKED = (binance, okx, okx_numbered, bitget, kraken, kraken_2, bybit)
VENDORS = (*CHECKED, coinbase, cryptofeed)
