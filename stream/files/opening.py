"""Opens files, pipes and archives, and undoes their compression."""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import os
import re
import select
import sys
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ...config.errors import InputError
from .workbooks import sheet_text, sheets_with_ticks

CHUNK_BYTES = 1 << 20
PIPE_PATIENCE_SECONDS = 0.5
SUFFIXES = {
    *(".gz", ".zip", ".bz2", ".xz", ".zst", ".csv", ".tsv", ".tab", ".txt", ".dat", ".log"),
    *(".json", ".jsonl", ".ndjson", ".parquet", ".pq", ".feather", ".arrow", ".xlsx", ".xlsm"),
}
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class EmptyFileError(InputError):
    """A file with no rows, which is an error only if there is no other."""


@dataclass
class Source:
    """The bytes of one file or of one member of an archive."""

    name: str
    chunks: Iterator[bytes]
    path: Path | None  # if the bytes lie there uncompressed
    share_read: Callable[[], float]
    is_live: bool  # a pipe whose writer is slow, so that looking far ahead would hold it up
    frame: "Frame | None" = None


@dataclass(frozen=True)
class Opener:
    stem: str  # the symbol, if the file names none
    folder: str
    open: Callable[[ExitStack], Source]  # which closes with the stack
    can_reopen: bool = False


@dataclass
class Frame:
    """A table in memory, which is read as a Parquet file is."""

    table: Any  # Arrow's, with its columns named by their places
    titles: list[str]
    groups: list[str]  # a second header row, such as tickers
    stem: str
    first_row: int

    def source(self, _: ExitStack) -> Source:
        return Source("the frame", iter(()), None, lambda: 1.0, False, self)


def check_readable(path: Path) -> None:
    if str(path) == "-":
        return
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the files in it, like {path / '*.csv'}")
    if not path.exists():
        raise InputError(f"cannot read {path}: there is no such file")


def sources_in(path: Path) -> list[Opener]:
    """One opener for a file, or one for each member of a zip or sheet of a workbook."""
    folder = printable(path.absolute().parent.name)
    if str(path) == "-":
        return [Opener("stdin", "", lambda stack: _source("stdin", sys.stdin.buffer, None, stack))]
    if not (path.is_file() and _first_bytes(path) == b"PK\x03\x04"):

        def open_source(stack: ExitStack) -> Source:
            return _source(str(path), stack.enter_context(_open(path)), path, stack)

        return [Opener(_stem(path.name), folder, open_source, can_reopen=path.is_file())]
    members = _members(path)
    if any(member.filename == "xl/workbook.xml" for member in members):
        titles = sheets_with_ticks(path)
        return [_sheet_opener(path, title, len(titles) == 1, folder) for title in titles]
    return [
        Opener(_stem(member.filename), folder, _member_opener(path, member), can_reopen=True)
        for member in _data_among(members, path)
    ]


def _sheet_opener(path: Path, title: str, alone: bool, folder: str) -> Opener:
    def open_source(stack: ExitStack) -> Source:
        name = printable(str(path) if alone else f"{path}/{title}")
        chunks = itertools.chain([codecs.BOM_UTF8], sheet_text(path, title, stack))
        start = b"".join(itertools.islice(chunks, 2))  # with the mark, no --encoding applies
        return Source(name, itertools.chain([start], chunks), None, lambda: 0.0, False)

    is_unnamed = alone or re.fullmatch(r"(?:sheet|tabelle|feuil|hoja) ?\d+", title, re.IGNORECASE)
    return Opener(_stem(path.name) if is_unnamed else title, folder, open_source, can_reopen=True)


def _open(path: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _first_bytes(path: Path) -> bytes:
    with _open(path) as file:
        return file.read(4)


def _stem(name: str) -> str:
    path = PurePosixPath(name)
    while path.suffix.lower() in SUFFIXES:
        path = path.with_suffix("")
    return printable(path.name)


def printable(name: str) -> str:
    """A file's name as text that can be encoded, whatever the locale made of its bytes."""
    return name.encode(errors="surrogateescape").decode(errors="replace")


def _members(path: Path) -> list[zipfile.ZipInfo]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.infolist()
    except (*DAMAGE, ValueError, NotImplementedError) as error:
        raise InputError(f"{path} is a damaged zip file ({error}); fetch it again") from None


def _data_among(members: list[zipfile.ZipInfo], path: Path) -> list[zipfile.ZipInfo]:
    if any(member.filename in ("[Content_Types].xml", "mimetype") for member in members):
        raise InputError(f"{path} is a workbook other than .xlsx; save the sheet as CSV")

    def is_data(member: zipfile.ZipInfo) -> bool:
        name = PurePosixPath(member.filename)
        notes = name.name.lower().startswith((".", "readme", "license")) or "__MACOSX" in name.parts
        return not (member.is_dir() or notes)

    members = [member for member in members if is_data(member)]
    # Vendors pack status reports and manifests beside their tables.
    tables = [member for member in members if ".csv" in member.filename.lower()]
    if not members:
        raise InputError(f"{path} holds no data files")
    return tables or members


def _member_opener(path: Path, member: zipfile.ZipInfo) -> Callable[[ExitStack], Source]:
    def open_source(stack: ExitStack) -> Source:
        name = f"{path}/{member.filename}"
        try:
            stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(path)).open(member))
        except (*DAMAGE, ValueError, RuntimeError) as error:
            raise InputError(f"cannot unpack {name}: {error}") from None
        return _source(name, stream, None, stack, member.file_size)

    return open_source


def _source(name: str, file: Any, path: Path | None, stack: ExitStack, size: int = 0) -> Source:
    name = printable(name)
    regular = path is not None and path.is_file()
    size = path.stat().st_size if path and regular else size
    raw = _Counted(file)
    try:
        magic = raw.peek(6)
    except DAMAGE as error:
        raise InputError(f"cannot read {name}: {error}") from None
    stream = _decompressed(raw, magic)
    if magic.startswith(b"PK\x03\x04"):
        raise InputError(f"{name} is a zip file, which cannot be read as a stream; give its path")
    if stream is not raw:
        stack.callback(stream.close)
    live = stream is raw and not size and os.name == "posix" and not file.seekable()
    chunks = _chunks(name, (lambda: _arrived(raw, file)) if live else (lambda: _decoded(stream)))
    began = time.monotonic()
    start = next(chunks, b"")
    return Source(
        name,
        itertools.chain([start], chunks),
        path if regular and stream is raw else None,
        lambda: min(1.0, raw.count / size) if size else 0.0,
        is_live=live
        and time.monotonic() - began >= PIPE_PATIENCE_SECONDS
        and len(start) < CHUNK_BYTES,
    )


class _Counted(io.RawIOBase):
    """A stream that knows how much was read from it, and can show its first bytes."""

    def __init__(self, file: Any) -> None:
        self._file, self._start = file, b""
        self.count = 0

    def readable(self) -> bool:
        return True

    def peek(self, size: int) -> bytes:
        while len(self._start) < size and (more := self._file.read1(CHUNK_BYTES)):
            self._start += more
        return self._start[:size]

    def read(self, size: int = -1) -> bytes:
        size = CHUNK_BYTES if size < 0 else size
        if self._start:
            data, self._start = self._start[:size], self._start[size:]
        else:
            data = self._file.read1(size)
        self.count += len(data)
        return data

    read1 = read


def _decompressed(raw: Any, magic: bytes) -> Any:
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=raw)
    if magic.startswith(b"BZh") and magic[4:] == b"1A":
        return bz2.BZ2File(raw)
    if magic == b"\xfd7zXZ\0":
        return lzma.LZMAFile(raw)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return pa.CompressedInputStream(raw, "zstd")
    return raw


def _decoded(stream: Any) -> Iterator[bytes]:
    """The parts of one chunk. They come one by one so that damage loses only what follows it."""
    room = CHUNK_BYTES
    while room > 0 and (part := stream.read1(room)):
        room -= len(part)
        yield part


def _arrived(raw: _Counted, pipe: Any) -> Iterator[bytes]:
    """The parts of one chunk, which is short if the writer is slow: a live feed must not wait."""
    room, part = CHUNK_BYTES, raw.read()
    deadline = time.monotonic() + PIPE_PATIENCE_SECONDS
    while part:
        yield part
        room, wait = room - len(part), deadline - time.monotonic()
        if room <= 0 or wait <= 0 or not select.select([pipe], [], [], wait)[0]:
            return
        part = raw.read()


def _chunks(name: str, next_parts: Callable[[], Iterator[bytes]]) -> Iterator[bytes]:
    while True:
        parts: list[bytes] = []
        try:
            parts.extend(next_parts())
        except DAMAGE as error:
            if parts:
                yield b"".join(parts)
            raise InputError(f"{name} is cut short or damaged ({error}); fetch it again") from None
        if not parts:
            return
        yield b"".join(parts)
