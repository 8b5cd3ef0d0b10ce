"""Routed ticks as bytes. The manual's page on stored state describes the format."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from ....config.errors import RunError
from ...book_updates import BookUpdates
from ...ticks import ABSENT, Labels, Origin, Ticks
from ..broker.clients import CHUNK_BYTES

MAGIC, VERSION = b"TWRT", 1
HEAD = 12  # the magic, the version, and the length of the details
MOST_ROWS = 8192
REQUIRED = {field.name for field in fields(Ticks) if field.default is not None}
MOST_NAMES = 250_000  # remembered in one column, so that ever new ones cannot fill the memory


def shard_of(symbol: str, shards: int) -> int:
    """Stored shards depend on this: it cannot change."""
    return zlib.crc32(symbol.encode(errors="replace")) % shards


@dataclass(frozen=True)
class Batch:
    ticks: Ticks
    written: float | None = None  # Kafka's timestamp of its oldest input message, in seconds
    idle: int | None = None  # nanoseconds for which the inputs are known to have had no tick for it


def encode(ticks: Ticks, written: float | None) -> Iterator[bytes]:
    """As many messages as it takes."""
    for start in range(0, len(ticks), MOST_ROWS):
        some = ticks if len(ticks) <= MOST_ROWS else ticks[start : start + MOST_ROWS]
        if len(message := _encoded(some, written)) <= CHUNK_BYTES or len(some) == 1:
            yield message
        else:
            yield from encode(some[: len(some) // 2], written)
            yield from encode(some[len(some) // 2 :], written)


def encode_idle(nanoseconds: int) -> bytes:
    return _framed({"rows": 0, "columns": [], "idle": nanoseconds}, [])


def _framed(details: dict[str, Any], arrays: list[bytes]) -> bytes:
    text = orjson.dumps(details)
    numbers = VERSION.to_bytes(4, "little") + len(text).to_bytes(4, "little")
    return b"".join([MAGIC, numbers, text, *arrays])


def _encoded(ticks: Ticks, written: float | None) -> bytes:
    columns, arrays = [], []
    for field in fields(ticks):
        if (array := getattr(ticks, field.name)) is None or array is ticks.books:
            continue
        column: dict[str, Any] = {"name": field.name}
        if isinstance(array, Labels):
            array, column["labels"] = _used(array)
        kind = array.dtype.newbyteorder("<")
        data = array.astype(kind, copy=False).tobytes()
        size = len(data) // len(ticks)
        if data[size:] == data[:-size]:  # most feeds leave most columns empty
            data, column["same"] = data[:size], True
        columns.append(column | {"type": kind.str, "shape": array.shape[1:]})
        arrays.append(data)
    details = {"rows": len(ticks), "columns": columns, "written": written}
    if ticks.books is not None and ticks.books.present.any():
        arrays.append(ticks.books.to_bytes())
        details["book_bytes"] = len(arrays[-1])
    return _framed(details, arrays)


def _used(column: Labels[Any]) -> tuple[NDArray[Any], list[Any]]:
    """The names that occur, and the narrowest codes for them. A missing one's is -1, so last."""
    occurs = np.zeros(len(column.names) + 1, np.bool_)
    occurs[column.codes] = True
    used = np.flatnonzero(occurs[:-1])
    codes = np.full(len(occurs), ABSENT, np.int8 if len(used) < 128 else np.int16)
    codes[used] = np.arange(len(used))
    return codes.take(column.codes), list(map(column.names.__getitem__, used.tolist()))


class _Names:
    """Lasting codes for a column, so that a shard looks each name up once."""

    def __init__(self) -> None:
        self._names: list[Any] = []
        self._codes: dict[str | bytes, int] = {}

    def labels(self, codes: NDArray[Any], names: list[Any]) -> Labels[Any]:
        if len(self._names) > MOST_NAMES:
            self._names, self._codes = [], {}
        keys = list(map(orjson.dumps, names)) if names and type(names[0]) is dict else names
        known = list(map(self._codes.get, keys))
        if None in known:
            for key, name in zip(keys, names, strict=True):
                if key not in self._codes:
                    self._names.append(name if type(name) is str else Origin(**name))
                    self._codes[key] = len(self._names) - 1
            known = list(map(self._codes.get, keys))
        return Labels(np.array([*known, ABSENT], np.int32).take(codes), self._names)


class BatchReader:
    """A column that a message lacks is empty, and one that this version lacks is passed over."""

    def __init__(self) -> None:
        self._names = {field.name: _Names() for field in fields(Ticks)}

    def read(self, message: bytes) -> Batch:
        """ValueError if it is no batch."""
        if not message.startswith(MAGIC):
            raise ValueError("this is no batch of routed ticks; only tickwatch may write here")
        if (version := int.from_bytes(message[4:8], "little")) > VERSION:
            raise RunError(f"a newer tickwatch routed these ticks (format {version}); upgrade")
        try:
            return self._batch(message)
        except (KeyError, TypeError, IndexError) as error:
            raise ValueError(f"the batch of routed ticks is malformed: {error!r}") from None

    def _batch(self, message: bytes) -> Batch:
        at = HEAD + int.from_bytes(message[8:HEAD], "little")
        details, found = orjson.loads(message[HEAD:at]), dict[str, Any]()
        if not 0 <= (rows := details["rows"]) <= MOST_ROWS:
            raise ValueError(f"the batch of routed ticks claims {rows} rows")
        for column in details["columns"]:
            name, row = column["name"], np.dtype((column["type"], tuple(column["shape"])))
            stored = np.frombuffer(message, row, 1 if column.get("same") else rows, at)
            at += stored.nbytes
            if name in self._names:
                array = stored.repeat(rows, 0) if column.get("same") else stored.copy()
                labelled = "labels" in column
                found[name] = (
                    self._names[name].labels(array, column["labels"]) if labelled else array
                )
        if size := details.get("book_bytes"):
            found["books"] = BookUpdates.from_bytes(message[at : at + size], rows)
        if found.keys() >= REQUIRED:
            ticks = Ticks(**found)
        elif rows:
            ticks = replace(Ticks.of(found["symbol"], found["time"]), **found)
        else:
            ticks = Ticks.of([], [])
        return Batch(ticks, details.get("written"), details.get("idle"))
