"""Whole columns of times: written out, as epochs, or as a spreadsheet's day numbers."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable
from datetime import tzinfo
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ....config.feed import zone_of
from ...fields.cells import is_written_time, tidy
from ...fields.dates import day_number, unordered_parts
from ...fields.local_time import LocalClock
from ...fields.times import LATEST, NANOSECONDS_PER, WHOLE_DAY, epoch_scales, read_day, time_of_day
from ...fields.values import PLAIN_NUMBER, shown
from ...ticks import DAY, SECOND
from ..job import Job
from .arrays import Array, as_text, fits, take, values
from .stamps import split_stamps

NO_TIME = np.iinfo(np.int64).min
SPREADSHEET_DAY_OF_1970 = 25_569
Times = NDArray[np.int64]


class TimeColumn:
    """Reads one file's times; NO_TIME stands for a cell that is none."""

    def __init__(self, job: Job, name: str, sample: Array) -> None:
        self._job, feed = job, job.settings.feed
        self._zone = zone_of(feed.timezone) if feed.timezone else None
        self._clocks: dict[tzinfo, LocalClock] = {}
        self._scale = NANOSECONDS_PER.get(feed.time_unit or "")
        self._least_scale = SECOND
        self._order: str | None = feed.date_order
        self._in_days = False
        cells = [cell for cell in map(tidy, filter(None, as_text(sample).to_pylist())) if cell]
        numbers = [cell for cell in cells if PLAIN_NUMBER.fullmatch(cell.replace(",", "."))]
        self._is_numeric = 2 * len(numbers) > len(cells)
        if self._is_numeric and not self._scale:
            self._judge_numbers(name.lower(), numbers)
        self.spelling = "epoch" if self._is_numeric else "text"

    def _judge_numbers(self, name: str, cells: list[str]) -> None:
        is_date = re.search("date|datum|day|yymmdd", name)
        written = sum(is_written_time(cell) or bool(is_date and len(cell) == 6) for cell in cells)
        sizes = np.abs(np.nan_to_num([float(cell.replace(",", ".")) for cell in cells]))
        middle = np.sort(sizes)[len(sizes) // 2]
        if written > 0.9 * len(cells) and all(cell.isdigit() for cell in cells[:5]):
            self._is_numeric = False
        elif is_date and 10_000 < middle < 80_000:
            self._in_days = True
        elif middle < 1e8 and name != "ts" and sizes.max() < 1e8:
            raise self._job.refusal(
                f"the time {shown(cells[0])} is no date, and small for an epoch; if it counts from "
                "1970, pass --time-unit s, ms, us or ns"
            )
        elif sizes.min() > SPREADSHEET_DAY_OF_1970 and sizes.max() < 80_000:
            self._job.warn(
                "the times were read as seconds from 1970; if they are a spreadsheet's day "
                "numbers, name their column date"
            )
        elif middle >= 9.2e9:
            # Near 1970 every unit gives small numbers, so there the column's unit must decide.
            scale = int(epoch_scales(np.array([middle]), SECOND)[0])
            if ((sizes > 9.2e18 / scale / 1000) & (sizes < 3e16 / scale)).any():
                self._least_scale = scale

    def settle_order(self, columns: Iterable[Array]) -> None:
        """Find whether the day or the month is first, reading no further than it takes."""
        if self._is_numeric or self._order:
            return
        dates: dict[str, tuple[int, int, int]] = {}
        valid: Counter[str] = Counter()
        for column in columns:
            for text, _ in split_stamps(column).days:
                if text not in dates and (parts := unordered_parts(text)):
                    dates[text] = parts
                    valid.update(
                        o for o in ("dmy", "mdy", "ymd") if day_number(text, o) is not None
                    )
            orders = _likeliest(valid, list(dates.values()))
            if len(orders) <= 1:
                self._order = orders[0] if orders else None
                break
        else:
            self._order = self._order_without_proof(list(dates), orders)
        if self._order:
            self.spelling = f"text, dates as {self._order}"

    def _order_without_proof(self, dates: list[str], orders: list[str]) -> str:
        doubtful = [text for text in dates if len({day_number(text, o) for o in orders}) > 1]
        if not doubtful:
            return orders[0]
        # Nobody puts the month first between dots, and few a short year first between slashes.
        dotted = re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+", doubtful[0])
        if "dmy" in orders and (dotted or ("/" in doubtful[0] and "mdy" not in orders)):
            self._job.warn(f"the date {shown(doubtful[0])} was read day first; see --date-order")
            return "dmy"
        raise self._job.refusal(
            f"the date {shown(doubtful[0])} can be read in more than one order, and no other date "
            f"in the file tells which; pass {' or '.join(f'--date-order {o}' for o in orders)}"
        )

    def read(self, column: Array) -> Times:
        if pa.types.is_timestamp(column.type):
            times = _scaled(column, NANOSECONDS_PER[column.type.unit])
            return times if column.type.tz else self._localised(times, self._zone)
        if self._is_numeric:
            return self._read_numbers(column)
        column = as_text(column)
        for zone in (None, "UTC"):
            try:
                column[:5].cast(pa.timestamp("ns", zone))  # failing on every row is slow
                times = _scaled(column.cast(pa.timestamp("ns", zone)), 1)
                return times if zone else self._localised(times, self._zone)
            except pa.ArrowInvalid:
                continue
        return self._read_texts(column)

    def _read_numbers(self, column: Array) -> Times:
        if not (self._in_days or pa.types.is_floating(column.type)):
            try:
                return self._from_integers(column.cast(pa.int64()))
            except pa.ArrowInvalid:
                pass
        column = pc.replace_substring(pc.utf8_trim(as_text(column), " \t\"'"), ",", ".")
        times = np.full(len(column), NO_TIME)
        whole = fits(column, r"^-?[0-8]?\d{1,18}$") & (not self._in_days)
        times[whole] = self._from_integers(take(column, np.flatnonzero(whole)).cast(pa.int64()))
        rows = np.flatnonzero(fits(column, r"^-?\d{1,19}(\.\d*)?([eE][+-]?\d\d?)?$") & ~whole)
        numbers = values(take(column, rows).cast(pa.float64()), np.float64, np.nan)
        if self._in_days:
            numbers = np.rint((numbers - SPREADSHEET_DAY_OF_1970) * 86_400_000) / 1000
        scales = (
            SECOND if self._in_days else self._scale or epoch_scales(numbers, self._least_scale)
        )
        sound = np.abs(numbers) * scales < LATEST
        microseconds = np.rint(np.where(sound, numbers, 0) * (scales / 1000)).astype(np.int64)
        times[rows] = np.where(sound, microseconds * 1000, NO_TIME)
        return self._localised(times, self._zone) if self._in_days else times

    def _from_integers(self, column: Array) -> Times:
        if self._scale or not len(column):
            return _scaled(column, self._scale or 1)
        numbers = values(column, np.int64, 0)
        extremes = np.array([numbers.min(), numbers.max()])
        low, high = epoch_scales(extremes, self._least_scale).tolist()
        if low == high and extremes[0] >= 0:
            return _scaled(column, low)
        return _scaled(column, epoch_scales(numbers, self._least_scale))  # some vendors mix units

    def _read_texts(self, column: Array) -> Times:
        stamps = split_stamps(column)
        days = [read_day(*texts, self._order, self._zone is not None) for texts in stamps.days]

        def by_row(of_each_day: list[Any]) -> NDArray[Any]:
            return np.array(of_each_day)[stamps.day]

        half = by_row([day.half if day else WHOLE_DAY for day in days])
        local, sound = time_of_day(stamps.hour, stamps.minute, stamps.second, half)
        local += by_row([day.number * DAY if day else 0 for day in days]) + stamps.nanosecond
        zones = {zone: at for at, zone in enumerate({day.zone for day in days if day})}
        zone_numbers = by_row([zones[day.zone] if day else -1 for day in days])
        times = np.full(len(column), NO_TIME)
        for zone, number in zones.items():
            own = sound & (zone_numbers == number)
            times[own] = self._localised(local[own], zone or self._zone)
        return times

    def _localised(self, times: Times, zone: tzinfo | None) -> Times:
        if zone is not None:
            sound = times != NO_TIME
            times[sound] = self._clocks.setdefault(zone, LocalClock(zone)).to_utc(times[sound])
        return times


def _scaled(column: Array, scale: int | Times) -> Times:
    numbers, bound = values(column, np.int64, NO_TIME), LATEST // scale
    return np.where((numbers > -bound) & (numbers < bound), numbers * scale, NO_TIME)


def _likeliest(valid: Counter[str], dates: list[tuple[int, int, int]]) -> list[str]:
    """The orders under which most dates exist."""
    orders = [o for o in ("dmy", "mdy", "ymd") if valid[o] and valid[o] == max(valid.values())]
    if "ymd" in orders and len(orders) > 1:
        # With two-digit years, the year is the end that changes less often.
        pairs = list(itertools.pairwise(dates))
        first, last = (sum(a[end] != b[end] for a, b in pairs) for end in (0, 2))
        if first != last:
            return ["ymd"] if first < last else orders[:-1]
    return orders
