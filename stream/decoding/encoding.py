"""Ticks as our own JSON messages."""

from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from ..ticks import ABSENT, Labels, Ticks

# Epochs nearer to 1970 than this could be taken for another unit, so they go as text.
FIRST_PLAIN_EPOCH = 10**17


def encode_ticks(ticks: Ticks) -> list[bytes]:
    """One message for each tick, which decodes to exactly that tick."""
    return [orjson.dumps(record) for record in tick_records(ticks, _epochs(ticks.time))]


def tick_records(ticks: Ticks, times: list[Any]) -> list[dict[str, Any]]:
    """The fields that each tick has, with its time spelled as the caller chose."""
    records = [
        {"symbol": symbol, "ts": time}
        for symbol, time in zip(_names(ticks.symbol), times, strict=True)
    ]

    def add(name: str, present: NDArray[np.bool_], values: list[Any]) -> None:
        for row, value in zip(np.flatnonzero(present).tolist(), values, strict=True):
            records[row][name] = value

    unpriced = np.isnan(ticks.bid) & np.isnan(ticks.ask)
    for name in ("price", "bid", "ask", "size"):
        column = getattr(ticks, name)
        present = ~np.isnan(column) | (unpriced if name == "price" else False)
        add(name, present, _numbers(column[present]))
    sided = ticks.side != 0
    add("side", sided, np.where(ticks.side[sided] > 0, "buy", "sell").tolist())
    for name in ("venue", "condition"):
        column = getattr(ticks, name)
        present = column.codes != ABSENT
        add(name, present, _names(column[present]))
    counted = ticks.seq != ABSENT
    add("seq", counted, ticks.seq[counted].tolist())
    return records


def rfc3339(times: NDArray[np.int64]) -> list[str]:
    """Times as text, with three, six or nine decimals as each one needs."""
    texts = np.datetime_as_string(times.view("datetime64[ns]")).tolist()
    return [text.removesuffix("000").removesuffix("000") + "Z" for text in texts]


def _epochs(times: NDArray[np.int64]) -> list[Any]:
    epochs: list[Any] = np.where(times % 1_000_000 == 0, times // 1_000_000, times).tolist()
    early = np.flatnonzero(times < FIRST_PLAIN_EPOCH)
    for row, text in zip(early.tolist(), rfc3339(times[early]), strict=True):
        epochs[row] = text
    return epochs


def _names(column: Labels[str]) -> list[str]:
    return list(map(column.names.__getitem__, column.codes.tolist()))


def _numbers(column: NDArray[np.float64]) -> list[Any]:
    numbers: list[Any] = column.tolist()
    for row in np.flatnonzero(~np.isfinite(column)).tolist():  # JSON has no such numbers
        numbers[row] = str(numbers[row]).replace("nan", "NaN").replace("inf", "Infinity")
    return numbers
