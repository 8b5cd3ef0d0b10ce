"""The second half of a tick's way: findings and candidates go to the ledger, in order."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ....sinks.alert import Alert
from ..directory import Directory
from ..findings import Findings
from ..instruments import Instruments
from ..intake import Intake
from ..signals.tape import Tape
from ..sources import faults
from ..watches.candidate import Candidate
from ..yardsticks import Yardsticks
from .feed_silence import FeedSilence
from .ledger import CALM_SECONDS, MARKET, Ledger
from .rulings import Rulings
from .screening.screen import Screen
from .story import DETAILED_BELOW, names_better
from .telling.evidence import (
    MORE_TELLING,
    Evidence,
    from_candidate,
)

LONGEST_STRAY_GAP = 30.0  # seconds; on sparser series a value that recurs is no stray print
CALM_BARS, MOST_STRAIN = 2, 10


class Weighing:
    def __init__(
        self,
        directory: Directory,
        instruments: Instruments,
        intake: Intake,
        yardsticks: Yardsticks,
        screen: Screen,
    ) -> None:
        self._directory, self._instruments, self.screen = directory, instruments, screen
        feed = FeedSilence(directory, instruments, intake, yardsticks, screen.floors)
        self.ledger = Ledger(directory, instruments, feed, screen)
        self._rulings = Rulings(directory, instruments, intake, yardsticks, self.ledger)

    def weigh(
        self, tape: Tape, findings: Sequence[Findings], candidates: Sequence[Candidate]
    ) -> list[Alert]:
        """Go through a batch's findings, candidates and timers in the order of its ticks."""
        ruled: dict[int, list[tuple[Any, ...]]] = defaultdict(list)
        scored: dict[int, dict[int, list[Candidate]]] = defaultdict(lambda: defaultdict(list))
        for found in findings:
            is_fault = found.dtype == faults.FAULT
            weigh = self._rulings.weigh_fault if is_fault else self._rulings.weigh_finding
            for finding in found.tolist():
                ruled[finding[0]].append((weigh, finding))
        for candidate in candidates:
            scored[candidate.row][candidate.slot].append(candidate)
        alerts, done = self.ledger.feed.resume(tape), 0
        for row in sorted(ruled.keys() | scored.keys()):
            alerts += self.ledger.ring(tape, done, row + 1)
            done = row + 1
            for weigh, finding in ruled.get(row, ()):
                alerts += weigh(tape, *finding)
            for slot, together in scored.get(row, {}).items():
                alerts += self._weigh_candidates(tape, row, slot, together)
        return alerts + self.ledger.ring(tape, done, len(tape.slot))

    def _weigh_candidates(
        self, tape: Tape, row: int, slot: int, candidates: Sequence[Candidate]
    ) -> list[Alert]:
        incident, symbol = self.ledger.incident(slot, MARKET), self._directory.names[slot]
        candidates = [each for each in candidates if self.screen.passes(symbol, each)]
        if not candidates:
            return []
        own = slot == tape.slot[row]
        time = tape.time.item(row) if own else max(tape.shard_time.item(row), candidates[0].time)
        lead, evidence = self._most_telling(slot, candidates, time)
        may_stray = evidence.is_sudden and lead.materiality >= 1.0 and lead.gap < LONGEST_STRAY_GAP
        if (
            own
            and may_stray
            and (repeat := self.ledger.repeated(tape, row, slot, evidence)) is not None
        ):
            return repeat
        separate = self.ledger.is_separate(slot, evidence, lead.count, lead.gap)
        if not incident and not self.screen.desk_admits(lead, tape.elapsed.item(row)):
            return []
        if separate or not incident:
            self.screen.spend(lead, opens=not incident)
        band = self._instruments[slot].price_band
        parts = [
            from_candidate(symbol, each, time, band) for each in candidates if each is not lead
        ]
        parts.append(replace(evidence, detectors=(lead.watch.detector,)))
        alerts = self.ledger.add(tape, row, slot, MARKET, evidence, lead.count, separate, parts)
        # Over budget, an incident stays open longer, so that more events join it.
        strained = CALM_SECONDS * min(max(self.screen.budget.strain(slot) / 4, 1), MOST_STRAIN)
        seconds = max(strained, CALM_BARS * (lead.watch.bar or 0))
        self.ledger.await_calm(tape, row, slot, MARKET, time, lead.count, lead.gap, seconds)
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
        for other in leads.values() if self.ledger.floor(slot) >= DETAILED_BELOW else ():
            if other is not lead and names_better(
                rival := from_candidate(symbol, other, time, band), evidence
            ):
                lead, evidence = other, rival
        detectors = tuple(sorted({each.watch.detector for each in candidates}))
        return lead, replace(evidence, detectors=detectors)
