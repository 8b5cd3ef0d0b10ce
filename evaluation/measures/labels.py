"""The user's own labels: a CSV file with a row for each known event."""

import csv
from dataclasses import dataclass
from pathlib import Path

from ...config.errors import InputError
from ...config.settings import Settings
from ...sinks.alert import WHOLE_FEED, nanoseconds_of
from ...sinks.control.board import Board
from ...sinks.control.records import read_records
from ...stream.fields.times import TimeReader
from ...stream.fields.values import UnusableError

COLUMNS = {
    "symbol": ("symbol", "ticker"),
    "start": ("start", "start_time", "from", "begin", "ts", "time", "timestamp", "date"),
    "end": ("end", "end_time", "to", "until", "stop"),
    "kind": ("kind",),
}
NO_KIND = "labelled"


@dataclass(frozen=True)
class Label:
    kind: str
    symbol: str  # WHOLE_FEED stands for any
    start: int  # nanoseconds
    end: int


def read_labels(path: Path, settings: Settings) -> list[Label]:
    lines = _text(path).splitlines()
    delimiter = max(",;\t", key=lines[0].count) if lines else ","
    try:
        header, *rows = list(csv.reader(lines, delimiter=delimiter)) or [[]]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file of labels: {error}") from None
    header = [name.strip().lower() for name in header]
    columns = {
        field: next(header.index(name) for name in names if name in header)
        for field, names in COLUMNS.items()
        if set(names) & set(header)
    }
    if "start" not in columns:
        raise InputError(
            f"{path} has no column 'start'; its header should be symbol,start,end,kind"
        )
    labels, times = [], TimeReader(settings.feed)
    for line, row in enumerate(rows, 2):
        if any(map(str.strip, row)):
            cells = {field: row[at].strip() for field, at in columns.items() if at < len(row)}
            try:
                labels.append(_label(cells, times))
            except (UnusableError, ValueError) as error:
                raise InputError(f"{path}, line {line}: {error}") from None
    if not labels:
        raise InputError(f"{path} holds no labels")
    return sorted(set(labels), key=_in_time)


def read_verdicts(path: Path) -> tuple[list[Label], list[Label]]:
    """The real events and the false alarms in an audit trail, without verdicts taken back."""
    judged: dict[str, set[Label]] = {"real": set(), "false_alarm": set()}
    for verdict in Board(read_records(path)).verdicts():
        event = verdict.event
        start, end = sorted(map(nanoseconds_of, (event.started, event.ts)))
        judged[verdict.verdict].add(Label(event.kind, event.symbol, start, end))
    if not any(judged.values()):
        raise InputError(f"{path} holds no verdicts; give some in the console, and export again")
    real, false = (sorted(each, key=_in_time) for each in judged.values())
    return real, false


def _in_time(label: Label) -> tuple[int, str, int, str]:
    return label.start, label.symbol, label.end, label.kind


def _label(cells: dict[str, str], times: TimeReader) -> Label:
    start = times.read(cells.get("start", ""))
    end = times.read(cells["end"]) if cells.get("end") else start
    if end < start:
        raise ValueError("the event ends before it starts")
    return Label(cells.get("kind") or NO_KIND, cells.get("symbol") or WHOLE_FEED, start, end)


def _text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        return raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
