"""Messages and files for the tests of reading, and ticks as plain values to compare."""

from dataclasses import dataclass

import numpy as np
import orjson

from tickwatch.config.loading import load_settings
from tickwatch.stream.book_updates import UPDATE
from tickwatch.stream.decoding.books import own_book
from tickwatch.stream.decoding.decoder import Decoder
from tickwatch.stream.decoding.encoding import rfc3339
from tickwatch.stream.fields.values import FIRST_HASHED_ID, mark_words
from tickwatch.stream.files.reading import read_ticks
from tickwatch.stream.ticks import Origin, concatenate

PARTITION = Origin({"topic": "ticks", "partition": 0}, "offset")


@dataclass
class Record:
    """Stands for a Kafka message."""

    body: bytes | None
    number: int = 0
    name: bytes | None = None
    milliseconds: int | None = None
    extras: list | None = None

    def headers(self):
        return self.extras

    def value(self):
        return self.body

    def key(self):
        return self.name

    def offset(self):
        return self.number

    def timestamp(self):
        return (0, -1) if self.milliseconds is None else (1, self.milliseconds)


def feed_settings(limits=None, **feed):
    overrides = {f"feed.{key}": value for key, value in feed.items()}
    return load_settings(None, overrides | {"limits": limits})


def records(messages, **fields):
    """Records of bytes as they are, of text in UTF-8, and of anything else as JSON."""
    bodies = (
        body
        if isinstance(body, bytes | None)
        else body.encode()
        if isinstance(body, str)
        else orjson.dumps(body)
        for body in messages
    )
    return [Record(body, number, **fields) for number, body in enumerate(bodies)]


def decode(*messages, limits=None, name=None, milliseconds=None, **feed):
    batch = records(messages, name=name, milliseconds=milliseconds)
    return Decoder(feed_settings(limits, **feed)).decode(batch, PARTITION)


def read(*paths, limits=None, **feed):
    """All ticks of the files in one batch, and the reader with its accounts."""
    files = read_ticks(paths, feed_settings(limits, **feed))
    return concatenate(list(files)), files


def written(folder, content, name="X.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def spelled(ticks, bars=False):
    """Each tick as a line such as `A 2024-03-14T09:30:00.000Z 10.5 size=3`. Only a bar's open, high
    and low are left out, unless asked for."""
    lines = []
    for row, time in enumerate(rfc3339(ticks.time)):
        words = [ticks.symbol.at(row), time.replace("T00:00:00.000Z", "").replace(".000Z", "Z")]
        for name in ("price", "bid", "ask", "size", *("open", "high", "low") * bars):
            value = ticks.column(name)[row]
            if not np.isnan(value):
                number = repr(float(value)).removesuffix(".0")
                words.append(number if name == "price" else f"{name}={number}")
        words += {1: ["buy"], -1: ["sell"], 0: []}[ticks.side[row]]
        words += [f"seq={ticks.seq[row]}"] * int(ticks.seq[row] != -1)
        if number := ticks.trade_id[row]:
            words.append(f"id={number}" if number < FIRST_HASHED_ID else "id=text")
        words += mark_words(ticks.marks[row]).split()
        if ticks.books is not None and ticks.books.present[row]:
            book = own_book(ticks.books, row)
            words += [f"{side[0]}:{p}x{s}" for side in ("bids", "asks") for p, s in book.pop(side)]
            words += [key if value is True else f"{key}={value}" for key, value in book.items()]
        labels = {"venue": ticks.venue.at(row), "condition": ticks.condition.at(row)}
        lines.append(" ".join(words + [f"{key}={text}" for key, text in labels.items() if text]))
    return lines


def outcome(decoded):
    ticks = decoded.ticks
    return (
        spelled(ticks, bars=True),
        ticks.position.tolist(),
        decoded.rejects,
        decoded.skipped,
        ticks.trade_id.tolist(),
    )


def bits(decoded):
    """All that a decoder gives, exactly."""
    ticks, books = decoded.ticks, decoded.ticks.books
    names = ("time", "price", "bid", "ask", "size", "side", "seq", "position", "trade_id", "marks")
    columns = {name: getattr(ticks, name) for name in (*names, "bars")}
    return (
        {name: (str(it.dtype), it.tobytes()) for name, it in columns.items() if it is not None},
        [labels.tolist() for labels in (ticks.symbol, ticks.venue, ticks.condition)],
        books and (books.updates[list(UPDATE.names[1:])].tolist(), books.own_levels().tobytes()),
        decoded.rejects,
        dict(decoded.skipped_by_reason),
    )


def without_scan(settings):
    """The reference for the compiled scan: a decoder that gives every message to orjson."""
    decoder = Decoder(settings)
    decoder._may_scan = False
    return decoder
