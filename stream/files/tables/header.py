"""Finds a table in the first lines of a text: its separator, its header and its first row."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from ...fields.cells import CLOCK, is_empty, is_number, is_time, tidy
from ...fields.names import field_of
from ..job import Job
from ..opening import EmptyFileError

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
LONGEST_PREAMBLE = 200
WIDEST_PADDED = 100  # columns; filling up short rows must not multiply a file's size
Cells = list[str]


@dataclass(frozen=True)
class Shape:
    separator: str
    width: int
    header_lines: int  # title and header rows together
    names: Cells | None
    groups: Cells | None  # a second header row, such as the tickers above or below the fields
    has_short_rows: bool  # as a habit, since its writer leaves out empty cells at the end


def split(line: str, separator: str) -> Cells:
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def is_remark(line: str) -> bool:
    """Some brokers' symbols, like #AAPL, start as a remark does."""
    if line.startswith("#") and line[1:2].isalpha():
        return not any(is_time(tidy(cell)) for cell in re.split(r"[\t;|,]", line, maxsplit=5)[1:])
    return line.startswith(("#", "//", "```"))


def find_shape(lines: list[str], job: Job) -> Shape:
    if not any(line.strip() for line in lines):
        raise EmptyFileError(f"{job.name} is empty")
    separator = _separator(lines)
    rows = [[tidy(cell) for cell in split(line, separator)] for line in lines]
    start = _first_data_row(rows, lines, job)
    body = [
        row
        for row, line in zip(rows[start:], lines[start:], strict=True)
        if any(row) and not is_remark(line)
    ]
    widths = Counter(map(len, body))
    at = _names_row(rows[:start], widths.most_common(1)[0][0] if body else 0, job)
    if not body:
        raise EmptyFileError(f"{job.name} has a header and no rows")
    width = widths.most_common(1)[0][0]
    if at is None:
        while start and any(map(is_time, rows[start - 1])) and len(rows[start - 1]) == width:
            start -= 1
        return Shape(separator, width, start, None, None, False)
    # Whatever follows the header and holds a value is a row, and is reported if it is bad.
    start = next((row for row in range(at + 1, start) if _is_late_row(rows[row])), start)
    names = [rows[at][0].lstrip("# "), *rows[at][1:]]
    width = len(names) if widths[len(names)] else width
    names = _fitted(names, width, body, job)
    short = sum(count for size, count in widths.items() if size < width <= WIDEST_PADDED)
    groups = _groups(rows[max(0, at - 1) : start], rows[at], names)
    if groups and names[0] and (field_of(groups[0]) or ("",))[0] == "symbol":
        # These rows start with their own labels, and the time's name stands on a row of its own.
        names[0], groups[0] = rows[start - 1][0] if not any(rows[start - 1][1:]) else "", ""
    return Shape(separator, width, start, names, groups, short > max(2, len(body) / 10))


def _separator(lines: list[str]) -> str:
    if match := re.fullmatch(r'"?sep=([\t;|,])"?\W*', lines[0], re.IGNORECASE):
        return match[1]
    filled = [line for line in lines if line.strip() and not is_remark(line)]
    tail = filled[len(filled) // 2 :][-50:]
    # Commas come late, because decimal commas cut the rows of other tables evenly too.
    shares = {
        separator: sum(len(split(line.strip(" "), separator)) > 1 for line in tail)
        / max(len(tail), 1)
        for separator in SEPARATORS
    }
    marks = [separator for separator in SEPARATORS if separator != " "]
    most = max(shares[separator] for separator in marks)
    if most == 0:
        return " "
    likely = [separator for separator in marks if shares[separator] >= 0.8 * most]
    return max(likely, key=lambda mark: _known(split(filled[0], mark)[:100], None) > 1)


def _known(row: Cells, job: Job | None) -> int:
    chosen = job.settings.feed.columns.values() if job else ()
    return sum(bool(cell) and (cell in chosen or field_of(cell) is not None) for cell in row)


def _names_a_time(row: Cells) -> bool:
    return any((found := field_of(cell)) and found[0] == "ts" for cell in row[:50])


def _first_data_row(rows: list[Cells], lines: list[str], job: Job) -> int:
    """The first row with a time and a number; failing that, the first that has a number."""
    head = [
        [] if is_remark(line) else row
        for row, line in zip(rows, lines[:LONGEST_PREAMBLE], strict=False)
    ]
    named = next((at for at, row in enumerate(head) if _is_header(row, job)), -1)
    for at, row in enumerate(head):
        time = next((place for place, cell in enumerate(row[:50]) if is_time(cell)), None)
        others = (cell for place, cell in enumerate(row) if place != time)
        is_whole = time is not None or (named >= 0 and len(row) >= len(head[named]))
        if at > named and is_whole and any(map(is_number, others)):
            return at
    for at, row in enumerate(head):
        if at > named and (any(map(is_number, row)) or any(map(is_time, row[:50]))):
            return at + (at == 0 and _names_a_time(row))
    if named < 0 and len(rows) > 1:
        raise job.refusal("found no rows with a time and a price in it")
    return named + 1 if named >= 0 else len(rows)


def _is_header(row: Cells, job: Job) -> bool:
    return _known(row[:100], job) > 1 and _names_a_time(row) and not any(map(is_time, row[:50]))


def _is_late_row(row: Cells) -> bool:
    if _names_a_time(row) or (row and (field_of(row[0]) or ("",))[0] == "symbol"):
        return False
    return any(is_number(cell) or is_time(cell) or CLOCK.fullmatch(cell) for cell in row[:50])


def _names_row(preamble: list[Cells], width: int, job: Job) -> int | None:
    def merit(at: int) -> tuple[int, int, int]:
        row = preamble[at]
        return _known(row[:100], job), sum(map(bool, row)), at

    def could_be(at: int) -> bool:
        row = preamble[at]
        if any(is_time(cell) for cell in row[:50]) or not any(row[1:]):
            return False
        known, filled, _ = merit(at)
        numbers = sum(map(is_number, row[:50]))
        if numbers and row[0] and not _names_a_time(row):  # tickers can be numbers
            return False
        return len(row) >= width - 1 and 2 * filled >= width if known < 2 else True

    return max(filter(could_be, range(len(preamble))), key=merit, default=None)


def _fitted(names: Cells, width: int, body: list[Cells], job: Job) -> Cells:
    """The names, one for each cell of a row."""
    rows = [row for row in body if len(row) == width]
    if len(names) >= width or not any(any(row[len(names) :]) for row in rows):
        return (names + [""] * width)[:width]
    first = [row[0] for row in rows]
    counts_rows = all(map(str.isdigit, first)) and not any(map(is_time, first))
    if len(names) == width - 1 and (counts_rows or not _names_a_time(names)):
        return ["", *names]  # R writes no name above the row names
    raise job.refusal(
        f"the header has {len(names)} names but the rows have {width} cells; if numbers hold "
        "commas, quote them or separate the cells with semicolons"
    )


def _groups(near: list[Cells], own: Cells, names: Cells) -> Cells | None:
    """The header row that tells apart columns of one name, or that gives their ticker."""
    fields = [name for name in names[1:] if name and field_of(name)]
    repeated = len(set(fields)) < len(fields)
    for row in near:
        if row is own or not any(row[1:]) or len(row) > len(names):
            continue
        labelled = (field_of(row[0]) or ("",))[0] == "symbol" and len(row) == len(names)
        if labelled or (repeated and len({cell for cell in row if not is_empty(cell)}) > 1):
            groups = row + [""] * (len(names) - len(row))
            for place in range(1, len(groups)):  # a merged cell is written once
                groups[place] = groups[place] or groups[place - 1]
            return groups
    return None
