"""An input that is taken up late starts in the past, where other inputs' ticks have gone on.

Its ticks from before the time that their symbol had then reached are marked as a feed's snapshot
is. They can no longer be judged in their place, and they are no fault of any clock.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...shard.directory import Lookup
from ...shard.rules.clock import HARMLESS_DISORDER
from ...shard.shard import Shard
from ...ticks import MINUTE, SECOND, SNAPSHOT, Origin, Ticks

log = logging.getLogger(__name__)


class Joining:
    """One shard's input partitions."""

    def __init__(self, shard: Shard, spellings: Mapping[str, str]) -> None:
        self._shard, self._spellings = shard, spellings
        self.load({})

    def load(self, stored: dict[str, Any]) -> None:
        self._numbers = {name: number for number, name in enumerate(stored)}
        # For each that has yet to catch up: the symbols that were ahead of it, and their times.
        self._ahead = {self._numbers[name]: ahead for name, ahead in stored.items() if ahead}
        self._lookup = Lookup(self._number)

    def save(self) -> dict[str, Any]:
        return {name: self._ahead.get(number) for name, number in self._numbers.items()}

    def _number(self, origin: Origin) -> int:
        return self._numbers.setdefault(_name(origin), len(self._numbers))

    def pieces(self, ticks: Ticks) -> Iterator[Ticks]:
        """The shard must process each before the next is asked for."""
        known, inputs, done = len(self._numbers), self._lookup(ticks.origin), 0
        if len(self._numbers) > known:
            latest = np.maximum.accumulate(ticks.time)
            for row in np.unique(inputs, return_index=True)[1].tolist():  # numbered as they came
                start = int(ticks.time[row]) + HARMLESS_DISORDER
                if inputs[row] >= known and (latest[row] > start or self._shard.ahead_of(start)):
                    yield self._marked(ticks[done:row], inputs[done:row])
                    done = row
                    if ahead := self._shard.ahead_of(start):
                        self._ahead[int(inputs[row])] = ahead
                        self._tell(ticks, row, ahead)
        yield self._marked(ticks[done:] if done else ticks, inputs[done:])

    def _marked(self, ticks: Ticks, inputs: np.ndarray[Any, Any]) -> Ticks:
        for number, ahead in list(self._ahead.items()):
            rows = np.flatnonzero(inputs == number)
            if len(rows) and len(caught_up := rows[ticks.time[rows] >= max(ahead.values())]):
                rows = rows[rows < caught_up[0]]
                del self._ahead[number]
            if len(rows):
                codes = ticks.symbol.codes[rows]
                _, firsts, each = np.unique(codes, return_index=True, return_inverse=True)
                names = (self._symbol(ticks, row) for row in rows[firsts].tolist())
                reached = np.array([ahead.get(name, -(2**63)) for name in names])
                ticks = replace(ticks, marks=ticks.marks.copy())
                ticks.marks[rows[ticks.time[rows] < reached[each]]] |= SNAPSHOT
        return ticks

    def _symbol(self, ticks: Ticks, row: int) -> str:
        name = ticks.symbol.at(row) or ""
        return self._spellings.get(name, name)

    def _tell(self, ticks: Ticks, row: int, ahead: dict[str, int]) -> None:
        symbol, origin, time = self._symbol(ticks, row), ticks.origin.at(row), int(ticks.time[row])
        if origin and (behind := ahead.get(symbol, time) - time) > MINUTE:
            log.warning(
                "%s begins %d s before what other inputs have brought of %r. Ticks that come too "
                "late for their symbol are not judged; to judge them, start a new group",
                *(_name(origin), behind // SECOND, symbol),
            )


def _name(origin: Origin) -> str:
    return "{topic}[{partition}]".format_map(origin.place)
