"""Which groups a symbol is in: by pattern, or from a file of symbols and sectors."""

import csv
import io
import logging
from functools import lru_cache
from pathlib import Path

from ...config.errors import InputError
from ...config.groups import GroupSettings
from ...config.watches import matches

log = logging.getLogger(__name__)

SYMBOL_COLUMNS = ("symbol", "ticker", "instrument", "code")
GROUP_COLUMNS = ("group", "sector", "gics sector", "industry")
MOST_TITLE_LINES = 20
REMEMBERED_SYMBOLS = 1 << 17


class Membership:
    def __init__(self, settings: GroupSettings) -> None:
        self._patterns = settings.members
        self._listed = read_groups(settings.file) if settings.file else {}
        listed = (group for groups in self._listed.values() for group in groups)
        self.groups = sorted({*self._patterns, *listed})
        self.of = lru_cache(REMEMBERED_SYMBOLS)(self._of)

    def _of(self, symbol: str) -> tuple[str, ...]:
        fitting = (name for name, patterns in self._patterns.items() if matches(symbol, patterns))
        return tuple(dict.fromkeys([*self._listed.get(symbol, ()), *fitting]))


def read_groups(path: Path) -> dict[str, list[str]]:
    """The groups of each symbol, from a table with a header or with just those two columns."""
    rows = _rows(path)
    symbol = group = None
    names = rows[0][1] if rows else []
    for index, (_, row) in enumerate(rows[:MOST_TITLE_LINES]):
        cells = [cell.lower().replace("_", " ") for cell in row]
        found = _column(cells, SYMBOL_COLUMNS), _column(cells, GROUP_COLUMNS)
        if None not in found or (index == 0 and len(row) == 2 and found != (None, None)):
            (symbol, group), names, rows = found, row, rows[index + 1 :]
            break
    if len(names) == 2:  # a header may name one of them, or be missing
        symbol = symbol if symbol is not None else int(group == 0)
        group = 1 - symbol
    if symbol is None or group is None or not rows:
        raise InputError(f"{path} lists no groups; it needs the columns `symbol` and `sector`")
    groups: dict[str, list[str]] = {}
    for line, row in rows:
        if len(row) > len(names):
            raise InputError(f"{path}, line {line}: too many cells; put the name in quotes")
        # An export leaves the sector empty for funds and the like: they are in no group.
        if len(row) > max(symbol, group) and row[symbol] and row[group]:
            groups.setdefault(row[symbol], []).append(row[group])
    if not groups:
        raise InputError(f"{path} lists no groups; no row has both a symbol and a sector")
    return groups


def _column(cells: list[str], names: tuple[str, ...]) -> int | None:
    return next((cells.index(name) for name in names if name in cells), None)


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the groups file {path}: {error.strerror}") from None
    try:
        text = raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        log.warning("%s is not UTF-8, and is read as Windows-1252", path)
    delimiter = max(",;\t|", key="".join(text.splitlines()[: 2 * MOST_TITLE_LINES]).count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for row in reader:
            cells = [cell.strip().strip("\0") for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; save it as CSV") from None
    return rows
