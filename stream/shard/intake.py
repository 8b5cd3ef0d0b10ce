"""The first half of a tick's way: through the rules, and into the columns that watches read."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.settings import Settings
from ...detectors.state import Arrays, SymbolTable, prefixed, within
from ..ticks import Ticks
from .findings import Findings, room_for
from .instruments import Instruments
from .rules.clock import SHARD_CLOCK, SYMBOL_CLOCK, check_clock
from .rules.counting import Counting
from .rules.frozen import FROZEN, check_frozen
from .rules.rhythm import pause_limit
from .rules.sequence import SEQUENCE, check_sequence
from .rules.silence import CALENDAR_CLOCK, FEED_SILENCE, SYMBOL_SILENCE, check_silence
from .signals.pace import PACE, track_pace
from .signals.prices import PRICES, track_prices
from .signals.tape import Tape
from .sources.listings import IN_OWN_ORDER
from .sources.quotes import QUOTES, merge_quotes
from .sources.sources import Sources


class Intake:
    def __init__(self, settings: Settings, instruments: Instruments) -> None:
        self._instruments = instruments
        self._stale_after = settings.stale_after
        self._counting = Counting()
        self.sources = Sources(settings.limits, instruments)
        self._symbols = {
            "clock": SymbolTable(SYMBOL_CLOCK),
            "silence": SymbolTable(SYMBOL_SILENCE),
            "sequence": SymbolTable(SEQUENCE),
            "quotes": SymbolTable(QUOTES),
            "pace": SymbolTable(PACE),
            "prices": SymbolTable(PRICES),
            "frozen": SymbolTable(FROZEN),
        }
        self._shard = {
            "shard_clock": SymbolTable(SHARD_CLOCK),
            "feed_silence": SymbolTable(FEED_SILENCE),
            "calendars": SymbolTable(CALENDAR_CLOCK),
        }
        self._tables = self._symbols | self._shard
        for table in self._shard.values():
            table.reserve(1)
        self._shard["calendars"].reserve(len(instruments.calendars.hours))

    def rows(self, table: str) -> NDArray[Any]:
        return self._tables[table].rows

    def reserve(self, slots: int) -> None:
        for table in self._symbols.values():
            table.reserve(slots)

    def run(self, ticks: Ticks, slot: NDArray[np.int32]) -> tuple[Tape, list[Findings], Findings]:
        """The tape, the findings of the rules, and the faults of venues."""
        rows, instruments, count = self.rows, self._instruments.rows, len(slot)
        calendars = self._instruments.calendars
        time, shard_time, elapsed, counts = np.empty((4, count), np.int64)
        price, spread, bounce, pause, gap, days, allowance = np.empty((7, count))
        level, move, resolution, stretch, unrest, settled = np.empty((6, count))
        ignored = self._instruments.ignored(slot, ticks.condition)
        # The most that one kernel can find: a symbol and the feed each resume at every tick.
        room, findings = room_for(3 * count + len(instruments)), []

        def keep(found: int) -> None:
            if found:
                findings.append(room[:found].copy())

        ticks, repeats = self._counting.amended(ticks, slot, room)
        keep(repeats)
        placing = self.sources.place(ticks, slot, self._symbols["clock"].used)
        state = rows("shard_clock"), rows("clock"), instruments
        stamps = ticks.time, ticks.marks, placing.flags & np.uint8(IN_OWN_ORDER)
        keep(check_clock(*state, slot, *stamps, time, shard_time, elapsed, ignored, room))
        feed = rows("feed_silence"), rows("calendars")[: len(calendars.hours)], rows("silence")
        clocks = shard_time, calendars.open_times(shard_time)
        keep(check_silence(*feed, instruments, self._stale_after, slot, *clocks, room))
        if ticks.seq.max() >= 0:
            numbered = ticks.seq, self._counting.venues(ticks.venue), ticks.price, ticks.marks
            keep(check_sequence(rows("sequence"), slot, time, *numbered, room))
        given = ticks.price, ticks.bid, ticks.ask
        merged = price, spread, bounce
        books, in_force = (rows("quotes"), self.sources.rows("quotes")), np.empty((2, count))
        placed = instruments, slot, placing.book, time, ticks.marks, ignored
        keep(merge_quotes(books, *placed, given, *merged, in_force, room))
        own_price = price.copy() if self.sources.has_several else price
        faults = self.sources.compare(ticks, placing, slot, time, merged)
        pace = pause, gap, days, allowance
        track_pace(rows("pace"), instruments, slot, time, shard_time, price, *pace)
        stated = price.copy()
        series = price, level, move, resolution, stretch, unrest, settled
        keep(track_prices(rows("prices"), instruments, slot, pause, bounce, *series, counts, room))
        quoted = price, ticks.price, spread
        keep(check_frozen(rows("frozen"), instruments, slot, time, gap, *quoted, room))
        tape = Tape(
            ticks=ticks,
            slot=slot,
            time=time,
            local_time=calendars.local(time, instruments["calendar"], slot),
            shard_time=shard_time,
            elapsed=elapsed,
            count=counts,
            stated=stated,
            price=price,
            settled=settled,
            level=level,
            move=move,
            resolution=resolution,
            stretch=stretch,
            unrest=unrest,
            spread=spread,
            in_force=in_force,
            placing=placing,
            own_price=own_price,
            gap=gap,
            days=days,
            allowance=allowance,
        )
        return tape, findings, faults

    @property
    def event_time(self) -> int | None:
        clock = self.rows("shard_clock")[0]
        return int(clock["time"]) if clock["ticks"] else None

    def feed_limit(self, start: int) -> float:
        return pause_limit(self.rows("feed_silence")[0], self._stale_after, start)

    def idle_slots(self, nanoseconds: int) -> NDArray[np.intp]:
        clock = self._symbols["clock"]
        idle = self.rows("shard_clock")["elapsed"][0] - clock.rows["seen_at"][: clock.used]
        return np.flatnonzero(idle > nanoseconds)

    def restart_clocks(self) -> None:
        """Forget where time stood, but not how the feed behaves."""
        for table, fields in {
            "shard_clock": ("ticks", "leaping", "late_run", "several_symbols"),
            "feed_silence": ("started",),
            "clock": ("seen", "punctual"),
            "silence": ("silent",),
            "sequence": ("key",),
            "frozen": ("frozen", "run", "seconds"),
        }.items():
            for name in fields:
                self.rows(table)[name] = 0
        self._counting.load({})
        self.sources.restart_clocks()

    def forget_prices(self) -> None:
        prices = self._symbols["prices"]
        prices.forget(np.arange(prices.used, dtype=np.int32))

    def forget(self, slots: NDArray[np.int32]) -> None:
        for table in (*self._symbols.values(), self._counting.table):
            table.forget(slots)
        self.sources.forget(slots)

    def save(self) -> Arrays:
        arrays = prefixed("duplicates", self._counting.save())
        for name, table in self._tables.items():
            arrays |= prefixed(name, table.save())
        return arrays

    def load(self, arrays: Arrays, same_calendars: bool) -> None:
        for name, table in self._tables.items():
            table.load(within(name, arrays))
        self._counting.load(within("duplicates", arrays))
        for table in self._shard.values():
            table.reserve(1)
        if not same_calendars:
            self._shard["calendars"].reserve(len(self._instruments.calendars.hours))
            self.rows("calendars")["used"] = False
            self.rows("feed_silence")["started"] = False
