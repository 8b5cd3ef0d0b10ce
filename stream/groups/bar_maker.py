"""A shard's side of the group stage: its prices as bars, and how far they are complete."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.groups import GroupSettings
from ...detectors.compiling import kernel
from ...detectors.state import SymbolTable, prefixed, within
from ...sinks.status import Trace
from ..state.parts import State
from ..ticks import SECOND
from .closes import Closes
from .membership import Membership
from .message import MOST_CLOSES, BarsMessage, Close

NEVER = -(2**62)
MOST_GATHERED = 16_384
ALONE = 256  # ticks in a row of one symbol, after which its word alone moves the clock
LATE_TO_RESTART = 1024  # late ticks in a row, after which the clock is taken to have been wrong


class BarMaker:
    """A bar closes once the clock is `lateness` past its end. Later ticks are left out."""

    def __init__(
        self, settings: GroupSettings, membership: Membership, shard: int, shards: int
    ) -> None:
        self._bar, self._lateness = round(settings.bar * SECOND), round(settings.lateness * SECOND)
        self._membership, self._shard, self._shards = membership, shard, shards
        self._open = Closes(self._bar)
        names = ("ticks", "time", "last_time", "last_slot", "run", "late_run")
        self._clock = SymbolTable([(name, np.int64) for name in names])
        self._clock.reserve(1)
        self._clock.rows["time"] = NEVER
        self._symbols: Sequence[str] = ()
        self._gathered: list[tuple[NDArray[Any], ...]] = []
        self._gathered_rows = 0
        self.late_ticks = 0

    @property
    def time(self) -> int:
        return int(self._clock.rows["time"][0])

    def _complete(self) -> int | None:
        return None if self.time == NEVER else (self.time - self._lateness) // self._bar * self._bar

    def add(self, trace: Trace) -> list[BarsMessage]:
        """Take a batch's judged prices. Every group hears when the shard has come further."""
        messages, done = list[BarsMessage](), 0
        while done < len(trace.slot):
            before = self._complete()
            slot, time, price = trace.slot[done:], trace.time[done:], trace.price[done:]
            on_time = np.zeros(len(slot), np.bool_)
            count = _follow(self._clock.rows, self._bar, self._lateness, slot, time, on_time)
            self.late_ticks += count - int(on_time.sum())
            if trace.symbols is not self._symbols or self._gathered_rows >= MOST_GATHERED:
                self._reduce()
            self._symbols = trace.symbols
            self._gathered.append((slot[on_time], time[on_time], price[on_time]))
            self._gathered_rows += count
            if (complete := self._complete()) != before and complete is not None:
                messages += self._messages(complete)
            done += count
        return messages

    def _reduce(self) -> None:
        """Keep each bar's last tick. Many batches at once, since each close costs some Python."""
        if not self._gathered:
            return
        slot, time, price = map(np.concatenate, zip(*self._gathered, strict=True))
        self._gathered, self._gathered_rows = [], 0
        rows = np.lexsort((time, slot))
        last = np.ones(len(rows), np.bool_)
        last[:-1] = (np.diff(slot[rows]) != 0) | (np.diff(time[rows] // self._bar) != 0)
        rows = rows[last]
        symbols = map(self._symbols.__getitem__, slot[rows].tolist())
        closes = zip(symbols, time[rows].tolist(), price[rows].tolist(), strict=True)
        self._open.add(close for close in closes if self._membership.of(close[0]))

    def idle(self, nanoseconds: int) -> list[BarsMessage]:
        """Tell the groups not to wait. They get the open bars too, which later ticks may amend."""
        clock = self._clock.rows[0]
        presumed = int(clock["last_time"]) + nanoseconds - self._lateness
        return self._messages(np.inf, idle=True, presumed=presumed if clock["ticks"] else None)

    def _messages(
        self, until: float, idle: bool = False, presumed: int | None = None
    ) -> list[BarsMessage]:
        self._reduce()
        by_group: dict[str, list[Close]] = defaultdict(list)
        for _, closes in self._open.take(until):
            for close in closes:
                for group in self._membership.of(close[0]):
                    by_group[group].append(close)
        messages = []
        for group in self._membership.groups:
            sender, closes = (group, self._shard, self._shards), by_group[group]
            *full, rest = [
                closes[first : first + MOST_CLOSES] for first in range(0, len(closes), MOST_CLOSES)
            ] or [[]]
            messages += [BarsMessage(*sender, chunk) for chunk in full]
            messages.append(BarsMessage(*sender, rest, self._complete(), idle, presumed))
        return messages

    def save(self) -> State:
        self._reduce()
        saved = self._open.save()
        return State(saved.arrays | prefixed("clock", self._clock.save()), saved.details)

    def load(self, state: State) -> None:
        self._open.load(state)
        self._clock.load(within("clock", state.arrays))
        self._clock.reserve(1)


@kernel
def _follow(
    clocks: NDArray[Any],
    bar: int,
    lateness: int,
    slots: NDArray[np.int32],
    times: NDArray[np.int64],
    on_time: NDArray[np.bool_],
) -> int:
    """Move the clock and mark the ticks whose bar is open. Returns how many it has taken.

    It takes two ticks in a row, of different symbols, to move the clock, so that one bad stamp
    cannot close every bar. A restart of the clock is taken by itself, in a call of its own.
    """
    clock = clocks[0]
    for row in range(len(slots)):
        time = times[row]
        if clock.late_run >= LATE_TO_RESTART:
            if row:
                return row
            clock.time, clock.last_time, clock.late_run, on_time[row] = time, time, 0, True
            return 1
        clock.ticks += 1
        clock.run = clock.run + 1 if slots[row] == clock.last_slot else 1
        if clock.ticks > 1 and (clock.run == 1 or clock.run >= min(ALONE, clock.ticks)):
            clock.time = max(clock.time, min(time, clock.last_time))
        clock.last_time, clock.last_slot = time, slots[row]
        on_time[row] = time // bar >= (clock.time - lateness) // bar
        clock.late_run = 0 if on_time[row] else clock.late_run + 1
    return len(slots)
