"""Bytes in any encoding into blocks of whole UTF-8 lines."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..fields.names import field_of
from ..fields.values import shown
from .job import Job

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "cp950", "cp1254")
ENDLESS = 64  # times the limit on a line: beyond this we stop looking for its end

_QUOTED_LINE = re.compile(rb'^"((?:[^"\n]++|"")*+)"[,;\t]*+$', re.MULTILINE)
# Western words have a lone accented letter here and there, and other scripts come out as runs.
# In cp932 every other byte may be ASCII, and most characters start with one from 0x81 to 0x9F.
_LEADS = re.escape(bytes(range(0x81, 0xA0)).decode("cp1252", "replace"))
_NEVER_IN_WORDS = re.escape(b"\x81\x82\x83\x86\x87\x88\x89\x8b\x98".decode("cp1252", "replace"))
_GARBLED = re.compile(
    f"[\x80-\u02ff\u2000-\u2122\ufffd]{{3}}|(?:[{_LEADS}][^ -?]){{2}}|[{_NEVER_IN_WORDS}][^ -?]"
)
_ESCAPED_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


@dataclass(frozen=True)
class Block:
    text: bytes  # ends in a newline
    first_line: int
    lines: int

    def after(self, lines: int) -> "Block":
        return Block(self.text.split(b"\n", lines)[-1], self.first_line + lines, self.lines - lines)


class Utf8Chunks:
    """A file's text as UTF-8, with every line end a newline."""

    def __init__(self, chunks: Iterator[bytes], job: Job) -> None:
        start = next(chunks, b"")
        self._chunks = itertools.chain([start], chunks)
        self._job = job
        self.encoding = _encoding_of(start, job)
        self.guessed = False  # whether bytes that are not UTF-8 were taken for Western ones

    def __iter__(self) -> Iterator[bytes]:
        held = b""
        for number, chunk in enumerate(self._recoded()):
            chunk = held + (chunk if number else chunk.removeprefix(codecs.BOM_UTF8))
            held = b""
            if b"\r" in chunk:
                kept = len(chunk) - chunk.endswith(b"\r") - chunk.endswith(b"\r\r")
                chunk, held = chunk[:kept], chunk[kept:]  # its newline may be in the next chunk
                chunk = (
                    chunk.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                )
            yield chunk

    def _recoded(self) -> Iterator[bytes]:
        is_utf8 = self.encoding == "utf-8"
        decoder = codecs.getincrementaldecoder(self.encoding)(
            "surrogateescape" if is_utf8 else "replace"
        )
        for chunk in itertools.chain(self._chunks, [b""]):
            if is_utf8 and chunk.isascii() and not decoder.getstate()[0]:
                yield chunk
                continue
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeError as error:
                raise self._job.refusal(
                    f"not {self.encoding} ({error}); check --encoding"
                ) from None
            try:
                yield text.encode()
            except UnicodeEncodeError:
                self.guessed = True
                self._job.warn("some bytes are not UTF-8 and were read as cp1252; see --encoding")
                yield text.translate(_ESCAPED_BYTES).encode(errors="replace")


def _encoding_of(start: bytes, job: Job) -> str:
    for mark, encoding in MARKS:
        if start.startswith(mark):
            return encoding
    if job.settings.feed.encoding:
        return job.settings.feed.encoding
    start = start[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if (
        sum(byte < 9 or 13 < byte < 27 for byte in start) > len(start) / 12
        or start[257:262] == b"ustar"
    ):
        raise job.refusal("this is not text, Parquet or Feather; export it as CSV")
    if "\ufffd" not in start.decode(errors="replace")[:-1]:
        return "utf-8"

    def known_names(encoding: str) -> int:
        cells = re.split(r"[,;\t|\r\n]", start.decode(encoding, "replace"))
        return sum(field_of(cell) is not None for cell in cells[:100] if not cell.isascii())

    best = max(CODE_PAGES, key=known_names)  # only the right page spells a header that we know
    return best if known_names(best) > known_names("cp1252") else "utf-8"


def without_outer_quotes(start: bytes, chunks: Iterator[bytes], job: Job) -> Iterator[bytes]:
    """A spreadsheet that took each line for one cell saves it in quotes, if it needs any."""
    lines = [line for line in start[:100_000].split(b"\n", 50)[:50] if line.strip()]
    insides = [match[1] for line in lines if (match := _QUOTED_LINE.fullmatch(line))]
    rows = [inside for inside in insides if re.search(rb"[,;|\t]", inside)]
    if 2 * len(rows) < max(len(lines), 1) and sum(b'""' in row for row in rows) < 2:
        return chunks
    job.describe("each line in quotes")
    return (
        _QUOTED_LINE.sub(lambda match: match[1].replace(b'""', b'"'), block.text)
        for block in blocks_of_lines(chunks, job)
    )


def refuse_garbled(symbols: Iterable[str], job: Job) -> None:
    for symbol in symbols:
        if _GARBLED.search(symbol):
            raise job.refusal(
                f"it is not UTF-8, and as cp1252 a symbol reads {shown(symbol)}; name its code "
                "page, as in --encoding cp1251 or --encoding cp932"
            )


def blocks_of_lines(chunks: Iterable[bytes], job: Job) -> Iterator[Block]:
    """Whole lines. One that is over the limit is counted as skipped, and left blank."""
    limit = job.settings.limits.message_bytes
    too_long = f"the line is longer than limits.message_bytes, {limit:,}"
    line, held, dropped = 1, b"", 0
    for chunk in itertools.chain(chunks, [None]):
        if chunk is None:
            chunk = b"\n" if held or dropped else b""
        end = chunk.rfind(b"\n") + 1
        if end and dropped:
            job.skip(line, "too_large", too_long)
            start = chunk.find(b"\n")
            chunk, end, dropped = chunk[start:], end - start, 0
        if end:
            text, held = held + chunk[:end], chunk[end:]
            ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
            overlong = np.flatnonzero(np.diff(ends, prepend=-1) > limit + 1).tolist()
            if overlong:
                lines = text.split(b"\n")
                for place in overlong:
                    job.skip(line + place, "too_large", too_long)
                    lines[place] = b""
                text = b"\n".join(lines)
            yield Block(text, line, len(ends))
            line += len(ends)
        else:
            held += chunk
        if len(held) > limit or dropped:
            held, dropped = b"", dropped + len(held)
        if dropped and (line == 1 or dropped > ENDLESS * limit):
            raise job.refusal(f"line {line}: {too_long}")
