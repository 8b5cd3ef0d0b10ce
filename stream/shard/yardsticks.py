"""After the intake: how far each symbol usually moves, and the reports that lie off its market."""

from dataclasses import replace

import numpy as np

from ...detectors.state import SymbolTable
from .directory import Lookup
from .findings import Findings, room_for
from .instruments import Instruments
from .rules.reports import CONDITION, KNOWN_CONDITIONS, REPORTS, condition_key, withhold_reports
from .signals.day_move import DAY_MOVE, track_day_moves
from .signals.tape import Tape


class Yardsticks:
    def __init__(self, instruments: Instruments) -> None:
        self._instruments, self._keys = instruments, Lookup(condition_key)
        self.tables = {"day_move": SymbolTable(DAY_MOVE), "reports": SymbolTable(REPORTS)}
        self.conditions = SymbolTable(CONDITION)  # common to all symbols
        self.conditions.reserve(KNOWN_CONDITIONS)

    def measure(self, tape: Tape) -> tuple[Tape, Findings]:
        instruments, count = self._instruments.rows, len(tape.slot)
        day_move, wait = np.empty((2, count))
        given = tape.price, tape.settled, tape.level, tape.resolution, tape.days
        state = self.tables["day_move"].rows, instruments
        track_day_moves(*state, tape.slot, tape.time, given, day_move, wait)
        reported, room = np.zeros(count, np.bool_), room_for(count)
        found = withhold_reports(
            self.tables["reports"].rows,
            self.conditions.rows,
            instruments,
            tape.slot,
            self._keys(tape.ticks.condition),
            (day_move, wait, tape.resolution),
            (tape.price, tape.level, tape.move, tape.settled),
            reported,
            room,
        )
        floor = instruments["floor"].take(tape.slot)
        measured = replace(tape, day_move=day_move, wait=wait, floor=floor, reported=reported)
        return measured, room[:found]

    def born(self, slot: int | None = None) -> int:
        """The time of a symbol's first price, or of the shard's; 0 if there has been none."""
        times = self.tables["day_move"].rows["born"]
        return int(min(times[times != 0], default=0) if slot is None else times[slot])
