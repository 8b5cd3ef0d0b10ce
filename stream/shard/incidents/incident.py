"""One incident of a symbol, a feed or a group, and the records that tell its story."""

import copy
import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from ....sinks.alert import Alert, Outcome, Status, timestamp
from .evidence import MORE_TELLING, Evidence

CLEARLY_STRONGER, CLEARLY_ABOVE, MOST_RISES = 0.1, 0.4, 5
AFTERSHOCK, STRONGEST_AFTERSHOCK = 0.3, 3.0  # a share of the peak: weaker events are no news
SEPARATE_TICKS, SEPARATE_SECONDS = 10, 300
STORM_TICKS, STORM_PATIENCE = 600, 4

Source = Mapping[str, str | int]


def digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=12).hexdigest()


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


@dataclass
class Incident:
    symbol: str
    id: str
    started: int
    told: Evidence  # what the latest record said
    source: Source
    detectors: list[str]
    records: int = 0
    rises: int = 0  # updates in a row for one event that grew
    critical: bool = False
    last_seen: dict[str, list[int]] = field(default_factory=dict)  # by kind: tick count and time
    peaks: dict[str, float] = field(default_factory=dict)  # by kind: the strength last told
    told_counts: list[int] = field(default_factory=list)  # the tick counts of the last records
    verdict_price: float | None = None
    group: str | None = None
    members: list[str] | None = None  # of the group, if the incident is the whole group's

    @classmethod
    def begin(cls, symbol: str, evidence: Evidence, mark: object, source: Source) -> Self:
        """`mark` comes from the input, and tells apart incidents that begin in one instant."""
        name = digest(symbol, evidence.kind, evidence.started, mark)
        return cls(symbol, name, evidence.started, evidence, source, [])

    @property
    def peak(self) -> float:
        return max(self.peaks.values(), default=0.0)

    def is_separate(self, evidence: Evidence, count: int, gap: float) -> bool:
        """Whether this is another event, which began after all that the incident has seen."""
        if evidence.started <= self.told.time and evidence.started < evidence.time:
            return False
        if evidence.strength < min(AFTERSHOCK * self.peak, STRONGEST_AFTERSHOCK):
            return False
        sudden = evidence.started == evidence.time and evidence.of_price
        kinds = ("price_jump", "price_band") if sudden else tuple(self.last_seen)
        seen = [self.last_seen[kind] for kind in kinds if kind in self.last_seen]
        last_count, last_time = max(seen, default=(-(2**31), 0))
        if not sudden and evidence.started <= last_time:
            return False
        ticks = min(max(SEPARATE_SECONDS / max(gap, 1e-9), 3), SEPARATE_TICKS)
        # In a storm, it takes ever more calm between two jumps to tell them apart.
        ticks *= (
            1 + sum(told > count - STORM_TICKS for told in self.told_counts[:-1]) * STORM_PATIENCE
        )
        return count - last_count >= ticks

    def is_outdone(self, evidence: Evidence) -> bool:
        old, new = (MORE_TELLING.get(each.kind, 0) for each in (self.told, evidence))
        if old != new:
            return new > old
        # Each further update takes a larger rise, so that a growing event is not a flood.
        factor = 1.0 + CLEARLY_STRONGER * min(1 + self.rises, MOST_RISES)
        known = max(self.told.strength, self.peaks.get(evidence.kind, 0.0))
        enough = max(factor * known, known + CLEARLY_ABOVE)
        turns_critical = evidence.severity == "critical" and not self.critical
        return evidence.strength >= enough or turns_critical

    def note(self, evidence: Evidence, count: int) -> None:
        self.detectors = sorted({*self.detectors, *evidence.detectors})
        self.last_seen[evidence.kind] = [count, evidence.time]

    def tell(self, evidence: Evidence, source: Source, separate: bool = False) -> Alert:
        grew = self.records and not separate and evidence.kind == self.told.kind
        self.rises = self.rises + 1 if grew else 0
        time = max(evidence.time, self.told.time)
        self.told, self.source, self.verdict_price = replace(evidence, time=time), source, None
        self.peaks[evidence.kind] = evidence.strength
        self.critical |= evidence.severity == "critical"
        self.records += 1
        self.told_counts = [*self.told_counts[-3:], self.last_seen[evidence.kind][0]]
        return self.latest()

    def latest(self) -> Alert:
        return self._record("open" if self.records == 1 else "update")

    def resolve(self, time: int, summary: str, outcome: Outcome, source: Source) -> Alert:
        self.records += 1
        self.told = replace(self.told, time=max(time, self.told.time), summary=summary)
        return replace(self._record("resolved"), outcome=outcome, source=source)

    def _record(self, status: Status) -> Alert:
        told = self.told
        return Alert(
            id=f"{self.id}-{self.records}",
            incident=self.id,
            status=status,
            symbol=self.symbol,
            kind=told.kind,
            severity="critical" if self.critical else "warning",
            ts=timestamp(told.time),
            started=timestamp(self.started),
            observed=_finite(told.observed),
            expected=_finite(told.expected),
            strength=round(told.strength, 4),
            p_value=told.p_value and float(f"{told.p_value:.3g}"),
            detectors=tuple(self.detectors),
            summary=told.summary,
            source=self.source,
            group=self.group,
            members=None if self.members is None else tuple(self.members),
        )

    def save(self) -> dict[str, Any]:
        saved = asdict(self)
        for name in ("observed", "expected"):
            saved["told"][name] = _finite(saved["told"][name])
        return saved

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        told = saved["told"] | {"detectors": tuple(saved["told"]["detectors"])}
        told |= {name: math.nan for name in ("observed", "expected") if told[name] is None}
        own: dict[str, Any] = copy.deepcopy(saved) | {"told": Evidence(**told)}
        return cls(**own)
