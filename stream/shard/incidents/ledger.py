"""The open incidents, and how each is updated and resolved.

All that a symbol's market does at one time is one incident, whichever watches see it. Each fault
of the feed is an incident of its own, in its own *lane*.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ....sinks.alert import WHOLE_FEED, Alert, Outcome
from ...ticks import SECOND
from ..directory import Directory
from ..findings import Code
from ..instruments import Instruments
from ..signals.tape import Tape
from . import strays
from .feed_silence import FeedSilence
from .incident import Incident, Source
from .screening.floors import BY_DURATION, LASTING
from .screening.screen import Screen
from .story import is_news, is_separate, stands_out
from .strays import Strays, is_repeat
from .telling import summaries
from .telling.bars import with_likely_cause
from .telling.evidence import (
    Evidence,
    from_finding,
)
from .timers import NEVER, Timers

VERDICT, MARKET, STRAY = 0, 1, 15
RULE_LANES = {
    "invalid_price": 2,
    "crossed_quote": 3,
    "clock": 4,
    "sequence_gap": 5,
    "stale": 6,
    "frozen": 7,
    "duplicate": 8,
    "invalid_bar": 9,
    "missing_bar": 10,
    "off_market": 13,
}
STUCK_QUOTE, FIRST_VENUE = 14, 16  # from there on, each venue has two: its own, and its quote's
EVERY_SYMBOL = -1  # the slot of an incident of a whole venue
VERDICT_TICKS = 5  # a jump is judged this soon, before ordinary drift can blur it
RECURS_AFTER = 20 * SECOND  # sooner, it may be a price that swings to and fro
CALM_SECONDS = 120
FEWEST_CALM_TICKS, MOST_CALM_TICKS, SPARSE_CALM_SECONDS = 5, 100, 900
EXPIRY_SECONDS, EXPIRY_GAPS = 1800, 20


class Ledger:
    def __init__(
        self, directory: Directory, instruments: Instruments, feed: FeedSilence, screen: Screen
    ) -> None:
        self._directory, self._instruments, self.feed = directory, instruments, feed
        self.screen, self._strays, self._timers = screen, Strays(), Timers()
        self._open: dict[tuple[int, int], Incident] = {}

    def incident(self, slot: int, lane: int) -> Incident | None:
        return self._open.get((slot, lane))

    def admit(
        self, tape: Tape, row: int, slot: int, lane: int, evidence: Evidence, lasts: bool = False
    ) -> list[Alert]:
        """Take a rule's evidence. A fault that `lasts` is over when the rule says so."""
        if self.is_taught_away(tape, row, slot, lane, evidence):
            return []
        own = slot == tape.slot[row]
        count, gap = (tape.count.item(row), tape.gap.item(row)) if own else (0, 0.0)
        if evidence.of_price and (repeat := self.repeated(tape, row, slot, evidence)) is not None:
            return repeat
        separate = lane == MARKET and self.is_separate(slot, evidence, count, gap)
        if lane >= FIRST_VENUE and (incident := self.incident(slot, lane)):
            separate = (incident.told.kind, incident.told.venue) != (evidence.kind, evidence.venue)
        alerts = self.add(tape, row, slot, lane, evidence, count, separate)
        if not lasts:
            self.await_calm(tape, row, slot, lane, evidence.time, count, gap, CALM_SECONDS)
        return alerts

    def end(
        self, slot: int, lane: int, time: int, summary: str, outcome: Outcome, source: Source
    ) -> list[Alert]:
        self._timers.clear(slot, lane)
        ended = self._open.pop((slot, lane), None)
        return [ended.resolve(time, summary, outcome, source)] if ended and ended.records else []

    def gather(self, tape: Tape, row: int, slot: int, report: Evidence) -> list[Alert]:
        """Take a print that its sale condition explains."""
        if self.is_taught_away(tape, row, slot, STRAY, report):
            return []
        if (repeat := self.repeated(tape, row, slot, report)) is not None:
            return repeat
        if (slot, STRAY) not in self._open:
            symbol, mark = self._directory.names[slot], tape.count.item(row)
            self._open[slot, STRAY] = Incident.begin(symbol, report, mark, {})
        return self._add_stray(tape, row, slot, report)

    def reserve(self, slots: int) -> None:
        self._timers.reserve(slots)

    def hold_back(
        self, tape: Tape, row: int, slot: int, lane: int, lasting: Evidence, wait: int
    ) -> None:
        self._open[slot, lane] = Incident.begin(self._name(slot), lasting, None, {})
        self._timers.set(slot, lane, NEVER, NEVER, tape.elapsed.item(row) + wait)

    def is_taught_away(self, tape: Tape, row: int, slot: int, lane: int, found: Evidence) -> bool:
        """Whether a rule's finding is below its floor. One that lasts is told if it outlasts it."""
        floors, event = self.screen.floors, (self._name(slot), found.kind)
        if event not in floors.lessons or (slot, lane) in self._open:
            return False
        sized = *event, found.time, found.strength, found.materiality
        small = found.kind in BY_DURATION or floors.hides(*sized)
        if not (small and found.kind in LASTING):
            return small
        harmless = round(floors.level(*event, "seconds", found.time) * SECOND)
        if (wait := found.started + harmless - found.time) > 0:
            self.hold_back(tape, row, slot, lane, found, wait)
        return wait > 0

    def repeated(self, tape: Tape, row: int, slot: int, jump: Evidence) -> list[Alert] | None:
        """The records for a stray price that has been seen before; None if it has not."""
        if gathering := self._open.get((slot, STRAY)):
            return self._add_stray(tape, row, slot, jump) if is_repeat(gathering, jump) else None
        market = self._open.get((slot, MARKET))
        if market and market.told.is_sudden and is_repeat(market, jump):
            apart = jump.time - market.told.time >= RECURS_AFTER and stands_out(jump, jump.noise)
            if (
                not apart
                or market.verdict_price is None
                or _held(market.told, market.verdict_price)
            ):
                return None
            self._timers.clear(slot, MARKET)
            self._open[slot, STRAY] = self._open.pop((slot, MARKET))
            return self._add_stray(tape, row, slot, jump)
        if earlier := self._strays.recalled(slot, jump):
            self._open[slot, STRAY] = earlier
            return self._add_stray(tape, row, slot, jump, reopens=True)
        return None

    def _add_stray(
        self, tape: Tape, row: int, slot: int, evidence: Evidence, reopens: bool = False
    ) -> list[Alert]:
        count, levels = tape.count.item(row), self._instruments[slot].series == "levels"
        self._timers.set(slot, STRAY, NEVER, NEVER, tape.elapsed.item(row) + strays.CALM)
        source = tape.ticks.source(row)
        return strays.add_print(self._open[slot, STRAY], evidence, count, source, levels, reopens)

    def _name(self, slot: int) -> str:
        return WHOLE_FEED if slot == EVERY_SYMBOL else self._directory.names[slot]

    def floor(self, slot: int) -> float:
        return float(self._instruments.rows["floor"][slot])

    def is_separate(self, slot: int, evidence: Evidence, count: int, gap: float) -> bool:
        incident = self._open.get((slot, MARKET))
        return bool(incident and is_separate(incident, evidence, count, gap, self.floor(slot)))

    def add(
        self,
        tape: Tape,
        row: int,
        slot: int,
        lane: int,
        evidence: Evidence,
        count: int,
        separate: bool,
        parts: Sequence[Evidence] = (),
    ) -> list[Alert]:
        incident, source = self._open.get((slot, lane)), tape.ticks.source(row)
        if incident is None:
            mark: tuple[object, ...] = count, evidence.time, evidence.observed
            mark += (evidence.venue, source.get("partition")) if not 0 <= lane < FIRST_VENUE else ()
            incident = Incident.begin(self._name(slot), evidence, mark, source)
            self._open[slot, lane] = incident
        news = separate or not incident.records or is_news(incident, evidence, self.floor(slot))
        incident.note(evidence, count, parts)
        if not news:
            return []
        if lane == MARKET:
            self._timers.clear(slot, VERDICT)
            if slot == tape.slot[row] and self._instruments[slot].series == "prices":
                evidence = with_likely_cause(evidence, tape, row)
            if evidence.is_sudden:
                self._timers.set(slot, VERDICT, count + VERDICT_TICKS, -NEVER, NEVER)
        return [incident.tell(evidence, source, separate)]

    def await_calm(
        self,
        tape: Tape,
        row: int,
        slot: int,
        lane: int,
        time: int,
        count: int,
        gap: float,
        seconds: float,
    ) -> None:
        ticks = min(max(SPARSE_CALM_SECONDS / max(gap, 1e-9), FEWEST_CALM_TICKS), MOST_CALM_TICKS)
        patience = max(EXPIRY_SECONDS, seconds, EXPIRY_GAPS * gap)
        expiry = min(tape.elapsed.item(row) + int(patience * SECOND), NEVER)
        self._timers.set(slot, lane, count + int(ticks), time + int(seconds * SECOND), expiry)

    def ring(self, tape: Tape, first: int, stop: int) -> list[Alert]:
        alerts = []
        while ringing := self._timers.next_ringing(tape, first, stop):
            first, slot, lane = ringing
            own = slot == tape.slot[first]
            price = tape.settled.item(first) if own else math.nan
            if lane == VERDICT:
                if incident := self._open.get((slot, MARKET)):
                    incident.verdict_price = price
                continue
            time, source = (
                (tape.time if own else tape.shard_time).item(first),
                tape.ticks.source(first),
            )
            if not self._open[slot, lane].records:
                alerts.append(self._tell_held_back(self._open[slot, lane], time, source))
            else:
                alerts.append(self._resolve(slot, lane, time, price, source))
        return alerts

    def _tell_held_back(self, waiting: Incident, time: int, source: Source) -> Alert:
        seconds, found = (time - waiting.started) / SECOND, waiting.told
        if found.kind == "stale" and not found.venue:
            evidence = from_finding(waiting.symbol, Code.SILENT, seconds, found.expected, 1.0, time)
        else:
            summary = f"{found.summary}, and it goes on after {summaries.duration(seconds)}"
            evidence = replace(found, time=time, summary=summary)
        waiting.note(evidence, 0)
        return waiting.tell(evidence, source)

    def _resolve(self, slot: int, lane: int, time: int, price: float, source: Source) -> Alert:
        incident = self._open.pop((slot, lane))
        if lane == STRAY:
            return incident.resolve(time, strays.ending(incident), "reverted", source)
        if lane == MARKET:
            self._timers.clear(slot, VERDICT)
            self.screen.remember(slot, incident)
        told, symbol = incident.worst or incident.told, incident.symbol
        if not told.of_price:
            seconds = (incident.last_time - incident.started) / SECOND
            multiple = told.observed / told.expected if told.expected > 0 else math.nan
            summary = summaries.of_calm(symbol, told.kind, seconds, multiple)
            return incident.resolve(time, summary, "reverted", source)
        if incident.verdict_price is not None:
            price = incident.verdict_price
        elif math.isnan(price):  # the symbol stopped ticking, so its last word stands
            price = told.observed
        outcome: Outcome = "held" if _held(told, price) else "reverted"
        if outcome == "reverted" and told.is_sudden:
            self._strays.remember(slot, incident)
        prices = told.expected, told.observed, summaries.rounded(price)
        levels = self._instruments[slot].series == "levels"
        summary = summaries.of_outcome(symbol, outcome, prices, levels)
        return incident.resolve(time, summary, outcome, source)

    def open_alerts(self) -> list[Alert]:
        incidents = [*self._open.values(), *filter(None, [self.feed.incident])]
        return [incident.latest() for incident in incidents if incident.records]

    def expire(self, slots: Sequence[int], time: int) -> list[Alert]:
        """Close what is open for symbols that are being forgotten."""
        for slot in slots:
            self._strays.forget(slot)
            self.screen.routine.forget(slot)
        return self._close(set(slots), time)

    def _close(self, slots: set[int], time: int) -> list[Alert]:
        alerts = []
        for slot, lane in sorted(key for key in self._open if key[0] in slots):
            incident = self._open.pop((slot, lane))
            self._timers.clear(slot, lane)
            self._timers.clear(slot, VERDICT)
            summary = f"{incident.symbol} has been idle for so long that it is no longer watched"
            alerts += [incident.resolve(time, summary, "held", {})] if incident.records else []
        return alerts

    def drop_open(self) -> None:
        self._close({slot for slot, _ in self._open}, 0)
        self._strays.load([])
        self.feed.load({})
        if self.screen.desk:
            self.screen.desk.load({})

    def save(self, now: int) -> dict[str, Any]:
        return {
            "open": [[*key, self._open[key].save()] for key in sorted(self._open)],
            "timers": self._timers.save(),
            "feed": self.feed.save(),
            "strays": self._strays.save(now),
            "routine": self.screen.routine.save(),
            "desk": self.screen.desk.save() if self.screen.desk else {},
        }

    def load(self, saved: dict[str, Any], slots: int) -> None:
        self._open = {(slot, lane): Incident.load(each) for slot, lane, each in saved["open"]}
        self._timers = Timers()
        self.reserve(slots)
        for timer in saved["timers"]:
            self._timers.set(*timer)
        self.feed.load(saved["feed"])
        self._strays.load(saved["strays"])
        self.screen.routine.load(saved["routine"])
        if self.screen.desk:
            self.screen.desk.load(saved["desk"])


def _held(move: Evidence, price: float) -> bool:
    return abs(price - move.observed) < abs(price - move.expected)
