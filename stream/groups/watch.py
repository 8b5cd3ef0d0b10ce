"""One watch on one group: its detector, its calibration and its incidents."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.groups import GroupWatch
from ...config.settings import Settings
from ...detectors.calibration.budget import Budget
from ...detectors.calibration.thresholds import Calibration
from ...detectors.groups.change_points import KernelChange
from ...detectors.groups.cross_section import CrossSection, Finding, GroupDetector
from ...detectors.groups.market_move import MarketMove
from ...detectors.groups.peers import create_peers
from ...detectors.groups.topology import Topology
from ...detectors.state import prefixed, within
from ...sinks.alert import Alert, Outcome
from ..shard.incidents.incident import Incident, digest
from ..shard.incidents.screening.floors import Floors
from ..shard.incidents.telling.evidence import CRITICAL_STRENGTH, Evidence
from ..state.parts import State
from ..ticks import SECOND
from . import summaries
from .members import Members

WATCHES: dict[str, tuple[str, Callable[[Any], GroupDetector]]] = {
    "market_move": ("market_move", MarketMove),
    "peers": ("peer_divergence", create_peers),
    "kernel": ("regime_change", KernelChange),
    "topology": ("correlation_break", Topology),
}
"""By its table in `[groups]`: the kind of alert that each raises, and its detector."""

CALM_SCORES = 5  # ordinary scores in a row that end an incident
LONGEST_SILENCE = 500  # bars after which it ends anyway, as when its symbol has stopped trading
CLEARLY_STRONGER = 1.5
MOST_NAMED = 5000  # keeps an alert within a broker's limit on messages


@dataclass
class Course:
    """How the event behind an incident has gone, bar by bar."""

    size: float  # of the move that opened it, and the position that it led to
    position: float
    peak: float  # the highest strength told
    members: list[str]  # of a market move: all that have taken part
    last_bar: int
    calm: int = 0


class RunningGroupWatch:
    def __init__(
        self, name: str, group: str, settings: Settings, members: Members, floors: Floors
    ) -> None:
        self.name, self._group, self._members, self._floors = name, group, members, floors
        self._watch: GroupWatch = getattr(settings.groups, name)
        self._kind, create = WATCHES[name]
        self._by_member = self._kind == "peer_divergence"
        self._of_moves = self._kind in ("peer_divergence", "market_move")
        self._settings, self._prices = settings, settings.series == "prices"
        self._detector = create(self._watch)
        self._calibration = Calibration(self._detector.score_range, self._detector.usual_peak)
        self._budget = Budget()
        self._block_days = 0.0  # calibration starts a block when its clock moves on
        self.incidents: dict[int, Incident] = {}  # by member slot, or 0 for the group
        self._courses: dict[int, Course] = {}

    @property
    def identity(self) -> dict[str, Any]:
        """The settings that what it has learned depends on."""
        return self._watch.model_dump(mode="json", exclude={"enabled", "share"})

    def judge(self, section: CrossSection) -> list[Alert]:
        finding, members = self._detector.update(section), self._members
        count = len(finding.score)
        allowance = min(self._watch.share * self._settings.budget, members.most_alerts_a_day)
        self._budget.table.reserve(count)
        if members.bars % self._detector.block == 0 or not self._block_days:
            self._block_days = members.days
        slots, days = np.arange(count, dtype=np.int32), np.full(count, self._block_days)
        candidates, thresholds = self._calibration.judge(
            slots, finding.score, days, np.full(count, allowance)
        )
        high = finding.score >= self._detector.least_score
        if self._of_moves:
            high &= np.abs(finding.observed - finding.expected) >= self._settings.minimum_move
        alerts = []
        for slot, p_value, rarity, strength in candidates.tolist():
            if high[slot] and self._budget.allows(slot, members.days, allowance, rarity):
                opens = slot not in self.incidents
                if alert := self._tell(slot, finding, p_value, strength):
                    alerts.append(alert)
                    if opens:
                        self._budget.spend(slot, members.days, allowance, opens)
        for slot, course in list(self._courses.items()):
            if high[slot] and finding.score[slot] > thresholds[slot]:
                self._continue(course, self._ranked(finding))
            elif course.last_bar < members.bars:
                course.calm += not math.isnan(finding.score[slot])
                if course.calm >= CALM_SCORES or members.bars - course.last_bar >= LONGEST_SILENCE:
                    alerts.append(self._resolve(slot))
        return alerts

    def _now(self) -> int:
        """The first moment at which the latest bar could be known to be complete."""
        groups = self._settings.groups
        return self._members.time + round((groups.bar + groups.lateness) * SECOND)

    def _position(self, slot: int) -> float:
        members = self._members
        return members.level(slot) - members.index if self._by_member else members.index

    def _ranked(self, finding: Finding) -> list[str]:
        if finding.parts is None:
            return []
        order = np.argsort(-finding.parts, kind="stable")[: np.count_nonzero(finding.parts)]
        return [self._members.names[slot] for slot in order[:MOST_NAMED].tolist()]

    def _continue(self, course: Course, symbols: list[str]) -> None:
        course.last_bar, course.calm = self._members.bars, 0
        if self._kind == "market_move":
            course.members = list(dict.fromkeys([*course.members, *symbols]))[:MOST_NAMED]

    def _tell(self, slot: int, finding: Finding, p_value: float, strength: float) -> Alert | None:
        """The record that opens an incident, or one that updates it if there is news."""
        members, ranked = self._members, self._ranked(finding)
        symbol = members.names[slot] if self._by_member else self._group
        size = finding.observed.item(slot) - finding.expected.item(slot)
        evidence = self._evidence(slot, symbol, finding, p_value, strength)
        if incident := self.incidents.get(slot):
            course, of_market = self._courses[slot], self._kind == "market_move"
            self._continue(course, ranked)
            changed = size * course.size < 0 or len(course.members) > len(incident.members or ())
            if strength < CLEARLY_STRONGER * course.peak and not (of_market and changed):
                return None
            course.peak = max(course.peak, strength)
            course.members = course.members if of_market else ranked
        elif self._floors.hides(symbol, self._kind, evidence.time, strength, math.nan):
            return None
        else:
            name = digest(self._group, self._kind, symbol, members.time, members.bars)
            incident = Incident(symbol, name, evidence.started, evidence, {}, [], group=self._group)
            course = Course(size, self._position(slot), strength, ranked, members.bars)
            self.incidents[slot], self._courses[slot] = incident, course
        incident.members = None if self._by_member else course.members
        incident.note(evidence, members.bars)
        return incident.tell(evidence, {})

    def _evidence(
        self, slot: int, symbol: str, finding: Finding, p_value: float, strength: float
    ) -> Evidence:
        members = self._members
        observed, expected = finding.observed.item(slot), finding.expected.item(slot)
        size, span = observed - expected, min(finding.span.item(slot), len(members.starts))
        words = (observed, expected), span * members.gap / SECOND, self._ranked(finding)
        if self._by_member:
            observed = members.price(slot)
            expected = observed * math.exp(min(-size, 100)) if self._prices else observed - size
        elif self._kind == "market_move" and self._prices:
            observed = math.expm1(min(observed, 100))
        return Evidence(
            kind=self._kind,
            severity="critical" if strength >= CRITICAL_STRENGTH else "warning",
            time=self._now(),
            started=members.starts[-span],
            observed=float(f"{observed:.12g}" if self._by_member else f"{observed:.4g}"),
            expected=float(f"{expected:.8g}" if self._by_member else f"{expected:.4g}"),
            strength=strength,
            p_value=p_value,
            detectors=(self.name,),
            summary=summaries.opening(self._kind, symbol, self._group, *words, self._prices),
        )

    def _resolve(self, slot: int) -> Alert:
        incident, course = self.incidents.pop(slot), self._courses.pop(slot)
        since = self._position(slot) - course.position
        came_back = self._of_moves and since * course.size < -(course.size**2) / 2
        outcome: Outcome = "reverted" if came_back else "held"
        incident.members = None if self._by_member else course.members
        summary = summaries.closing(self._kind, incident.symbol, self._group, outcome)
        return incident.resolve(self._now(), summary, outcome, {})

    def drop_open(self) -> None:
        self.incidents, self._courses = {}, {}

    def forget(self, slots: NDArray[np.int32]) -> list[Alert]:
        """Let members go, and end their incidents."""
        self._detector.forget(slots)
        if not self._by_member:
            return []
        self._calibration.forget(slots)
        self._budget.table.forget(slots)
        return [self._resolve(slot) for slot in slots.tolist() if slot in self.incidents]

    def save(self) -> State:
        arrays = prefixed("detector", self._detector.save())
        arrays |= prefixed("calibration", self._calibration.save())
        arrays |= prefixed("budget", self._budget.table.save())
        incidents = [
            [slot, each.save(), asdict(self._courses[slot])]
            for slot, each in self.incidents.items()
        ]
        details = {"identity": self.identity, "block_days": self._block_days}
        return State(arrays, details | {"incidents": incidents})

    def load(self, state: State) -> bool:
        """False if the settings have changed; then only the open incidents are kept."""
        for slot, incident, course in state.details["incidents"]:
            self.incidents[slot], self._courses[slot] = Incident.load(incident), Course(**course)
        self._block_days = state.details["block_days"]
        if state.details["identity"] != self.identity:
            return False
        self._detector.load(within("detector", state.arrays))
        self._calibration.load(within("calibration", state.arrays))
        self._budget.table.load(within("budget", state.arrays))
        return True
