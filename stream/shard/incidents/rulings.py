"""From the findings of rules to the ledger."""

from dataclasses import replace

from ....sinks.alert import Alert, Outcome
from ...ticks import SECOND
from ..directory import Directory
from ..findings import Code
from ..instruments import Instruments
from ..intake import Intake
from ..market_hours import reopening
from ..rules.reports import REPORT
from ..signals.tape import Tape
from ..sources import faults
from ..sources.listings import ON_TAPE, SEVERAL
from ..yardsticks import Yardsticks
from .ledger import EVERY_SYMBOL, FIRST_VENUE, MARKET, RULE_LANES, STUCK_QUOTE, Ledger
from .telling import summaries
from .telling.bars import BAR_CODES, HOLES, from_bar
from .telling.books import BOOK_CODES, BOOK_ENDINGS, book_lane, from_book
from .telling.disputes import ENDINGS, Dispute
from .telling.evidence import (
    KIND_OF_CODE,
    Evidence,
    from_finding,
    from_report,
)


class Rulings:
    def __init__(
        self,
        directory: Directory,
        instruments: Instruments,
        intake: Intake,
        yardsticks: Yardsticks,
        ledger: Ledger,
    ) -> None:
        self._directory, self._instruments, self._yardsticks = directory, instruments, yardsticks
        self._venues, self._ledger = intake.sources.directory, ledger

    def weigh_finding(
        self,
        tape: Tape,
        row: int,
        slot: int,
        number: int,
        observed: float,
        expected: float,
        size: float,
    ) -> list[Alert]:
        if number == REPORT:
            return self._weigh_report(tape, row, slot, observed, expected, size)
        code = Code(number)
        if code == Code.FEED_WAS_SILENT:
            return self._ledger.feed.ended(tape, row, slot, observed, expected, size)
        if code in BAR_CODES:
            return self._weigh_bar(tape, row, slot, (code, observed, expected, size))
        if code in BOOK_CODES:
            return self._weigh_book(tape, row, slot, (code, observed, expected, size))
        kind, symbol = KIND_OF_CODE[code], self._directory.names[slot]
        lane, own = RULE_LANES.get(kind, MARKET), slot == tape.slot[row]
        behind = code in (Code.LATE, Code.SILENT) or not own
        time = (tape.shard_time if behind else tape.time).item(row)
        if code == Code.OUT_OF_ORDER:
            time = max(time, tape.shard_time.item(row))
        evidence = from_finding(symbol, code, observed, expected, size, time)
        if code in (Code.THAWED, Code.RESUMED):
            source = tape.ticks.source(row)
            return self._ledger.end(slot, lane, time, evidence.summary, "reverted", source)
        instrument = self._instruments[slot]
        if kind not in instrument.rules:
            return []
        if evidence.of_price and abs(observed / expected - 1) < instrument.minimum_move:
            return []
        if code == Code.OUT_OF_BAND and tape.reported is not None and tape.reported[row]:
            return self._weigh_report(tape, row, slot, observed, expected, evidence.strength)
        if code == Code.SILENT and self._awaits_opening(tape, row, slot, evidence):
            return []
        if code == Code.CROSSED and tape.placing.flags[row] & (SEVERAL | ON_TAPE) == SEVERAL:
            venue = tape.ticks.venue.at(row)
            summary = summaries.of_finding(f"{symbol} at {venue}", code, observed, expected, size)
            evidence = replace(evidence, summary=summary, venue=venue)
        lasts = code in (Code.FROZEN, Code.SILENT)
        return self._ledger.admit(tape, row, slot, lane, evidence, lasts)

    def _weigh_bar(
        self, tape: Tape, row: int, slot: int, found: tuple[Code, float, float, float]
    ) -> list[Alert]:
        code, instrument = found[0], self._instruments[slot]
        levels = instrument.series == "levels"
        evidence = from_bar(self._directory.names[slot], tape, row, found, levels)
        if code == Code.NO_BARS:  # it ends as any silence does
            return self._ledger.add(tape, row, slot, RULE_LANES["stale"], evidence, 0, False)
        if code in HOLES and self._ledger.feed.has_told(evidence.started, evidence.expected):
            return []
        if code not in HOLES and "invalid_bar" not in instrument.rules:
            return []
        lane = RULE_LANES.get(evidence.kind, MARKET)
        if evidence.of_price and evidence.move < instrument.minimum_move:
            return []
        return self._ledger.admit(tape, row, slot, lane, evidence)

    def _weigh_book(
        self, tape: Tape, row: int, slot: int, found: tuple[Code, float, float, float]
    ) -> list[Alert]:
        time, source = tape.time.item(row), tape.ticks.source(row)
        evidence = from_book(self._directory.names[slot], tape.ticks.venue.at(row), time, found)
        lane = book_lane(evidence)
        if found[0] in BOOK_ENDINGS:
            outcome: Outcome = "held" if found[0] == Code.STAYS_DRAINED else "reverted"
            return self._ledger.end(slot, lane, time, evidence.summary, outcome, source)
        if evidence.kind not in self._instruments[slot].rules:
            return []
        return self._ledger.admit(tape, row, slot, lane, evidence, lasts=True)

    def _awaits_opening(self, tape: Tape, row: int, slot: int, silence: Evidence) -> bool:
        """Hold back a silence that looks like a first night, until its market should be open."""
        limit = round(min(silence.expected, 1e9) * SECOND)
        reopens = reopening(self._yardsticks.born(slot), silence.started, limit)
        wait = reopens - silence.time if reopens else 0
        if wait <= 0 or self._instruments[slot].calendar:
            return False
        self._ledger.hold_back(tape, row, slot, RULE_LANES["stale"], silence, wait)
        return True

    def _weigh_report(
        self, tape: Tape, row: int, slot: int, price: float, before: float, size: float
    ) -> list[Alert]:
        instrument, symbol = self._instruments[slot], self._directory.names[slot]
        levels, condition = instrument.series == "levels", tape.ticks.condition.at(row) or ""
        if abs(price - before) < instrument.minimum_move * (1.0 if levels else before):
            return []
        evidence = from_report(symbol, price, before, size, tape.time.item(row), levels, condition)
        return self._ledger.gather(tape, row, slot, evidence)

    def weigh_fault(
        self,
        tape: Tape,
        row: int,
        slot: int,
        fault: int,
        venue: int,
        other: int,
        started: int,
        *values: float,
    ) -> list[Alert]:
        """Take a record of `faults.FAULT`."""
        instrument, ledger, time = self._instruments[slot], self._ledger, tape.time.item(row)
        of_quote, levels = fault >= faults.OFF_MARKET, instrument.series == "levels"
        name, rival = (
            None if each < 0 else self._venues.names[each]
            for each in (venue, -1 if of_quote else other)
        )
        symbol, (observed, expected, size) = self._directory.names[slot], values
        dispute = Dispute(
            fault, symbol, name, rival, other, started, time, observed, expected, size, levels
        )
        lane = STUCK_QUOTE if venue < 0 else FIRST_VENUE + 2 * venue + of_quote
        slot = EVERY_SYMBOL if fault in (faults.VENUE_GONE, faults.VENUE_BACK) else slot
        if fault in ENDINGS:
            if not (incident := ledger.incident(slot, lane)):
                return []
            summary = replace(dispute, started=incident.started).ending(incident.told.kind)
            outcome: Outcome = "held" if fault == faults.ADOPTED else "reverted"
            return ledger.end(slot, lane, time, summary, outcome, tape.ticks.source(row))
        evidence = dispute.evidence(instrument.price_band)
        if not evidence.of_price and evidence.kind not in instrument.rules:
            return []
        if evidence.move and evidence.move < instrument.minimum_move:
            return []
        if fault == faults.QUOTE_STUCK and not other:  # quotes may end with the session
            habit = slot, "stuck_quote", started, 0, 1.0
            if ledger.screen.routine.is_usual(*habit):
                return []
        if fault in (faults.BAD_PRINT, faults.OFF_MARKET):
            return ledger.admit(tape, row, slot, RULE_LANES.get(evidence.kind, MARKET), evidence)
        return ledger.admit(tape, row, slot, lane, evidence, lasts=True)
