"""Writes ticks, and the audit of their repair, as CSV, JSON lines or Parquet."""

import csv
import gzip
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np
import orjson

from ...config.errors import InputError
from ...config.feed import BAR_FIELDS
from ..fields.times import rfc3339
from ..fields.values import mark_words
from ..ticks import ABSENT, Labels, Ticks

Table = Mapping[str, list[Any]]
"""Columns by name, in which None is an empty cell."""

FORMATS = {
    ".csv": "csv",
    ".jsonl": "json",
    ".ndjson": "json",
    ".json": "json",
    ".parquet": "parquet",
}
TEXTS = ("symbol", "side", "venue", "condition", "marks", "field", "reason", "file")
INTEGERS = ("seq", "trade_id", "line")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
OPTIONAL_COLUMNS: dict[str, Callable[[Any], Any]] = {  # each with the test of the rows that have it
    **dict.fromkeys((*BAR_FIELDS, "price", "bid", "ask", "size"), lambda column: ~np.isnan(column)),
    "side": lambda column: column != 0,
    **dict.fromkeys(("venue", "condition"), lambda column: column.codes != ABSENT),
    "seq": lambda column: column != ABSENT,
    **dict.fromkeys(("trade_id", "marks"), lambda column: column != 0),
}


def format_of(path: Path) -> str:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix or ".csv"
    if suffix not in FORMATS or path.name.lower().endswith(".parquet.gz"):
        raise InputError(
            f"cannot write {path}: end it in .csv, .jsonl (either with .gz) or .parquet"
        )
    return FORMATS[suffix]


def stated_columns(batches: Sequence[Ticks]) -> list[str]:
    """The optional columns that some tick has."""
    return [
        name
        for name, stated in OPTIONAL_COLUMNS.items()
        if any(stated(ticks.column(name)).any() for ticks in batches)
    ]


def tick_table(ticks: Ticks, names: Sequence[str]) -> Table:
    table: dict[str, list[Any]] = {"symbol": ticks.symbol.tolist(), "ts": rfc3339(ticks.time)}
    for name in names:
        column = ticks.column(name)
        if isinstance(column, Labels):
            table[name] = column.tolist()
        elif name == "side":
            table[name] = np.array([None, "buy", "sell"])[column].tolist()
        elif name == "marks":
            table[name] = [mark_words(marks) or None for marks in column.tolist()]
        else:
            absent = {"seq": ABSENT, "trade_id": 0}
            missing = column == absent[name] if name in absent else np.isnan(column)
            table[name] = np.where(missing, np.array(None), column).tolist()
    return table


def write_tables(path: Path, file: IO[bytes], tables: Iterable[Table]) -> None:
    """In the format that `path` names. There is at least one table, and all have one layout."""
    kind = format_of(path)
    if kind == "parquet":
        return _write_parquet(file, tables)
    packed = path.suffix.lower() == ".gz"
    with gzip.GzipFile("", "wb", 3, file, mtime=0) if packed else nullcontext(file) as output:
        for number, table in enumerate(tables):
            output.write(_csv(table, not number) if kind == "csv" else _json_lines(table))
    return None


def _json_lines(table: Table) -> bytes:
    records = (
        {name: cell for name, cell in zip(table, row, strict=True) if cell is not None}
        for row in zip(*table.values(), strict=True)
    )
    return b"".join(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE) for record in records)


def _csv(table: Table, header: bool) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(table)
    columns = (_inert(cells) if name in TEXTS else cells for name, cells in table.items())
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue().encode()


def _inert(cells: list[Any]) -> list[Any]:
    """An apostrophe keeps a spreadsheet from running feed text as a formula.

    A lone sign cannot be one, and `@` alone is the usual condition of an ordinary trade.
    """
    risky = {cell for cell in set(cells) if cell and cell[1:] and cell.startswith(FORMULA_STARTS)}
    return [f"'{cell}" if cell in risky else cell for cell in cells] if risky else cells


def _write_parquet(file: IO[bytes], tables: Iterable[Table]) -> None:
    import pyarrow as arrow
    from pyarrow import parquet

    def column(name: str, cells: list[Any]) -> Any:
        if name == "ts":
            return arrow.array(cells, "string").cast(arrow.timestamp("ns", "UTC"))
        return arrow.array(
            cells, "string" if name in TEXTS else "int64" if name in INTEGERS else "f8"
        )

    writer = None
    for table in tables:
        typed = arrow.table({name: column(name, cells) for name, cells in table.items()})
        writer = writer or parquet.ParquetWriter(file, typed.schema)
        writer.write_table(typed)
    if writer:
        writer.close()
