"""Trading hours, from exchange_calendars."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...config.errors import InputError
from ...config.section import suggestion
from ..ticks import SECOND

FIRST_DAY, LAST_DAY = "2000-01-01", "2040-12-31"
AUCTION = 300 * SECOND

Times = NDArray[np.int64]


@dataclass(frozen=True)
class Hours:
    """An exchange's sessions. Before the first and after the last it counts as always open."""

    edges: Times  # alternately a close and an open
    open_before: Times  # the open time that has passed at each edge
    offsets: Times  # of local time from UTC, at each edge
    closes: Times  # of each day's session

    def sessions(self, times: Times) -> Times:
        """How many days' sessions have closed by each time; -1 beyond the calendar's ends."""
        closed = np.searchsorted(self.closes, times, "right")
        return np.where((closed > 0) & (closed < len(self.closes)), closed, -1)

    def open_time(self, times: Times) -> Times:
        """A clock that runs only while the market is open."""
        following = np.searchsorted(self.edges, times, "right")
        edge = np.maximum(following - 1, 0)
        running = np.where(following % 2 == 0, times - self.edges[edge], 0)
        return np.asarray(self.open_before[edge] + running)

    def after(self, start: int, open_nanoseconds: int) -> int:
        """The time at which the market has been open this long since `start`."""
        goal = int(self.open_time(np.array([start]))[0]) + open_nanoseconds
        edge = max(int(np.searchsorted(self.open_before, goal)) - 1, 0)
        return int(self.edges[edge]) + goal - int(self.open_before[edge])

    def local(self, times: Times) -> Times:
        nearest = np.minimum(np.searchsorted(self.edges, times), len(self.edges) - 1)
        return times + self.offsets[nearest]

    def near_auction(self, time: int) -> bool:
        first, last = np.searchsorted(self.edges, [time - AUCTION, time + AUCTION])
        return bool(last > first)


@cache
def trading_hours(name: str) -> Hours:
    import exchange_calendars
    import pandas

    known = exchange_calendars.get_calendar_names()
    if name not in known:
        raise InputError(f"unknown calendar {name!r}; {suggestion(name.upper(), known)}")
    bounds = type(exchange_calendars.get_calendar(name))
    first = max(filter(None, [pandas.Timestamp(FIRST_DAY), bounds.bound_min()]))
    last = min(filter(None, [pandas.Timestamp(LAST_DAY), bounds.bound_max()]))
    calendar = exchange_calendars.get_calendar(name, start=first, end=last)
    columns = ["open", "break_start", "break_end", "close"]
    moments = pandas.concat([calendar.schedule[column] for column in columns]).dropna()
    # A close that is also the next open is no edge.
    moments = pandas.DatetimeIndex(moments.drop_duplicates(keep=False)).sort_values()[1:-1]
    if not len(moments):
        raise InputError(f"calendar {name!r} never closes; leave `calendar` out instead")
    edges = moments.as_unit("ns").asi8
    lengths = np.diff(edges, prepend=edges[0])
    lengths[1::2] = 0
    offsets = moments.tz_convert(calendar.tz).tz_localize(None).as_unit("ns").asi8 - edges
    closes = pandas.DatetimeIndex(calendar.schedule["close"]).as_unit("ns").asi8
    return Hours(edges, np.cumsum(lengths), offsets, closes)


class Calendars:
    """The calendars in the settings, numbered from 1. Number 0 never closes."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names: list[str | None] = [None, *sorted(set(names))]
        self.hours = [trading_hours(name) if name else None for name in self.names]

    def number(self, name: str | None) -> int:
        return self.names.index(name)

    def open_times(self, times: Times) -> Times:
        """A row for each calendar."""
        if len(self.hours) == 1:
            return times[None, :]
        return np.stack([hours.open_time(times) if hours else times for hours in self.hours])

    def local(
        self, times: Times, calendar_by_slot: NDArray[np.int32], slots: NDArray[np.int32]
    ) -> Times:
        """Exchange time, so that the daily pattern survives a change to summer time."""
        for number, hours in enumerate(self.hours):
            if hours:
                times = np.where(calendar_by_slot[slots] == number, hours.local(times), times)
        return times
