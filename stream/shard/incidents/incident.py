"""One incident of a symbol, a feed or a group, and the records that tell its story."""

import copy
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from ....sinks.alert import Alert, Outcome, Status, timestamp
from .telling.evidence import Evidence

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
    worst: Evidence | None = None  # of the kind last told, if it has grown since
    prints: int = 0  # of stray prices
    prints_told: int = 0
    stray_prices: list[float] = field(default_factory=list)
    group: str | None = None
    members: list[str] | None = None  # of the group, if the incident is the whole group's
    sightings: list[dict[str, Any]] = field(default_factory=list)  # by detector and kind

    @classmethod
    def begin(cls, symbol: str, evidence: Evidence, mark: object, source: Source) -> Self:
        """`mark` comes from the input, and tells apart incidents that begin in one instant."""
        name = digest(symbol, evidence.kind, evidence.started, mark)
        return cls(symbol, name, evidence.started, evidence, source, [])

    @property
    def peak(self) -> float:
        return max(self.peaks.values(), default=0.0)

    @property
    def last_time(self) -> int:
        return max((time for _, time in self.last_seen.values()), default=self.told.time)

    def note(self, evidence: Evidence, count: int, parts: Sequence[Evidence] = ()) -> None:
        """`parts` is what each detector saw, if the evidence sums up several."""
        for part in parts or [evidence]:
            self._keep_most(part)
        self.detectors = sorted({*self.detectors, *evidence.detectors})
        self.last_seen[evidence.kind] = [count, evidence.time]
        same = evidence.kind == self.told.kind and not evidence.is_sudden
        if same and evidence.materiality > (self.worst or self.told).materiality:
            self.worst = evidence

    def _keep_most(self, seen: Evidence) -> None:
        name = {"detector": seen.detectors[0], "kind": seen.kind}
        kept = next((each for each in self.sightings if name.items() <= each.items()), None)
        if kept is None:
            self.sightings.append(kept := name | {"strength": 0.0, "materiality": None})
        strength, size = round(seen.strength, 4), _finite(float(f"{seen.materiality:.3g}"))
        if strength > kept["strength"]:
            kept |= {"strength": strength, "p_value": seen.p_value and float(f"{seen.p_value:.3g}")}
        if strength == kept["strength"] if size is None else size > (kept["materiality"] or -1):
            kept |= {"observed": _finite(seen.observed), "expected": _finite(seen.expected)}
            kept["materiality"] = kept["materiality"] if size is None else size

    def tell(self, evidence: Evidence, source: Source, separate: bool = False) -> Alert:
        grew = self.records and not separate and evidence.kind == self.told.kind
        self.rises = self.rises + 1 if grew else 0
        time = max(evidence.time, self.told.time)
        self.told, self.source, self.verdict_price = replace(evidence, time=time), source, None
        self.worst = None
        self.peaks[evidence.kind] = evidence.strength
        self.critical |= evidence.severity == "critical"
        self.records += 1
        self.told_counts = [*self.told_counts[-3:], self.last_seen[evidence.kind][0]]
        return self.latest()

    def latest(self) -> Alert:
        return self._latest

    @cached_property
    def _latest(self) -> Alert:
        """Kept until something changes, since every open incident is asked each second."""
        return self._record("open" if self.records == 1 else "update")

    def __setattr__(self, name: str, value: object) -> None:
        vars(self).pop("_latest", None)
        super().__setattr__(name, value)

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
            count=self.prints if self.prints > 1 else None,
            members=None if self.members is None else tuple(self.members),
            venue=told.venue,
            materiality=_finite(float(f"{told.materiality:.3g}")),
            evidence=tuple(map(dict, self.sightings)) or None,
        )

    def save(self) -> dict[str, Any]:
        """No tick is judged meanwhile, and `asdict` takes ten times as long."""
        own = {
            name: value.copy() if isinstance(value, list | dict) else value
            for name, value in vars(self).items()
            if name != "_latest"
        }
        return own | {
            "told": self.told.save(),
            "worst": self.worst and self.worst.save(),
            "sightings": list(map(dict, self.sightings)),
        }

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        own = copy.deepcopy(saved)
        own |= {name: Evidence.load(own[name]) for name in ("told", "worst") if own.get(name)}
        return cls(**own)
