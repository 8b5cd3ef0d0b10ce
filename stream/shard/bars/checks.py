"""The step that runs the rules on whole bars."""

import numpy as np
from numpy.typing import NDArray

from ....detectors.state import Arrays, SymbolTable, prefixed, within
from ...ticks import BAR, SECOND, bars_of
from ..findings import Code, Findings, room_for
from ..instruments import Instruments
from ..signals.tape import Tape
from .holes import ALL_SERIES, DAILY, SERIES, check_holes
from .ranges import RANGES, check_ranges

SILENCES = (Code.SILENT, Code.FEED_WAS_SILENT)


class BarChecks:
    """Costs next to nothing, and stores nothing, until a feed has a bar."""

    def __init__(self, instruments: Instruments) -> None:
        self._instruments = instruments
        self.load({})

    def run(self, tape: Tape, findings: list[Findings], slots: int) -> list[Findings]:
        """The findings so far, without the silences that are holes or breaks, and its own."""
        is_bar, ticks = self._bar_rows(tape), tape.ticks
        if not self._series.used and not is_bar.any():
            return findings
        self._reserve(slots)
        room = room_for(2 * len(is_bar))
        earlier = np.concatenate([room[:0], *findings])
        places = np.flatnonzero(np.isin(earlier["code"], SILENCES))
        places = places[np.argsort(earlier["row"][places], kind="stable")]
        silences, clocks = earlier[places], (ticks.time, *self._on_calendars(tape), tape.shard_time)
        regular = is_bar & self._instruments.rows["missing_bars"].take(tape.slot)
        state = self._all.rows, self._series.rows
        holes = room[: check_holes(*state, tape.slot, regular, clocks, silences, room)].copy()
        earlier[places] = silences

        close = np.where(np.isnan(ticks.price), ticks.bid, ticks.price)  # bars of quotes have bids
        given = close, ticks.size, tape.price, tape.day_move, tape.wait, tape.resolution
        rows = tape.slot, tape.time, is_bar, np.ascontiguousarray(bars_of(ticks))
        found = check_ranges(self._ranges.rows, self._instruments.rows, *rows, given, room)
        return [earlier[earlier["code"] != Code.EXPLAINED], holes, room[:found]]

    def _bar_rows(self, tape: Tape) -> NDArray[np.bool_]:
        ticks = tape.ticks
        is_bar: NDArray[np.bool_] = ticks.marks & BAR > 0
        if ticks.bars is not None:
            is_bar |= ~np.isnan(ticks.bars).all(axis=1)
        if len(self._instruments.calendars.hours) > 1 and tape.gap.max() * SECOND >= DAILY:
            has_calendar = self._instruments.rows["calendar"].take(tape.slot) > 0
            is_bar |= has_calendar & (tape.gap * SECOND >= DAILY)  # daily closes
        return is_bar

    def _on_calendars(self, tape: Tape) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        open_time, session = np.full((2, len(tape.slot)), -1, np.int64)
        for number, hours in enumerate(self._instruments.calendars.hours):
            if hours:
                rows = self._instruments.rows["calendar"].take(tape.slot) == number
                stamps = tape.ticks.time[rows]
                open_time[rows], session[rows] = hours.open_time(stamps), hours.sessions(stamps)
        return open_time, session

    def _reserve(self, slots: int) -> None:
        self._all.reserve(1)
        self._series.reserve(slots)
        self._ranges.reserve(slots)

    def forget(self, slots: NDArray[np.int32]) -> None:
        self._series.forget(slots)
        self._ranges.forget(slots)

    def restart_clocks(self) -> None:
        """The time between a history and the feed is no hole."""
        self._series.rows["seen"] = False
        self._all.forget(np.zeros(1, np.int32))

    def save(self, slots: int) -> Arrays:
        arrays: Arrays = {}
        if self._series.used:
            self._reserve(slots)
            for name, table in self._tables.items():
                arrays |= prefixed(name, table.save())
        return arrays

    def load(self, arrays: Arrays) -> None:
        self._all, self._series, self._ranges = map(SymbolTable, (ALL_SERIES, SERIES, RANGES))
        self._tables = {"all": self._all, "series": self._series, "ranges": self._ranges}
        for name, table in self._tables.items() if arrays else ():
            table.load(within(name, arrays))
