"""Blocks of separated text into columns, with the line of each row."""

import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from ...fields.values import shown
from ..job import Job
from ..text import Block
from .arrays import Array, take, whole
from .header import Shape, is_remark, split

LONGEST_RECORD = 20  # lines; a quote that stays open for longer is a stray one
WIDEST_TABLE = 500  # beyond this, Arrow's cost for each column outweighs its speed


@dataclass(frozen=True)
class Rows:
    """Some rows of a table."""

    positions: NDArray[np.int64]
    table: Any  # an Arrow table whose columns are named by their places
    cells: Array = None  # or, for a very wide table, all cells row by row

    def columns(self, places: Sequence[int]) -> Array:
        """The columns at these places, end to end."""
        count = len(self.positions)
        if self.table is None:
            starts = np.arange(count) * (len(self.cells) // count)
            return take(self.cells, np.add.outer(np.array(places), starts).ravel())
        columns = [whole(self.table[str(place)]) for place in places]
        if len({column.type for column in columns}) > 1:
            columns = [column.cast(pa.string()) for column in columns]
        return columns[0] if len(columns) == 1 else pa.concat_arrays(columns)


def whole_records(blocks: Iterator[Block]) -> Iterator[Block]:
    """Moves the cuts between blocks out of quoted cells that hold line breaks."""
    held = Block(b"", 0, 0)
    for block in blocks:
        if held.lines:
            block = Block(held.text + block.text, held.first_line, held.lines + block.lines)
        held = Block(b"", 0, 0)
        if b'"' in block.text and block.text.count(b'"') % 2:
            last = block.text.rsplit(b"\n", LONGEST_RECORD + 1)[-LONGEST_RECORD - 1 : -1]
            odd = [place for place, line in enumerate(last) if line.count(b'"') % 2]
            if odd:
                held = block.after(block.lines - len(last) + odd[-1])
                text = block.text[: -len(held.text)]
                block = Block(text, block.first_line, block.lines - held.lines)
        if block.lines:
            yield block
    if held.lines:
        yield held


def parse_block(block: Block, shape: Shape, used: Sequence[int], job: Job | None) -> Rows | None:
    """The block's rows, if it has any. With a job, lines of the wrong width are reported."""
    text, positions = block.text, np.arange(block.lines) + block.first_line
    # Arrow makes a full row of each blank line, so a run of them could fill the memory.
    fits_arrow = shape.width <= WIDEST_TABLE and block.lines * shape.width <= len(text)
    if fits_arrow and shape.separator != " " and not _has_remarks(text):
        try:
            table = _table(text, shape.separator, shape.width, used)
            if table.num_rows == block.lines:
                return Rows(positions, table)
        except pa.ArrowInvalid:
            pass
    kept = list(_even_rows(block, shape, job))
    if not kept:
        return None
    positions = np.array([line for line, _ in kept], np.int64)
    rows = [cells for _, cells in kept]
    rewritten = io.StringIO()
    writer = csv.writer(rewritten, lineterminator="\n", quoting=csv.QUOTE_ALL)
    if shape.width <= WIDEST_TABLE:
        writer.writerows(rows)
        return Rows(positions, _table(rewritten.getvalue().encode(), ",", shape.width, used))
    writer.writerows(zip(itertools.chain.from_iterable(rows)))
    return Rows(positions, None, whole(_table(rewritten.getvalue().encode(), ",", 1, [0])["0"]))


def _has_remarks(text: bytes) -> bool:
    return b"#" in text and (text.startswith(b"#") or b"\n#" in text)


def _table(text: bytes, separator: str, width: int, used: Sequence[int]) -> Any:
    names = [str(place) for place in used]
    return arrow_csv.read_csv(
        pa.py_buffer(text),
        arrow_csv.ReadOptions(
            use_threads=False, block_size=len(text) + 1, column_names=list(map(str, range(width)))
        ),
        arrow_csv.ParseOptions(
            delimiter=separator, ignore_empty_lines=False, newlines_in_values=True
        ),
        arrow_csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=names,
            null_values=[""],
            strings_can_be_null=True,
        ),
    )


def _even_rows(block: Block, shape: Shape, job: Job | None) -> Iterator[tuple[int, list[str]]]:
    lines, width = block.text.decode().split("\n")[:-1], shape.width
    at = 0
    while at < len(lines):
        start, line = at, lines[at]
        cells, at = _record(lines, start, shape)
        if not line.strip(f" \t\0\x1a{shape.separator}") or is_remark(line):
            continue
        if len(cells) < width and shape.has_short_rows:
            cells += [""] * (width - len(cells))
        if len(cells) >= width and not "".join(cells[width:]).strip():
            yield block.first_line + start, cells[:width]
        elif job:
            problem = f"{shown(line)} has {len(cells)} of {width} cells"
            job.skip(block.first_line + start, "wrong_width", problem)


def _record(lines: list[str], start: int, shape: Shape) -> tuple[list[str], int]:
    """The cells of the row that starts on a line, and the line after that row."""
    if lines[start].count('"') % 2:
        following = range(start + 1, min(len(lines), start + LONGEST_RECORD))
        end = next((end for end in following if lines[end].count('"') % 2), start)
        # Two lines that are each a full row have stray quotes, and no cell between them.
        full = [lines[at].count(shape.separator) >= shape.width - 1 for at in (start, end)]
        if end > start and not all(full):
            cells = split("\n".join(lines[start : end + 1]), shape.separator)
            if len(cells) == shape.width:
                return cells, end + 1
    return split(lines[start], shape.separator), start + 1
