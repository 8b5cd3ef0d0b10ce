"""The incidents of a replay, each gathered from its alerts."""

import heapq
from collections import Counter
from dataclasses import dataclass, field

from ..alert import Alert

INCIDENTS_ON_PAGE = 10_000
STEPS_PER_INCIDENT = 20


@dataclass
class Incident:
    opened: Alert
    peak: Alert
    updates: list[Alert] = field(default_factory=list)
    resolved: Alert | None = None

    @property
    def rank(self) -> tuple[bool, float]:
        return self.peak.severity == "critical", self.peak.strength

    @property
    def steps(self) -> list[Alert]:
        """The alerts that raised or strengthened it."""
        steps = [self.opened, *self.updates]
        return steps if any(step is self.peak for step in steps) else [*steps, self.peak]


class Incidents:
    """Counts every incident, and remembers the strongest."""

    def __init__(self) -> None:
        self._open: dict[str, Incident] = {}
        self._resolved: list[Incident] = []
        self._dropped: Counter[tuple[str, str]] = Counter()

    @property
    def open_count(self) -> int:
        return len(self._open)

    def add(self, alert: Alert) -> None:
        # A resumed replay can meet an incident that opened before it began.
        incident = self._open.setdefault(alert.incident, Incident(alert, alert))
        if alert.status == "resolved":
            incident.resolved = alert
            self._resolved.append(self._open.pop(alert.incident))
        elif alert is not incident.opened:
            if (alert.severity == "critical", alert.strength) > incident.rank:
                incident.peak = alert
            if len(incident.updates) < STEPS_PER_INCIDENT:
                incident.updates.append(alert)
        if len(self._resolved) >= 2 * INCIDENTS_ON_PAGE:
            self._resolved.sort(key=lambda each: each.rank, reverse=True)
            self._dropped += _tally(self._resolved[INCIDENTS_ON_PAGE:])
            del self._resolved[INCIDENTS_ON_PAGE:]

    def strongest(self, count: int) -> list[Incident]:
        remembered = [*self._resolved, *self._open.values()]
        return heapq.nlargest(count, remembered, key=lambda each: each.rank)

    def counts(self) -> Counter[tuple[str, str]]:
        """By kind and severity."""
        return self._dropped + _tally([*self._resolved, *self._open.values()])


def _tally(incidents: list[Incident]) -> Counter[tuple[str, str]]:
    return Counter((each.peak.kind, each.peak.severity) for each in incidents)
