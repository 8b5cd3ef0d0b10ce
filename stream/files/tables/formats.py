"""What can hold a table: separated text, Parquet, Feather and a frame in memory."""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...fields.cells import tidy
from ...fields.times import LONGEST_STAMP
from ...ticks import Ticks
from ..job import Job
from ..opening import EmptyFileError, Frame, Source
from ..spool import Lookahead
from ..text import Block
from .arrays import Array, as_text
from .delimited import Rows, parse_block, whole_records
from .header import LONGEST_PREAMBLE, SEPARATORS, find_shape
from .layout.sample import Column
from .reader import SAMPLE_ROWS, TableReader

FEWEST_LINES = 20  # to judge a table by, even if a pipe is slow to give them
CELLS_A_BATCH = 400_000


def read_delimited(blocks: Iterator[Block], job: Job, stack: ExitStack) -> Iterator[Ticks]:
    blocks = whole_records(blocks)
    head = Block(b"", 1, 0)
    for block in blocks:
        head = Block(head.text + block.text, 1, head.lines + block.lines)
        if head.lines >= FEWEST_LINES or (head.lines > 3 and len(head.text) > 500_000):
            break
    lines = head.text.split(b"\n", LONGEST_PREAMBLE + 50)[:-1]
    shape = find_shape([line.decode() for line in lines], job)
    body = head.after(shape.header_lines)
    first_lines = body.text.split(b"\n", SAMPLE_ROWS)[:-1]
    start = Block(b"\n".join([*first_lines, b""]), body.first_line, len(first_lines))
    first = parse_block(start, shape, range(shape.width), None)
    if first is None:
        raise job.refusal("found no rows with a time and a price in it")
    blank = [""] * shape.width
    columns = _sample(first, shape.names or blank, shape.groups or blank)
    header = f"rows from line {body.first_line}" if shape.names else "no header"
    job.describe(f"a table separated by {SEPARATORS[shape.separator]}, {header}")
    reader = TableReader(columns, first, shape.separator == ";", job)
    rest = Lookahead(itertools.chain([body], blocks), stack)
    time = reader.layout.time
    places = [column.place for column in time.columns]
    ahead = (parse_block(block, shape, places, None) for block in rest.ahead())
    reader.times.settle_order(time.cells(rows) for rows in itertools.chain([first], ahead) if rows)
    reader.describe()
    for block in rest:
        rows = parse_block(block, shape, reader.used, job)
        yield reader.read(rows) if rows else Ticks.of([], [])


def read_columnar(source: Source, start: bytes, job: Job, stack: ExitStack) -> Iterator[Ticks]:
    """Parquet or Feather, both of which are read from their end and so need a real file."""
    file: Any
    if source.path is None:
        file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        file.writelines(itertools.chain([start], source.chunks))
        file.seek(0)
    else:
        file = stack.enter_context(source.path.open("rb"))
    kind = "Parquet" if start.startswith(b"PAR1") else "Feather"
    job.describe(kind)
    try:
        yield from _read_batches(*(_parquet if kind == "Parquet" else _feather)(file), source, job)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        problem = " ".join(str(error).split())[:200]
        raise job.refusal(f"cannot read it as {kind}: {problem!r}") from None


Batches = Callable[[list[str]], Iterator[tuple[Any, float]]]  # each with the share read so far


def _parquet(file: Any) -> tuple[Any, Batches]:
    from pyarrow.parquet import ParquetFile

    schema = ParquetFile(file).schema_arrow
    texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
    parquet = ParquetFile(file, buffer_size=1 << 16, pre_buffer=False, read_dictionary=texts)

    def batches(names: list[str]) -> Iterator[tuple[Any, float]]:
        done, size = 0, max(16, min(50_000, CELLS_A_BATCH // max(len(names), 1)))
        for batch in parquet.iter_batches(size, columns=names, use_threads=False):
            done += batch.num_rows
            yield batch, done / max(parquet.metadata.num_rows, done, 1)

    return parquet.schema_arrow, batches


def _feather(file: Any) -> tuple[Any, Batches]:
    reader = pa.ipc.open_file(file)

    def batches(names: list[str]) -> Iterator[tuple[Any, float]]:
        for number in range(reader.num_record_batches):
            batch = reader.get_batch(number)
            for start in range(0, batch.num_rows, 50_000):
                yield batch.slice(start, 50_000), (number + 1) / reader.num_record_batches

    return reader.schema, batches


def read_frame(frame: Frame, source: Source, job: Job) -> Iterator[Ticks]:
    def batches(names: list[str]) -> Iterator[tuple[Any, float]]:
        return ((batch, 1.0) for batch in frame.table.select(names).to_batches(50_000))

    return _read_batches(frame.table.schema, batches, source, job)


def _read_batches(schema: Any, batches: Batches, source: Source, job: Job) -> Iterator[Ticks]:
    frame = source.frame
    names = [field.name for field in schema if not pa.types.is_nested(field.type)]
    if len(set(names)) < len(names):
        raise job.refusal("two columns have the same name")

    def tables(places: list[int]) -> Iterator[tuple[Rows, float]]:
        row, wanted = frame.first_row if frame else 1, [names[place] for place in places]
        for batch, share in batches(wanted):
            batch.validate(full=True)
            if wanted and batch.num_rows:
                arrays = [_spelled_out(batch.column(name), job) for name in wanted]
                table = pa.Table.from_arrays(arrays, [str(place) for place in places])
                yield Rows(np.arange(row, row + batch.num_rows), table), share
            row += batch.num_rows

    first = next((rows for rows, _ in tables(list(range(len(names))))), None)
    if first is None:
        raise EmptyFileError(f"{job.name} has no rows")
    first = Rows(first.positions[:SAMPLE_ROWS], first.table.slice(0, SAMPLE_ROWS))
    titles = ["" if name.startswith("__index_level") else name for name in names]
    header = (frame.titles, frame.groups) if frame else (titles, [""] * len(names))
    reader = TableReader(_sample(first, *header), first, False, job)
    time = reader.layout.time
    places = [column.place for column in time.columns]
    reader.times.settle_order(
        time.cells(rows) for rows, _ in itertools.chain([(first, 0)], tables(places))
    )
    reader.describe()
    share = 0.0
    source.share_read = lambda: share
    for rows, share in tables(reader.used):  # noqa: B007
        yield reader.read(rows)


def _spelled_out(array: Array, job: Job) -> Array:
    """A dictionary's texts are cut first, to just over the limit: one huge name could otherwise
    be repeated in every row."""
    if not pa.types.is_dictionary(array.type):
        return array
    entries = array.dictionary
    if entries.type in (pa.string(), pa.large_string()):
        longest = job.settings.limits.symbol_bytes + LONGEST_STAMP
        entries = pc.utf8_slice_codeunits(entries, 0, longest)
    return entries.take(array.indices)


def _sample(rows: Rows, names: list[str], groups: list[str]) -> list[Column]:
    def texts(places: list[int]) -> list[str]:
        try:
            cells = as_text(rows.columns(places)).to_pylist()
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # such as binary ids
            return [""] * len(rows.positions)
        return [tidy(cell) if cell else "" for cell in cells]

    places, count = range(len(names)), len(rows.positions)
    if rows.table is None:
        cells = texts(list(places))
        columns = [cells[place * count : (place + 1) * count] for place in places]
    else:
        columns = [texts([place]) for place in places]
    return [Column(*parts) for parts in zip(places, names, groups, columns, strict=True)]
