"""Files in, ticks out."""

import itertools
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

from ...config.errors import InputError
from ...config.settings import Settings
from ..fields.values import Vocabularies
from ..ticks import Origin, Ticks
from . import json_files
from .job import Job
from .merging import merged
from .naming import Span, Stems
from .opening import EmptyFileError, Frame, Opener, Source, check_readable, sources_in
from .ordering import in_time_order, parked
from .skipped import SkippedRows
from .spool import Spool
from .text import Utf8Chunks, blocks_of_lines, refuse_garbled, without_outer_quotes

MOST_OPEN_FILES = 4
HOPELESS = 20_000  # unreadable rows before a first tick


class TickFiles:
    """The ticks of some files, in batches, merged by time. Iterate over it once."""

    def __init__(self, inputs: Sequence[Path | str | Frame], settings: Settings) -> None:
        self._openers: list[Opener] = []
        for each in inputs:
            if isinstance(each, Frame):
                self._openers.append(Opener(each.stem, "", each.source))
            else:
                check_readable(Path(each))
                self._openers += sources_in(Path(each))
        self._settings = settings
        self._names = Vocabularies(settings.limits)
        self._stems = Stems(self._openers, self._span_of)
        self._sources: list[Source] = []
        self._ticks_read = 0
        self.progress = 0.0
        self.skipped = SkippedRows()
        self.formats: dict[str, dict[str, None]] = {}  # how each file was understood, line by line
        self.warnings: dict[str, None] = {}

    def __iter__(self) -> Iterator[Ticks]:
        with ExitStack() as stack:
            streams = [self._read(opener) for opener in self._openers]
            for stream in streams:
                stack.callback(stream.close)
            batches: Iterator[Ticks]
            if len(streams) > MOST_OPEN_FILES:
                spool = Spool(stack)
                batches = merged([parked(stream, spool) for stream in streams])
            else:
                batches = streams[0] if len(streams) == 1 else merged(streams)
            given = 0
            for ticks in batches:
                given += len(ticks)
                read = sum(source.share_read() for source in self._sources) / len(streams)
                self.progress = max(self.progress, read * given / self._ticks_read)
                yield ticks
        if not given:
            raise InputError("none of the files has a tick")
        self.progress = 1.0

    def _read(self, opener: Opener) -> Generator[Ticks, None, None]:
        with ExitStack() as stack:
            source = opener.open(stack)
            self._sources.append(source)
            lines = self.formats.setdefault(source.name, {})
            job = Job(
                source.name,
                cache(lambda: self._stems.of(opener)),
                self._settings,
                self._names,
                SkippedRows(self.skipped),
                Origin({"file": source.name}, "line"),
                describe=lines.setdefault,
                warn=lambda text: self.warnings.setdefault(f"{source.name}: {text}"),
            )
            try:
                batches = self._counted(_batches(source, job, stack), job)
                yield from in_time_order(batches, job, stack, source.is_live)
            except EmptyFileError as error:
                if len(self._openers) == 1:
                    raise
                self.warnings[str(error)] = None

    def _span_of(self, opener: Opener) -> Span | None:
        """A look at a file's first ticks. What is wrong with it is told when it is read."""
        if not opener.can_reopen:
            return None
        with ExitStack() as stack, suppress(InputError):
            source = opener.open(stack)
            job = _quiet_job(source, self._settings)
            if ticks := next(filter(len, _batches(source, job, stack)), None):
                return int(ticks.time.min()), int(ticks.time.max())
        return None

    def _counted(self, batches: Iterator[Ticks], job: Job) -> Iterator[Ticks]:
        count, skipped = 0, job.skipped
        for ticks in batches:
            count += len(ticks)
            self._ticks_read += len(ticks)
            if len(ticks):
                yield ticks
            elif not count and len(skipped) - skipped.counts["missing_price"] > HOPELESS:
                break
        if not count and skipped:
            commonest = skipped.counts.most_common(1)[0][0]
            row = next(row for _, row in skipped.examples if row.reason == commonest)
            raise job.refusal(
                f"no tick can be read; {job.origin.unit} {row.position}: {row.detail}"
            )
        if not count:
            raise EmptyFileError(" ".join([f"{job.name} has no ticks.", *skipped.report()]))


def _quiet_job(source: Source, settings: Settings) -> Job:
    """For a look at a file that leaves nothing in the accounts."""
    accounts = Vocabularies(settings.limits), SkippedRows(), Origin({}, "line")
    return Job(source.name, lambda: "file", settings, *accounts, lambda _: None, lambda _: None)


def _text_of(start: bytes, source: Source, job: Job) -> tuple[Utf8Chunks, bytes, Iterator[bytes]]:
    """The decoder, the first chunk of text, and all the chunks."""
    text = Utf8Chunks(itertools.chain([start], source.chunks), job)
    chunks = iter(text)
    start = next(chunks, b"")
    chunks = without_outer_quotes(start, itertools.chain([start], chunks), job)
    start = next(chunks, b"")
    return text, start, itertools.chain([start], chunks)


def messages_in(path: Path, settings: Settings) -> Generator[Any, None, None]:
    """The parsed messages of a JSON file."""
    check_readable(path)
    for opener in sources_in(path):
        with ExitStack() as stack:
            source = opener.open(stack)
            job = _quiet_job(source, settings)
            _, start, chunks = _text_of(next(source.chunks, b""), source, job)
            if not json_files.is_json(start):
                raise job.refusal("a mapping is for JSON; for a table, see --column")
            yield from json_files.parsed_messages(start, chunks, job, source.is_live)


def _batches(source: Source, job: Job, stack: ExitStack) -> Iterator[Ticks]:
    """The file's ticks as they stand in it. Its format is told by content, never by name."""
    if source.frame:
        from .tables.formats import read_frame

        job.origin = Origin({}, "row")
        yield from read_frame(source.frame, source, job)
        return
    start = next(source.chunks, b"")
    if start.startswith((b"PAR1", b"ARROW1")):
        from .tables.formats import read_columnar

        job.origin = Origin(job.origin.place, "row")
        yield from read_columnar(source, start, job, stack)
        return
    text, start, chunks = _text_of(start, source, job)
    if text.encoding != "utf-8":
        job.describe(f"encoding: {text.encoding}")
    is_rows = json_files.is_array_of_rows(start) and not job.settings.feed.mapping
    if json_files.is_json(start) and not is_rows:
        batches = json_files.read_json(start, chunks, job, source.is_live)
    else:
        from .tables.formats import read_delimited

        if job.settings.feed.mapping:
            job.warn("--mapping is for JSON, and this is a table; see --column")
        if is_rows:
            job.origin = Origin(job.origin.place, "row")
            job.describe("a JSON array of rows")
        blocks = json_files.rows_as_csv(chunks, job) if is_rows else blocks_of_lines(chunks, job)
        batches = read_delimited(blocks, job, stack)
    checked = len(job.names.symbol.names)
    for ticks in batches:
        if text.guessed:
            refuse_garbled(ticks.symbol.names[checked:], job)
            checked = len(ticks.symbol.names)
        yield ticks


def read_ticks(paths: Sequence[Path | str], settings: Settings) -> TickFiles:
    """`-` is standard input. InputError can come from this call or from iterating."""
    return TickFiles(paths, settings)
