"""Incidents as Alertmanager's alerts, which fire only for as long as they are sent again."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import orjson

from ...alert import Alert
from ..entry import Entry
from ..held_back import HeldBack
from ..selection import FORGET_AFTER
from .destination import NEWS_FOR, Destination
from .endpoint import Endpoint

PATH = "/api/v2/alerts"
RESEND_EVERY = 30.0
LEASE = 300.0  # how long an alert fires after we fall silent; enough for a restart
REPEAT_RESOLVED_FOR = 300.0
ALERTS_PER_REQUEST = 500


@dataclass(frozen=True)
class _Firing:
    """Times are the wall's: an alert that ended in the past would never notify."""

    labels: dict[str, str]
    annotations: dict[str, str]
    starts: float
    ends: float  # when it resolves, unless there is news
    sent: float
    link: str = ""
    alert: Alert | None = None
    hushed: bool = False  # when it was last sent

    def due(self) -> float:
        again = self.sent + RESEND_EVERY
        return min(again, self.ends) if self.sent < self.ends else again


class Alertmanager(Destination):
    max_age = NEWS_FOR
    pages = True

    def __init__(self, endpoint: Endpoint, hold: float) -> None:
        self._endpoint = endpoint
        self._hold = hold
        # Labels are an alert's identity, so an incident that turns critical becomes a second one.
        self._incidents: dict[str, list[_Firing]] = {}

    def send(self, item: Entry | HeldBack, now: float) -> None:
        if isinstance(item, Entry):
            incident, firings = item.alert.incident, self._after(item, now)
        else:
            severity = "critical" if item.critical else "warning"
            labels = _labels("alerts_held_back", severity, item.id)
            digest = _Firing(
                labels, {"summary": item.summary}, now, now + self._hold, now, item.link
            )
            incident, firings = item.id, [digest]
        self._post(firings, now)
        self._incidents[incident] = [self._sent(each, now) for each in firings]

    def close(self, entry: Entry, now: float) -> None:
        """Without a hold, which would set an alert that has lapsed firing again."""
        ended = [
            replace(each, ends=min(each.ends, entry.raised, now))
            for each in self._after(entry, now)
        ]
        self._post(ended, now)
        self._incidents.pop(entry.alert.incident, None)

    def recall(self, entry: Entry, now: float) -> None:
        alert = entry.alert
        self._incidents.pop(alert.incident, None)
        if alert.status != "resolved":
            (firing,) = self._after(entry, now)
            self._incidents[alert.incident] = [
                replace(firing, ends=entry.raised + FORGET_AFTER, sent=0.0)
            ]

    def forget(self) -> None:
        self._incidents.clear()

    def tend(self, now: float) -> None:
        due = [
            name
            for name, firings in self._incidents.items()
            if any(
                each.due() <= now or each.hushed != self._is_hushed(each, now) for each in firings
            )
        ]
        for first in range(0, len(due), ALERTS_PER_REQUEST):
            names = due[first : first + ALERTS_PER_REQUEST]
            self._post([each for name in names for each in self._incidents[name]], now)
            for name in names:
                firings = [self._sent(each, now) for each in self._incidents.pop(name)]
                if live := [each for each in firings if now < each.ends + REPEAT_RESOLVED_FOR]:
                    self._incidents[name] = live

    def _is_hushed(self, firing: _Firing, now: float) -> bool:
        return bool(self.board and firing.alert and self.board.hushes(firing.alert, now))

    def _sent(self, firing: _Firing, now: float) -> _Firing:
        return replace(firing, sent=now, hushed=self._is_hushed(firing, now))

    def _after(self, entry: Entry, now: float) -> list[_Firing]:
        """The incident's alerts once this record is taken in. Each ends no sooner than `hold`."""
        alert = entry.alert
        labels = _labels(alert.kind, alert.severity, alert.incident) | {"symbol": alert.symbol}
        labels |= {"group": alert.group} if alert.group else {}
        notes = _annotations(alert)
        earlier = self._incidents.get(alert.incident, [])
        ending = [
            replace(each, ends=min(each.ends, max(now, each.starts + self._hold)))
            for each in earlier
        ]
        if alert.status == "resolved" and earlier:
            # One that is still held has perhaps not notified yet, so it keeps its own summary.
            outcome = {"outcome": alert.outcome or "", "resolution": alert.summary}
            return [replace(each, annotations=each.annotations | outcome) for each in ending]
        starts = next((each.starts for each in earlier if each.labels == labels), now)
        ends = now + (self._hold if alert.status == "resolved" else FORGET_AFTER)
        others = [each for each in ending if each.labels != labels]
        return [*others, _Firing(labels, notes, starts, ends, now, entry.link, alert)]

    def _post(self, firings: list[_Firing], now: float) -> None:
        self._endpoint.post(orjson.dumps([self._record(each, now) for each in firings]))

    def _record(self, firing: _Firing, now: float) -> dict[str, Any]:
        lease = max(now + LEASE, firing.starts + self._hold)
        ends, notes = min(firing.ends, lease), firing.annotations
        if self._is_hushed(firing, now):  # ending it is what stops repeats and escalations
            ends, notes = min(ends, now), notes | {"hushed": "acknowledged or muted in the console"}
        return {
            "labels": firing.labels,
            "annotations": notes | ({"link": firing.link} if firing.link else {}),
            "generatorURL": firing.link,
            "startsAt": datetime.fromtimestamp(min(firing.starts, ends), UTC),
            "endsAt": datetime.fromtimestamp(ends, UTC),
        }


def _labels(kind: str, severity: str, incident: str) -> dict[str, str]:
    name = kind.title().replace("_", "")
    return {
        "alertname": name,
        "source": "tickwatch",
        "kind": kind,
        "severity": severity,
        "incident": incident,
    }


def _annotations(alert: Alert) -> dict[str, str]:
    notes = {
        "summary": alert.summary,
        "id": alert.id,
        "ts": alert.ts,
        "observed": alert.observed,
        "expected": alert.expected,
        "strength": alert.strength,
        "detectors": ", ".join(alert.detectors),
        "members": ", ".join(alert.members or ()),
    }
    return {name: str(value) for name, value in notes.items() if value not in (None, "")}
