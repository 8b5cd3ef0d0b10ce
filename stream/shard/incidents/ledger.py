"""The second half of a tick's way: evidence opens, updates and resolves incidents.

All that a symbol's market does at one time is one incident, whichever watches see it. Each fault
of the feed is an incident of its own.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ....config.settings import Settings
from ....sinks.alert import Alert, Outcome
from ...ticks import SECOND
from ..directory import Directory
from ..findings import Code, Findings
from ..instruments import Instruments
from ..intake import Intake
from ..signals.tape import Tape
from ..watches.watch import Candidate
from . import summaries
from .evidence import KIND_OF_CODE, Evidence, from_candidates, from_finding
from .feed_silence import FeedSilence
from .incident import Incident
from .screening import Screen
from .timers import NEVER, Timers

VERDICT, MARKET = 0, 1
RULE_LANES = {
    "invalid_price": 2,
    "crossed_quote": 3,
    "clock": 4,
    "sequence_gap": 5,
    "stale": 6,
    "frozen": 7,
    "duplicate": 8,
}
VERDICT_TICKS = 5  # a jump is judged this soon, before ordinary drift can blur it
CALM_SECONDS, CALM_BARS, MOST_STRAIN = 120, 2, 10
FEWEST_CALM_TICKS, MOST_CALM_TICKS, SPARSE_CALM_SECONDS = 5, 100, 900
EXPIRY_SECONDS, EXPIRY_GAPS = 1800, 20


class Incidents:
    def __init__(
        self, directory: Directory, instruments: Instruments, intake: Intake, settings: Settings
    ) -> None:
        self._directory, self._instruments, self._levels = (
            directory,
            instruments,
            settings.series == "levels",
        )
        self.feed = FeedSilence(directory, instruments, intake)
        self.screen = Screen(instruments, settings)
        self._timers = Timers()
        self._open: dict[tuple[int, int], Incident] = {}

    def reserve(self, slots: int) -> None:
        self._timers.reserve(slots)

    def weigh(
        self, tape: Tape, findings: Sequence[Findings], candidates: Sequence[Candidate]
    ) -> list[Alert]:
        """Go through a batch's findings, candidates and timers in the order of its ticks."""
        ruled: dict[int, list[tuple[Any, ...]]] = defaultdict(list)
        scored: dict[int, dict[int, list[Candidate]]] = defaultdict(lambda: defaultdict(list))
        for found in findings:
            for finding in found.tolist():
                ruled[finding[0]].append(finding)
        for candidate in candidates:
            scored[candidate.row][candidate.slot].append(candidate)
        alerts, done = self.feed.resume(tape), 0
        for row in sorted(ruled.keys() | scored.keys()):
            alerts += self._ring(tape, done, row + 1)
            done = row + 1
            for finding in ruled.get(row, ()):
                alerts += self._weigh_finding(tape, *finding)
            for slot, together in scored.get(row, {}).items():
                alerts += self._weigh_candidates(tape, row, slot, together)
        return alerts + self._ring(tape, done, len(tape.slot))

    def _weigh_finding(
        self,
        tape: Tape,
        row: int,
        slot: int,
        number: int,
        observed: float,
        expected: float,
        size: float,
    ) -> list[Alert]:
        code = Code(number)
        if code == Code.FEED_WAS_SILENT:
            return self.feed.ended(tape, row, slot, observed, expected, size)
        kind, symbol = KIND_OF_CODE[code], self._directory.names[slot]
        lane, own = RULE_LANES.get(kind, MARKET), slot == tape.slot[row]
        behind = code in (Code.LATE, Code.SILENT) or not own
        time = (tape.shard_time if behind else tape.time).item(row)
        if code == Code.OUT_OF_ORDER:
            time = max(time, tape.shard_time.item(row))
        evidence = from_finding(symbol, code, observed, expected, size, time)
        if code in (Code.THAWED, Code.RESUMED):
            ended = self._open.pop((slot, lane), None)
            source = tape.ticks.source(row)
            return [ended.resolve(time, evidence.summary, "reverted", source)] if ended else []
        instrument = self._instruments[slot]
        if kind not in instrument.rules:
            return []
        if evidence.of_price and abs(observed / expected - 1) < instrument.minimum_move:
            return []
        count, gap = (tape.count.item(row), tape.gap.item(row)) if own else (0, 0.0)
        incident = self._open.get((slot, lane))
        separate = lane == MARKET and bool(incident and incident.is_separate(evidence, count, gap))
        alerts = self._add(tape, row, slot, lane, evidence, count, separate)
        if code not in (Code.FROZEN, Code.SILENT):  # these end with a finding of their own
            self._await_calm(tape, row, slot, lane, time, count, gap, CALM_SECONDS)
        return alerts

    def _weigh_candidates(
        self, tape: Tape, row: int, slot: int, candidates: Sequence[Candidate]
    ) -> list[Alert]:
        candidates = [each for each in candidates if self.screen.passes(each)]
        if not candidates:
            return []
        lead = max(candidates, key=lambda each: each.strength)
        own = slot == tape.slot[row]
        time = tape.time.item(row) if own else max(tape.shard_time.item(row), lead.time)
        symbol, band = self._directory.names[slot], self._instruments[slot].price_band
        evidence = from_candidates(symbol, candidates, time, self._levels, band)
        incident = self._open.get((slot, MARKET))
        separate = bool(incident and incident.is_separate(evidence, lead.count, lead.gap))
        if separate or not incident:
            self.screen.spend(lead, opens=not incident)
        alerts = self._add(tape, row, slot, MARKET, evidence, lead.count, separate)
        # Over budget, an incident stays open longer, so that more events join it.
        strained = CALM_SECONDS * min(max(self.screen.budget.strain(slot) / 4, 1), MOST_STRAIN)
        seconds = max(strained, CALM_BARS * (lead.watch.bar or 0))
        self._await_calm(tape, row, slot, MARKET, time, lead.count, lead.gap, seconds)
        return alerts

    def _add(
        self,
        tape: Tape,
        row: int,
        slot: int,
        lane: int,
        evidence: Evidence,
        count: int,
        separate: bool,
    ) -> list[Alert]:
        incident, source = self._open.get((slot, lane)), tape.ticks.source(row)
        if incident is None:
            symbol, mark = self._directory.names[slot], (count, evidence.time, evidence.observed)
            incident = self._open[slot, lane] = Incident.begin(symbol, evidence, mark, source)
        news = separate or not incident.records or incident.is_outdone(evidence)
        incident.note(evidence, count)
        if not news:
            return []
        if lane == MARKET:
            self._timers.clear(slot, VERDICT)
            if evidence.of_price and evidence.started == evidence.time:
                self._timers.set(slot, VERDICT, count + VERDICT_TICKS, -NEVER, NEVER)
        return [incident.tell(evidence, source, separate)]

    def _await_calm(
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

    def _ring(self, tape: Tape, first: int, stop: int) -> list[Alert]:
        alerts = []
        while ringing := self._timers.next_ringing(tape, first, stop):
            first, slot, lane = ringing
            own = slot == tape.slot[first]
            price = tape.settled.item(first) if own else math.nan
            if lane == VERDICT:
                if incident := self._open.get((slot, MARKET)):
                    incident.verdict_price = price
            else:
                time = (tape.time if own else tape.shard_time).item(first)
                alerts.append(self._resolve(slot, lane, time, price, tape.ticks.source(first)))
        return alerts

    def _resolve(self, slot: int, lane: int, time: int, price: float, source: Any) -> Alert:
        incident = self._open.pop((slot, lane))
        told, symbol = incident.told, incident.symbol
        if lane == MARKET:
            self._timers.clear(slot, VERDICT)
            self.screen.remember(slot, incident)
        if not told.of_price:
            return incident.resolve(time, summaries.of_calm(symbol, told.kind), "reverted", source)
        if incident.verdict_price is not None:
            price = incident.verdict_price
        elif math.isnan(price):  # the symbol stopped ticking, so its last word stands
            price = told.observed
        held = abs(price - told.observed) < abs(price - told.expected)
        outcome: Outcome = "held" if held else "reverted"
        summary = summaries.of_outcome(symbol, outcome, summaries.rounded(price), told.expected)
        return incident.resolve(time, summary, outcome, source)

    def open_alerts(self) -> list[Alert]:
        incidents = [*self._open.values(), *filter(None, [self.feed.incident])]
        return [incident.latest() for incident in incidents]

    def expire(self, slots: Sequence[int], time: int) -> list[Alert]:
        """Close what is open for symbols that are being forgotten."""
        alerts, leaving = [], set(slots)
        for slot, lane in sorted(key for key in self._open if key[0] in leaving):
            incident = self._open.pop((slot, lane))
            self._timers.clear(slot, lane)
            self._timers.clear(slot, VERDICT)
            summary = f"{incident.symbol} has been idle for so long that it is no longer watched"
            alerts.append(incident.resolve(time, summary, "held", {}))
        return alerts

    def drop_open(self) -> None:
        self.expire([slot for slot, _ in self._open], 0)
        self.feed.load({})

    def save(self) -> dict[str, Any]:
        incidents = [[*key, self._open[key].save()] for key in sorted(self._open)]
        return {"open": incidents, "timers": self._timers.save(), "feed": self.feed.save()}

    def load(self, saved: dict[str, Any], slots: int) -> None:
        self._open = {(slot, lane): Incident.load(each) for slot, lane, each in saved["open"]}
        self._timers = Timers()
        self.reserve(slots)
        for timer in saved["timers"]:
            self._timers.set(*timer)
        self.feed.load(saved["feed"])
