"""JSON files: one message a line, or values laid out in any other way."""

import csv
import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..decoding.decoder import Decoder
from ..decoding.parsing import parse_json, too_deep
from ..fields.values import UnusableError, shown
from ..ticks import Ticks
from .job import Job
from .text import Block, blocks_of_lines

Batch = tuple[bytes, NDArray[np.int64]]  # messages that each end in a newline, and their lines

_REMARKS = re.compile(rb"(?:\s*+(?://|#|```)[^\n]*+\n)*+\s*+")
_NO_MESSAGE = re.compile(rb"^[ \t]*+(?:(?://|#|```).*+)?$", re.MULTILINE)
_START = re.compile(rb'\{\s*["}]|\[\s*[\[{\]]|\[\s*\d+\s*,\s*[\[{]')
_ROWS = re.compile(rb'\[\s*\[\s*(?:[\d.]+|"[^"\n]*")\s*,\s*["\d]')
_TRAILING_COMMA = re.compile(rb"([\]}]), ?\n")
_BETWEEN = re.compile(r"(?:[\s,]++|(?://|```)[^\n]*+\n)*+")


def is_json(start: bytes) -> bool:
    """Whether the file starts as JSON does, or does so after a first line that was cut."""
    lines = _REMARKS.sub(b"", start[:100_000], count=1).split(b"\n", 2)
    return bool(_START.match(b"\n".join(lines)) or (lines[1:] and lines[1].startswith(b'{"')))


def is_array_of_rows(start: bytes) -> bool:
    return bool(_ROWS.match(start.lstrip()))


def rows_as_csv(chunks: Iterable[bytes], job: Job) -> Iterator[Block]:
    """An array of arrays is a table without a header."""
    row = 1
    for text, _ in _values(chunks, job):
        table = io.StringIO()
        rows = [json.loads(line, parse_float=str, parse_int=str) for line in text.splitlines()]
        csv.writer(table, delimiter="\t", lineterminator="\n").writerows(
            [" ".join(str(cell).split()) if cell is not None else "" for cell in cells]
            if isinstance(cells, list)
            else ["?"]
            for cells in rows
        )
        yield Block(table.getvalue().encode(errors="replace"), row, len(rows))
        row += len(rows)


def read_json(start: bytes, chunks: Iterable[bytes], job: Job, live: bool) -> Iterator[Ticks]:
    by_line = _has_a_value_a_line(start, live)
    decoder = Decoder(job.settings, job.names)
    job.describe("JSON lines" if by_line else "JSON")
    started = False
    for text, lines in _lines(chunks, job) if by_line else _values(chunks, job):
        decoded = decoder.decode_lines(text, lines, job.origin)
        # Where other messages do name a symbol, one that does not is a bad message.
        unnamed = any(reject.reason == "missing_symbol" for reject in decoded.rejects)
        if unnamed and not started and not len(decoded.ticks):
            decoder.recogniser.default_symbol = job.default_symbol
            job.describe(f"symbol: {shown(job.default_symbol)}")
            decoded = decoder.decode_lines(text, lines, job.origin)
        started |= len(decoded.ticks) > 0
        job.skipped.add_rejects(job.origin, decoded.rejects)
        job.skipped.add_without_ticks(decoded.skipped_by_reason)
        for kind in decoder.describe():
            job.describe(f"messages: {kind}")
        yield decoded.ticks


def parsed_messages(start: bytes, chunks: Iterable[bytes], job: Job, live: bool) -> Iterator[Any]:
    """Each message that is JSON, whatever it means."""
    for text, _ in (_lines if _has_a_value_a_line(start, live) else _values)(chunks, job):
        for line in text.split(b"\n"):
            with suppress(UnusableError):
                yield parse_json(line, job.settings.limits)


def _has_a_value_a_line(start: bytes, live: bool) -> bool:
    lines = _REMARKS.sub(b"", start, count=1).split(b"\n", 20)[:-1]
    whole = [line for line in lines if re.fullmatch(rb"[\[{].*[\]}]\s*", line)]
    if (
        len(lines) == 1 and start.endswith(b"\n") and not live
    ):  # a lone array may be a whole document
        return bool(whole) and not re.match(rb"\[\s*\{", lines[0])
    return bool(whole) and lines[0].strip() not in (b"[", b"{") and 3 * len(whole) > len(lines)


def _lines(chunks: Iterable[bytes], job: Job) -> Iterator[Batch]:
    for block in blocks_of_lines(chunks, job):
        text, lines = block.text, np.arange(block.lines) + block.first_line
        if b",\n" in text or b", \n" in text:  # left from an array, or by a writer cut short
            text = _TRAILING_COMMA.sub(rb"\1\n", text)
        if text.count(b"\n{") + text.startswith(b"{") < block.lines:
            messages = text.split(b"\n")[:-1]
            wanted = [not _NO_MESSAGE.match(message) for message in messages]
            text = b"".join(message + b"\n" for message in itertools.compress(messages, wanted))
            lines = lines[wanted]
        yield text, lines


def _values(chunks: Iterable[bytes], job: Job) -> Iterator[Batch]:
    """The entries of outermost arrays and the values beside them, without holding the whole."""
    limits, parser = job.settings.limits, json.JSONDecoder(parse_int=str, parse_float=str)
    text, line, inside = "", 1, False
    for chunk in itertools.chain(chunks, [None]):
        text += "\n" if chunk is None else chunk.decode()
        messages, lines, at, failure = [], [], 0, ""
        while True:
            start = match.end() if (match := _BETWEEN.match(text, at)) else at
            line, at = line + text.count("\n", at, start), start
            if chunk is not None and len(text) - at < 100:
                break  # too little to tell what comes
            if at == len(text):
                failure = "the array is not closed" if inside else ""
                break
            if text[at] == "]" if inside else re.match(r"\[\s*[\[{\]]", text[at : at + 100]):
                at, inside = at + 1, not inside
                continue
            try:
                end = parser.raw_decode(text, at)[1]
            except RecursionError:
                raise job.refusal(f"line {line}: {too_deep(limits).detail}") from None
            except json.JSONDecodeError as error:  # perhaps only because the rest is to come
                failure = error.msg
                break
            messages.append(text[at:end].replace("\n", " ") + "\n")
            lines.append(line)
            line, at = line + text.count("\n", at, end), end
        text = text[at:]
        if messages:
            yield "".join(messages).encode(), np.array(lines, np.int64)
        if failure and chunk is None:
            raise job.refusal(f"line {line}: the value that starts here is not JSON ({failure})")
        if len(text) > limits.message_bytes + 100:
            raise job.refusal(
                f"line {line}: the value that starts here is not JSON, or is longer than "
                f"limits.message_bytes, {limits.message_bytes:,}"
            )
