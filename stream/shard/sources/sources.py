"""The state and the calls of all that holds one source against another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....config.limits import Limits
from ....detectors.state import Arrays, Fields, SymbolTable, prefixed, within
from ....sinks.status import VenueStatuses, VenueTrace
from ...ticks import Ticks
from ..directory import Directory
from ..instruments import Instruments
from ..rules.reports import REPORTS
from ..signals.tape import Column, Placing, Tape
from .faults import KIND_OF_FAULT, SOUND, faults_in, room_for_faults
from .listings import LISTED, LISTING, ON_TAPE, SEVERAL, TAPE_CODE, place_rows
from .quotes import QUOTES
from .records import CONSENSUS, VENUE, VENUE_OF_SYMBOL
from .trades import QUOTE_IN_FORCE, check_trades
from .venues import compare_venues

NO_FAULTS = faults_in(room_for_faults(0))
BY_SYMBOL: dict[str, Fields] = {
    "listed": LISTED,
    "consensus": CONSENSUS,
    "own_in_force": QUOTE_IN_FORCE,
    "judged": REPORTS,
}
BY_LISTING: dict[str, Fields] = {
    "listings": LISTING,
    "records": VENUE_OF_SYMBOL,
    "quotes": QUOTES,
    "in_force": QUOTE_IN_FORCE,
}


class Sources:
    """Stores nothing until a tick has a quote or a venue, and little until a symbol has two."""

    def __init__(self, limits: Limits, instruments: Instruments) -> None:
        self._instruments, self._most = instruments, limits.venues_per_symbol
        self.directory = Directory(limits.venues_per_shard, self._admit)
        self._coded = np.zeros(limits.venues_per_shard, np.bool_)
        fields = BY_SYMBOL | BY_LISTING | {"venues": VENUE}
        self._tables = {name: SymbolTable(each) for name, each in fields.items()}

    def _admit(self, number: int, name: str) -> None:
        if number >= len(self._coded):  # stored under a higher limit
            self._coded = np.pad(self._coded, (0, number + 1))
        self._coded[number] = TAPE_CODE.fullmatch(name) is not None

    def rows(self, table: str) -> NDArray[Any]:
        return self._tables[table].rows

    @property
    def has_several(self) -> bool:
        return self._tables["records"].used > 0

    def place(self, ticks: Ticks, slots: NDArray[np.int32], symbols: int) -> Placing:
        count, listings = len(slots), self._tables["listings"]
        venue = self.directory.slots(ticks.venue) if len(ticks.venue.names) else ticks.venue.codes
        listing, book = np.zeros((2, count), np.int32)
        placing = Placing(venue, listing, book, np.zeros(count, np.uint8))
        if not self.directory.names:
            return placing
        self._tables["listed"].reserve(symbols)
        listings.reserve(listings.used + count + 1)
        state = self.rows("listed"), listings.rows, self._instruments.rows, self._coded, self._most
        given = slots, venue, ticks.condition.codes, ticks.time
        several = place_rows(*state, *given, listing, book, placing.flags)
        listings.used = int(listings.rows["slot"][0]) + 1
        if several or self.has_several:
            self._tables["consensus"].reserve(symbols)
            self._tables["venues"].reserve(len(self.directory.names))
            for name in BY_LISTING:
                self._tables[name].reserve(listings.used)
        return placing

    def compare(
        self,
        ticks: Ticks,
        placing: Placing,
        slots: NDArray[np.int32],
        times: NDArray[np.int64],
        judged: tuple[Column, Column, Column],
    ) -> NDArray[Any]:
        """Put the consensus in place of the prices, spreads and bounces. Returns the faults."""
        if not self.has_several:
            return NO_FAULTS
        room = room_for_faults(5 * len(slots) + 2 * self._tables["listings"].used)
        rows = self.rows
        state = rows("listed"), rows("consensus"), rows("listings"), rows("records"), rows("venues")
        placed = slots, placing.venue, placing.listing
        scratch = np.empty(int(self.rows("listed")["venues"][slots].max()) + 1)
        given = placing.flags, (ticks.time, times), ticks.price
        compare_venues(*state, self._instruments.rows, placed, *given, judged, scratch, room)
        return faults_in(room)

    def hold_trades(self, tape: Tape, symbols: int) -> NDArray[Any]:
        """Blank the trades that lie outside the quote. Returns the faults."""
        if not self._tables["judged"].used and np.isnan(np.fmax.reduce(tape.spread)):
            return NO_FAULTS
        for name in ("own_in_force", "judged"):
            self._tables[name].reserve(symbols)
        assert tape.reported is not None
        state = self.rows("own_in_force"), self.rows("in_force"), self.rows("judged")
        placing, room = tape.placing, room_for_faults(3 * len(tape.slot))
        check_trades(
            *state,
            self._instruments.rows,
            (tape.slot, placing.book, placing.venue),
            tape.time,
            (tape.ticks.marks, placing.flags),
            tape.reported,
            (tape.ticks.price, *tape.in_force, tape.spread, tape.day_move, tape.resolution),
            (tape.price, tape.level, tape.move, tape.settled),
            room,
        )
        return faults_in(room)

    def trace(self, tape: Tape) -> VenueTrace | None:
        if not self.has_several:
            return None
        separate = tape.placing.flags & (SEVERAL | ON_TAPE) == SEVERAL
        rows = np.flatnonzero(separate & ~np.isnan(tape.own_price))
        columns = tape.slot[rows], tape.placing.venue[rows], tape.time[rows], tape.own_price[rows]
        return VenueTrace(self.directory.names, *columns)

    def statuses(self, symbols: list[str]) -> VenueStatuses:
        listings = self.rows("listings")[: self._tables["records"].used]
        records = self.rows("records")[: len(listings)]
        shown = np.flatnonzero((records["compared"] > 0) | (records["fault"] != SOUND))
        slots = listings["slot"][shown]
        offset = records["level"][shown] - self.rows("consensus")["consensus"][slots]
        offset = np.where(records["compared"][shown] > 0, offset, np.nan)
        if len(shown):
            levels = self._instruments.rows["levels"][slots]
            offset = np.where(levels, offset, np.expm1(np.minimum(offset, 50)))
        columns = (records[name][shown] for name in ("price", "time", "fault"))
        names = list(symbols) if len(shown) else [], list(self.directory.names), KIND_OF_FAULT
        return VenueStatuses(*names, slots, listings["venue"][shown], offset, *columns)

    def restart_clocks(self) -> None:
        """Forget where time stood and what was wrong, but not how the venues behave."""
        for table, fields in {
            "listings": ("stamp",),
            "records": ("fault", "away", "late", "second", "quoted", "lag_evidence"),
            "consensus": ("confirmed", "waited"),
            "venues": ("time", "gone"),
            "in_force": ("time", "away", "stuck"),
            "own_in_force": ("time", "away", "stuck"),
        }.items():
            for name in fields:
                self.rows(table)[name] = 0
        self.rows("records")["limit"] = np.inf

    def forget(self, slots: NDArray[np.int32]) -> None:
        listings, listed = self.rows("listings"), self._tables["listed"]
        for number in listed.rows["first"][slots[slots < listed.used]].tolist():
            while number:
                following = int(listings["next"][number])
                if self.has_several and self.rows("records")["ticks"][number]:
                    self.rows("venues")["symbols"][listings["venue"][number]] -= 1
                for name in BY_LISTING:
                    self._tables[name].forget(np.array([number], np.int32))
                listings["next"][[number, 0]] = listings["next"][0], number
                number = following
        for name in BY_SYMBOL:
            self._tables[name].forget(slots)

    def save(self) -> Arrays:
        used = {name: table for name, table in self._tables.items() if table.used}
        return {
            name: array
            for prefix, table in used.items()
            for name, array in prefixed(prefix, table.save()).items()
        }

    def load(self, arrays: Arrays, names: list[str]) -> None:
        self.directory.load(names)
        for name, table in self._tables.items():
            if stored := within(name, arrays):
                table.load(stored)
