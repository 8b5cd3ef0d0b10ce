"""One watch on one group: its detector, its calibration and its incidents."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.groups import GroupWatch
from ...config.settings import Settings
from ...detectors.calibration import Calibration
from ...detectors.change_points import KernelChange
from ...detectors.cross_section import CrossSection, Finding, GroupDetector
from ...detectors.market_move import MarketMove
from ...detectors.peers import create_peers
from ...detectors.state import prefixed, within
from ...detectors.topology import Topology
from ...sinks.alert import Alert, Outcome, timestamp
from ..shard.budget import Budget
from ..shard.evidence import CRITICAL_STRENGTH
from ..state import State
from . import summaries
from .bar_maker import SECOND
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
class Incident:
    told: Alert
    records: int
    peak: float  # the highest strength told
    members: list[str]  # of a market move: all that have taken part
    size: float  # of the move, and the position that it led to
    position: float
    last_bar: int
    calm: int = 0


class RunningGroupWatch:
    def __init__(self, name: str, group: str, settings: Settings, members: Members) -> None:
        self.name, self._group, self._members = name, group, members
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
        for slot, incident in list(self.incidents.items()):
            if high[slot] and finding.score[slot] > thresholds[slot]:
                incident.last_bar, incident.calm = members.bars, 0
                self._include(incident, self._ranked(finding))
            elif incident.last_bar < members.bars:
                incident.calm += not math.isnan(finding.score[slot])
                if incident.calm >= CALM_SCORES or (
                    members.bars - incident.last_bar >= LONGEST_SILENCE
                ):
                    alerts.append(self._resolve(slot))
        return alerts

    def _now(self) -> str:
        """The first moment at which the latest bar could be known to be complete."""
        groups = self._settings.groups
        return timestamp(self._members.time + round((groups.bar + groups.lateness) * SECOND))

    def _position(self, slot: int) -> float:
        members = self._members
        return members.level(slot) - members.index if self._by_member else members.index

    def _ranked(self, finding: Finding) -> list[str]:
        if finding.parts is None:
            return []
        order = np.argsort(-finding.parts, kind="stable")[: np.count_nonzero(finding.parts)]
        return [self._members.names[slot] for slot in order[:MOST_NAMED].tolist()]

    def _include(self, incident: Incident, symbols: list[str]) -> None:
        if self._kind == "market_move":
            incident.members = list(dict.fromkeys([*incident.members, *symbols]))[:MOST_NAMED]

    def _tell(self, slot: int, finding: Finding, p_value: float, strength: float) -> Alert | None:
        """The record that opens an incident, or one that updates it if there is news."""
        members, incident = self._members, self.incidents.get(slot)
        observed, expected = finding.observed.item(slot), finding.expected.item(slot)
        size, ranked = observed - expected, self._ranked(finding)
        if incident:
            incident.last_bar, incident.calm = members.bars, 0
            self._include(incident, ranked)
            turned = self._kind == "market_move" and size * incident.size < 0
            joined = len(incident.members) > len(incident.told.members or ())
            spread = self._kind == "market_move" and joined
            if strength < CLEARLY_STRONGER * incident.peak and not (turned or spread):
                return None

        symbol = members.names[slot] if self._by_member else self._group
        span = min(finding.span.item(slot), len(members.starts))
        words = (observed, expected), span * members.gap / SECOND, ranked, self._prices
        summary = summaries.opening(self._kind, symbol, self._group, *words)
        if self._by_member:
            observed = members.price(slot)
            expected = observed * math.exp(min(-size, 100)) if self._prices else observed - size
        elif self._kind == "market_move" and self._prices:
            observed = math.expm1(min(observed, 100))
        if not incident:
            mark = repr((self._group, self._kind, symbol, members.time, members.bars))
            name = hashlib.blake2b(mark.encode(), digest_size=12).hexdigest()
            started = timestamp(members.starts[-span])
        else:
            name, started = incident.told.incident, incident.told.started
        records, peak = (incident.records + 1, incident.peak) if incident else (1, strength)
        if incident and self._kind == "market_move":
            ranked = incident.members
        alert = Alert(
            id=f"{name}-{records}",
            incident=name,
            status="update" if incident else "open",
            symbol=symbol,
            kind=self._kind,
            severity="critical" if max(peak, strength) >= CRITICAL_STRENGTH else "warning",
            ts=self._now(),
            started=started,
            observed=float(f"{observed:.12g}" if self._by_member else f"{observed:.4g}"),
            expected=float(f"{expected:.8g}" if self._by_member else f"{expected:.4g}"),
            strength=round(strength, 4),
            p_value=float(f"{p_value:.3g}"),
            detectors=(self.name,),
            summary=summary,
            group=self._group,
            members=None if self._by_member else tuple(ranked),
        )
        # Whether it reverted is judged by the move that opened it.
        move = (incident.size, incident.position) if incident else (size, self._position(slot))
        self.incidents[slot] = Incident(
            alert, records, max(peak, strength), ranked, *move, members.bars
        )
        return alert

    def _resolve(self, slot: int) -> Alert:
        incident = self.incidents.pop(slot)
        told = incident.told
        outcome: Outcome = "held"
        since = self._position(slot) - incident.position
        if self._of_moves and since * incident.size < -(incident.size**2) / 2:
            outcome = "reverted"
        return replace(
            told,
            id=f"{told.incident}-{incident.records + 1}",
            status="resolved",
            ts=self._now(),
            summary=summaries.closing(self._kind, told.symbol, self._group, outcome),
            outcome=outcome,
            members=None if self._by_member else tuple(incident.members),
        )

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
            [slot, asdict(each) | {"told": each.told.to_json().decode()}]
            for slot, each in self.incidents.items()
        ]
        details = {"identity": self.identity, "block_days": self._block_days}
        return State(arrays, details | {"incidents": incidents})

    def load(self, state: State) -> bool:
        """False if the settings have changed; then only the open incidents are kept."""
        for slot, each in state.details["incidents"]:
            self.incidents[slot] = Incident(**each | {"told": Alert.from_json(each["told"])})
        self._block_days = state.details["block_days"]
        if state.details["identity"] != self.identity:
            return False
        self._detector.load(within("detector", state.arrays))
        self._calibration.load(within("calibration", state.arrays))
        self._budget.table.load(within("budget", state.arrays))
        return True
