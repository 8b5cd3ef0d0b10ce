"""Ticks as our own JSON messages."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from ...config.feed import BAR_FIELDS
from ..book_updates import NO_TIME
from ..fields.times import rfc3339
from ..fields.values import mark_words
from ..ticks import ABSENT, NO_ASK, NO_BID, Ticks
from .books import own_book

# Epochs nearer to 1970 than this could be taken for another unit, so they go as text.
FIRST_PLAIN_EPOCH = 10**17


def encode_ticks(ticks: Ticks) -> list[bytes]:
    """One message for each tick, which decodes to exactly that tick."""
    return [orjson.dumps(record) for record in _records(ticks, _epochs(ticks.time))]


class ReadableLines:
    """Ticks as JSON lines for people: times as text, and the mid as a quote's price."""

    def __init__(self) -> None:
        self._quotes: dict[str, tuple[float, float]] = {}

    def of(self, ticks: Ticks, uncounted: Iterable[int] = ()) -> bytes:
        """A row that is not counted as a trade says so, and shows no size."""
        records = _records(ticks, rfc3339(ticks.time))
        for row in uncounted:
            records[row].pop("size", None)
            records[row]["counted"] = False
        emptied = ticks.marks & (NO_BID | NO_ASK)
        quoted = np.flatnonzero(~(np.isnan(ticks.bid) & np.isnan(ticks.ask)) | (emptied > 0))
        sides = np.nan_to_num([ticks.bid[quoted], ticks.ask[quoted]], posinf=0, neginf=0).T
        for row, (bid, ask) in zip(quoted.tolist(), sides.tolist(), strict=True):
            record, empty = records[row], emptied.item(row)
            symbol = record["symbol"]
            last_bid, last_ask = self._quotes.get(symbol, (0.0, 0.0))
            bid = 0.0 if empty & NO_BID else bid or last_bid
            ask = 0.0 if empty & NO_ASK else ask or last_ask
            self._quotes[symbol] = bid, ask
            if "price" not in record and bid and ask:
                mid = float(f"{bid / 2 + ask / 2:.15g}")
                records[row] = {"symbol": symbol, "ts": record["ts"], "price": mid, **record}
            elif empty and record.get("price") == "NaN":
                del record["price"]
        return b"".join(orjson.dumps(record) + b"\n" for record in records)


def _records(ticks: Ticks, times: list[Any]) -> list[dict[str, Any]]:
    """The fields that each tick has, with its time spelled as the caller chose."""
    records = [
        {"symbol": symbol, "ts": time}
        for symbol, time in zip(ticks.symbol.tolist(), times, strict=True)
    ]

    def add(name: str, present: NDArray[np.bool_], values: list[Any]) -> None:
        for row, value in zip(np.flatnonzero(present).tolist(), values, strict=True):
            records[row][name] = value

    unpriced = np.isnan(ticks.bid) & np.isnan(ticks.ask)
    if ticks.books is not None:
        unpriced &= ~ticks.books.present
        for row in np.flatnonzero(ticks.books.present).tolist():
            records[row]["book"] = own_book(ticks.books, row)
            if ticks.time[row] == NO_TIME:
                del records[row]["ts"]
    for name in (*(() if ticks.bars is None else BAR_FIELDS), "price", "bid", "ask", "size"):
        column = ticks.column(name)
        present = ~np.isnan(column) | (unpriced if name == "price" else False)
        add(name, present, _numbers(column[present]))
    sided = ticks.side != 0
    add("side", sided, np.where(ticks.side[sided] > 0, "buy", "sell").tolist())
    for name in ("venue", "condition"):
        column = getattr(ticks, name)
        present = column.codes != ABSENT
        add(name, present, column[present].tolist())
    counted = ticks.seq != ABSENT
    add("seq", counted, ticks.seq[counted].tolist())
    named, marked = ticks.trade_id != 0, ticks.marks != 0
    add("trade_id", named, ticks.trade_id[named].tolist())
    add("marks", marked, [mark_words(marks) for marks in ticks.marks[marked].tolist()])
    return records


def _epochs(times: NDArray[np.int64]) -> list[Any]:
    epochs: list[Any] = np.where(times % 1_000_000 == 0, times // 1_000_000, times).tolist()
    early = np.flatnonzero(np.abs(times) < FIRST_PLAIN_EPOCH)
    for row, text in zip(early.tolist(), rfc3339(times[early]), strict=True):
        epochs[row] = text
    return epochs


def _numbers(column: NDArray[np.float64]) -> list[Any]:
    numbers: list[Any] = column.tolist()
    for row in np.flatnonzero(~np.isfinite(column)).tolist():  # JSON has no such numbers
        numbers[row] = str(numbers[row]).replace("nan", "NaN").replace("inf", "Infinity")
    return numbers
