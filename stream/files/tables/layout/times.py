"""Which column of a table is the time, or which two are."""

import re
from dataclasses import dataclass

import pyarrow.compute as pc

from ....fields.names import fields_among, plain
from ...job import Job
from ..arrays import Array, as_text, joined
from ..delimited import Rows
from .sample import Column

MIDNIGHT = r"[T ](?:0?0:00(?::00(?:\.0+)?)?|12:00:00 AM)$"
CLOCK_NAMES = {"time", "timem", "hhmm", "hhmmss", "minute", "zeit", "uhrzeit", "hora", "heure"}
COLUMNS_SEARCHED = 100


@dataclass(frozen=True)
class TimeLayout:
    column: Column
    clock: Column | None = None  # then `column` has only the date

    @property
    def columns(self) -> list[Column]:
        return [self.column, self.clock] if self.clock else [self.column]

    @property
    def has_only_days(self) -> bool:
        return self.clock is None and self.column.holds_dates and _has_only_days(self.column)

    def cells(self, rows: Rows) -> Array:
        """The times of some rows, in one column."""
        times = rows.columns([self.column.place])
        if self.clock is None:
            return times
        dates = pc.utf8_trim(as_text(times), " \"'")
        if any(re.search(MIDNIGHT, cell) for cell in self.column.filled[:5]):
            dates = pc.replace_substring_regex(dates, MIDNIGHT, "")
        clocks = pc.utf8_trim(as_text(rows.columns([self.clock.place])), " \"'")
        if not self.clock.holds_clocks:  # 93000 has lost its leading zero
            clocks = pc.utf8_lpad(clocks, _clock_digits(self.clock), "0")
        return joined(dates, clocks, " ")


def find_time(columns: list[Column], chosen: dict[str, Column], job: Job) -> TimeLayout:
    if "date" in chosen and "ts" in chosen:
        return TimeLayout(chosen["date"], chosen["ts"])
    if len(columns) > COLUMNS_SEARCHED:
        columns = columns[: COLUMNS_SEARCHED - 5] + columns[-5:]
    named = [columns[place] for place in fields_among(c.name for c in columns).get("ts", [])]
    named += [
        column
        for column in columns
        if column not in named and re.search("time|date|stamp", column.name, re.IGNORECASE)
        if column.holds_dates or column.holds_epochs or column.holds_clocks
    ]
    dated = [column for column in named + columns if column.holds_dates]
    if picked := chosen.get("ts") or chosen.get("date"):
        if picked.holds_clocks and dated:
            return TimeLayout(dated[0], picked)
        return _with_clock(picked, columns, named)
    # A trade id can pass for seconds, but not for milliseconds.
    epochs = sorted((c for c in columns if c.holds_epochs), key=lambda c: len(c.filled[0]) < 12)
    sound = [column for column in named if column.holds_dates or column.holds_epochs]
    numeric = [column for column in named if column.holds_numbers]
    options = [_with_clock(column, columns, named) for column in sound]
    # A column that tells only the day gives way to one that has the time of day.
    timed = [option for option in options if option.clock or not _has_only_days(option.column)]
    if timed or options:
        return (timed or options)[0]
    if others := dated or numeric or epochs:
        return _with_clock(others[0], columns, named)
    if any(column.holds_clocks for column in columns):
        raise job.refusal("its rows have a time of day but no date; add a column with the date")
    if named and named[0].filled:
        return TimeLayout(named[0])  # whose rows will each say why they are no time
    raise job.refusal(
        f"found no time among {', '.join(column.title for column in columns[:12])}; "
        "name its column with --column ts=NAME"
    )


def _has_only_days(column: Column) -> bool:
    if column.holds_epochs and not column.holds_dates:
        return False
    clock = re.compile(r"\d:\d\d|\d{8}.?\d{4}")
    return not any(clock.search(re.sub(MIDNIGHT, "", cell)) for cell in column.filled)


def _with_clock(date: Column, columns: list[Column], named: list[Column]) -> TimeLayout:
    if not (date.filled and _has_only_days(date)):
        return TimeLayout(date)
    following = [column for column in columns if column.place == date.place + 1]
    for column in named + following + columns:
        in_digits = column is not date and column.mostly(_is_clock_in_digits)
        is_bare = (
            in_digits and not column.name and column in following and _is_bare_clock(column, date)
        )
        if column.holds_clocks and (column in named or column in following):
            return TimeLayout(date, column)
        if in_digits and (plain(column.name) in CLOCK_NAMES or is_bare):
            return TimeLayout(date, column)
    return TimeLayout(date)


def _is_clock_in_digits(cell: str) -> bool:
    return re.fullmatch(r"\d{1,9}|\d{15}|\d{6}\.\d+", cell) is not None


def _is_bare_clock(column: Column, date: Column) -> bool:
    """Without a header, a leading zero or a date that repeats tells 0930 from a price."""
    cells = column.filled
    clocks = all(re.fullmatch(r"([01]?\d|2[0-3])[0-5]\d([0-5]\d)?", cell) for cell in cells)
    return clocks and (cells[0].startswith("0") or 2 * len(set(date.cells)) <= len(cells))


def _clock_digits(column: Column) -> int:
    longest = max((len(cell) for cell in column.filled), default=0)
    return 4 if longest <= 4 else 6 if longest <= 6 or "." in column.filled[0] else 9
