"""The sheets of an .xlsx workbook as separated text, so that they are read as any table is."""

import csv
import io
import itertools
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime, time
from pathlib import Path
from typing import Any

from ...config.errors import InputError
from ..fields.cells import is_number, is_time

ROWS_LOOKED_AT, ROWS_A_CHUNK = 250, 5000


def sheets_with_ticks(path: Path) -> list[str]:
    """The titles of the visible sheets that have times beside numbers; else of the first."""
    with ExitStack() as stack, _reading(path):
        sheets = _opened(path, stack).worksheets
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        return [sheet.title for sheet in visible if _has_ticks(sheet)] or [sheets[0].title]


def sheet_text(path: Path, title: str, stack: ExitStack) -> Iterator[bytes]:
    """A line for each row, so that line numbers are the sheet's own."""
    with _reading(path):
        rows = _rows(_opened(path, stack)[title])
        part = list(itertools.islice(rows, ROWS_A_CHUNK))
    width = max(map(len, part[:ROWS_LOOKED_AT]), default=0)
    while part:
        text = io.StringIO()
        if width == 1:  # separated text that was pasted into one column
            text.writelines("".join(row) + "\n" for row in part)
        else:
            padded = (row + [""] * (width - len(row)) for row in part)
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
        yield text.getvalue().encode(errors="replace")
        with _reading(path):
            part = list(itertools.islice(rows, ROWS_A_CHUNK))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other things unread
            yield
    except Exception as error:  # damage surfaces as almost any kind of error
        raise InputError(
            f"cannot read {path} as a workbook ({type(error).__name__}); save the sheet as CSV"
        ) from None


def _opened(path: Path, stack: ExitStack) -> Any:
    import openpyxl  # type: ignore[import-untyped]

    file = stack.enter_context(path.open("rb"))  # given a path, openpyxl goes by its suffix
    return openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some writers state wrong ones
    for row in sheet.iter_rows(values_only=True):
        cells = [_text(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _text(value: Any) -> str:
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()  # as a cell with a date alone comes too
    elif isinstance(value, float) and value.is_integer() and abs(value) < 1e19:
        value = int(value)
    return "" if value is None else " ".join(str(value).split())


def _has_ticks(sheet: Any) -> bool:
    def is_tick(row: list[str]) -> bool:
        times = [cell for cell in row[:50] if is_time(cell)]
        return bool(times) and any(is_number(cell) for cell in row if cell != times[0])

    return sum(map(is_tick, itertools.islice(_rows(sheet), ROWS_LOOKED_AT))) >= 2
