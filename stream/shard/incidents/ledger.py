"""The second half of a tick's way: evidence opens, updates and resolves incidents.

All that a symbol's market does at one time is one incident, whichever watches see it. Each fault
of the feed is an incident of its own.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ....sinks.alert import Alert, Outcome
from ...ticks import SECOND
from ..directory import Directory
from ..findings import Code, Findings
from ..instruments import Instruments
from ..intake import Intake
from ..market_hours import reopening
from ..rules.reports import REPORT
from ..signals.tape import Tape
from ..watches.candidate import Candidate
from ..yardsticks import Yardsticks
from . import strays, summaries
from .bar_evidence import BAR_CODES, HOLES, from_bar, with_likely_cause
from .evidence import (
    KIND_OF_CODE,
    MORE_TELLING,
    Evidence,
    from_candidate,
    from_finding,
    from_report,
)
from .feed_silence import FeedSilence
from .floors import BY_DURATION
from .incident import Incident, Source
from .screening import Screen
from .story import DETAILED_BELOW, is_news, is_separate, names_better, stands_out
from .strays import Strays, is_repeat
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
}
VERDICT_TICKS = 5  # a jump is judged this soon, before ordinary drift can blur it
RECURS_AFTER = 20 * SECOND  # sooner, it may be a price that swings to and fro
LONGEST_STRAY_GAP = 30.0  # seconds; on sparser series a value that recurs is no stray print
CALM_SECONDS, CALM_BARS, MOST_STRAIN = 120, 2, 10
FEWEST_CALM_TICKS, MOST_CALM_TICKS, SPARSE_CALM_SECONDS = 5, 100, 900
EXPIRY_SECONDS, EXPIRY_GAPS = 1800, 20


class Incidents:
    def __init__(
        self,
        directory: Directory,
        instruments: Instruments,
        intake: Intake,
        yardsticks: Yardsticks,
        screen: Screen,
    ) -> None:
        self._directory, self._instruments, self._yardsticks = directory, instruments, yardsticks
        self.feed = FeedSilence(directory, instruments, intake, yardsticks, screen.floors)
        self.screen, self._strays, self._timers = screen, Strays(), Timers()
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
        if number == REPORT:
            return self._weigh_report(tape, row, slot, observed, expected, size)
        code = Code(number)
        if code == Code.FEED_WAS_SILENT:
            return self.feed.ended(tape, row, slot, observed, expected, size)
        if code in BAR_CODES:
            return self._weigh_bar(tape, row, slot, (code, observed, expected, size))
        kind, symbol = KIND_OF_CODE[code], self._directory.names[slot]
        lane, own = RULE_LANES.get(kind, MARKET), slot == tape.slot[row]
        behind = code in (Code.LATE, Code.SILENT) or not own
        time = (tape.shard_time if behind else tape.time).item(row)
        if code == Code.OUT_OF_ORDER:
            time = max(time, tape.shard_time.item(row))
        evidence = from_finding(symbol, code, observed, expected, size, time)
        if code in (Code.THAWED, Code.RESUMED):
            self._timers.clear(slot, lane)
            ended = self._open.pop((slot, lane), None)
            if not (ended and ended.records):
                return []
            return [ended.resolve(time, evidence.summary, "reverted", tape.ticks.source(row))]
        instrument = self._instruments[slot]
        if kind not in instrument.rules:
            return []
        if evidence.of_price and abs(observed / expected - 1) < instrument.minimum_move:
            return []
        if code == Code.OUT_OF_BAND and tape.reported is not None and tape.reported[row]:
            return self._weigh_report(tape, row, slot, observed, expected, evidence.strength)
        if code == Code.SILENT and self._awaits_opening(tape, row, slot, evidence):
            return []
        if self._is_taught_away(tape, row, slot, lane, evidence):
            return []
        count, gap = (tape.count.item(row), tape.gap.item(row)) if own else (0, 0.0)
        if evidence.of_price and (repeat := self._repeated(tape, row, slot, evidence)) is not None:
            return repeat
        separate = lane == MARKET and self._is_separate(slot, evidence, count, gap)
        alerts = self._add(tape, row, slot, lane, evidence, count, separate)
        if code not in (Code.FROZEN, Code.SILENT):  # these end with a finding of their own
            self._await_calm(tape, row, slot, lane, time, count, gap, CALM_SECONDS)
        return alerts

    def _weigh_bar(
        self, tape: Tape, row: int, slot: int, found: tuple[Code, float, float, float]
    ) -> list[Alert]:
        code, instrument = found[0], self._instruments[slot]
        levels = instrument.series == "levels"
        evidence = from_bar(self._directory.names[slot], tape, row, found, levels)
        if code == Code.NO_BARS:  # it ends as any silence does
            return self._add(tape, row, slot, RULE_LANES["stale"], evidence, 0, False)
        if code in HOLES and self.feed.has_told(evidence.started, evidence.expected):
            return []
        if code not in HOLES and "invalid_bar" not in instrument.rules:
            return []
        lane = RULE_LANES.get(evidence.kind, MARKET)
        if evidence.of_price and evidence.move < instrument.minimum_move:
            return []
        if self._is_taught_away(tape, row, slot, lane, evidence):
            return []
        count, gap = tape.count.item(row), tape.gap.item(row)
        if evidence.of_price and (repeat := self._repeated(tape, row, slot, evidence)) is not None:
            return repeat
        separate = lane == MARKET and self._is_separate(slot, evidence, count, gap)
        alerts = self._add(tape, row, slot, lane, evidence, count, separate)
        self._await_calm(tape, row, slot, lane, evidence.time, count, gap, CALM_SECONDS)
        return alerts

    def _awaits_opening(self, tape: Tape, row: int, slot: int, silence: Evidence) -> bool:
        """Hold back a silence that looks like a first night, until its market should be open."""
        limit = round(min(silence.expected, 1e9) * SECOND)
        reopens = reopening(self._yardsticks.born(slot), silence.started, limit)
        wait = reopens - silence.time if reopens else 0
        if wait <= 0 or self._instruments[slot].calendar:
            return False
        self._hold_back(tape, row, slot, silence, wait)
        return True

    def _hold_back(self, tape: Tape, row: int, slot: int, lasting: Evidence, wait: int) -> None:
        lane, symbol = RULE_LANES[lasting.kind], self._directory.names[slot]
        self._open[slot, lane] = Incident.begin(symbol, lasting, None, {})
        self._timers.set(slot, lane, NEVER, NEVER, tape.elapsed.item(row) + wait)

    def _is_taught_away(self, tape: Tape, row: int, slot: int, lane: int, found: Evidence) -> bool:
        """Whether a rule's finding is below its floor. One that lasts is told if it outlasts it."""
        floors, event = self.screen.floors, (self._directory.names[slot], found.kind)
        if event not in floors.lessons or (slot, lane) in self._open:
            return False
        if found.kind not in BY_DURATION:
            return floors.hides(*event, found.time, found.strength, found.materiality)
        harmless = round(floors.level(*event, "seconds", found.time) * SECOND)
        if (wait := found.started + harmless - found.time) > 0:
            self._hold_back(tape, row, slot, found, wait)
        return wait > 0

    def _weigh_report(
        self, tape: Tape, row: int, slot: int, price: float, before: float, size: float
    ) -> list[Alert]:
        instrument, symbol = self._instruments[slot], self._directory.names[slot]
        levels, condition = instrument.series == "levels", tape.ticks.condition.at(row) or ""
        if abs(price - before) < instrument.minimum_move * (1.0 if levels else before):
            return []
        evidence = from_report(symbol, price, before, size, tape.time.item(row), levels, condition)
        if self._is_taught_away(tape, row, slot, STRAY, evidence):
            return []
        if (repeat := self._repeated(tape, row, slot, evidence)) is not None:
            return repeat
        if (slot, STRAY) not in self._open:
            self._open[slot, STRAY] = Incident.begin(symbol, evidence, tape.count.item(row), {})
        return self._add_stray(tape, row, slot, evidence)

    def _repeated(self, tape: Tape, row: int, slot: int, jump: Evidence) -> list[Alert] | None:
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

    def _weigh_candidates(
        self, tape: Tape, row: int, slot: int, candidates: Sequence[Candidate]
    ) -> list[Alert]:
        incident, symbol = self._open.get((slot, MARKET)), self._directory.names[slot]
        candidates = [each for each in candidates if self.screen.passes(symbol, each)]
        if not candidates:
            return []
        own = slot == tape.slot[row]
        time = tape.time.item(row) if own else max(tape.shard_time.item(row), candidates[0].time)
        lead, evidence = self._most_telling(slot, candidates, time)
        may_stray = evidence.is_sudden and lead.materiality >= 1.0 and lead.gap < LONGEST_STRAY_GAP
        if own and may_stray and (repeat := self._repeated(tape, row, slot, evidence)) is not None:
            return repeat
        separate = self._is_separate(slot, evidence, lead.count, lead.gap)
        if not incident and not self.screen.desk_admits(lead, tape.elapsed.item(row)):
            return []
        if separate or not incident:
            self.screen.spend(lead, opens=not incident)
        band = self._instruments[slot].price_band
        parts = [
            from_candidate(symbol, each, time, band) for each in candidates if each is not lead
        ]
        parts.append(replace(evidence, detectors=(lead.watch.detector,)))
        alerts = self._add(tape, row, slot, MARKET, evidence, lead.count, separate, parts)
        # Over budget, an incident stays open longer, so that more events join it.
        strained = CALM_SECONDS * min(max(self.screen.budget.strain(slot) / 4, 1), MOST_STRAIN)
        seconds = max(strained, CALM_BARS * (lead.watch.bar or 0))
        self._await_calm(tape, row, slot, MARKET, time, lead.count, lead.gap, seconds)
        return alerts

    def _most_telling(
        self, slot: int, candidates: Sequence[Candidate], time: int
    ) -> tuple[Candidate, Evidence]:
        """What several watches saw at one tick, in the words of one."""
        symbol, band = self._directory.names[slot], self._instruments[slot].price_band
        ranked = sorted(
            candidates, key=lambda each: (-MORE_TELLING.get(each.watch.kind, 0), -each.strength)
        )
        leads = {each.watch.kind: each for each in reversed(ranked)}
        lead, evidence = ranked[0], from_candidate(symbol, ranked[0], time, band)
        for other in leads.values() if self._floor(slot) >= DETAILED_BELOW else ():
            if other is not lead and names_better(
                rival := from_candidate(symbol, other, time, band), evidence
            ):
                lead, evidence = other, rival
        detectors = tuple(sorted({each.watch.detector for each in candidates}))
        return lead, replace(evidence, detectors=detectors)

    def _floor(self, slot: int) -> float:
        return float(self._instruments.rows["floor"][slot])

    def _is_separate(self, slot: int, evidence: Evidence, count: int, gap: float) -> bool:
        incident = self._open.get((slot, MARKET))
        return bool(incident and is_separate(incident, evidence, count, gap, self._floor(slot)))

    def _add(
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
            symbol, mark = self._directory.names[slot], (count, evidence.time, evidence.observed)
            incident = self._open[slot, lane] = Incident.begin(symbol, evidence, mark, source)
        news = separate or not incident.records or is_news(incident, evidence, self._floor(slot))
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
                continue
            time, source = (
                (tape.time if own else tape.shard_time).item(first),
                tape.ticks.source(first),
            )
            if lane in (RULE_LANES["stale"], RULE_LANES["frozen"]):
                alerts.append(self._tell_held_back(self._open[slot, lane], time, source))
            else:
                alerts.append(self._resolve(slot, lane, time, price, source))
        return alerts

    def _tell_held_back(self, waiting: Incident, time: int, source: Source) -> Alert:
        seconds, found = (time - waiting.started) / SECOND, waiting.told
        if found.kind == "stale":
            evidence = from_finding(waiting.symbol, Code.SILENT, seconds, found.expected, 1.0, time)
        else:
            summary = f"{found.summary}, and still does after {summaries.duration(seconds)}"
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
