"""What a sequence of control records adds up to. Every reader comes to the same."""

import math
import threading
from collections.abc import Iterable
from typing import TypeVar

from ..alert import Alert
from .records import (
    Acknowledgement,
    Comment,
    Mute,
    Record,
    Tuning,
    Undo,
    Verdict,
    seconds_of,
)

Action = TypeVar("Action", Acknowledgement, Verdict)


class Board:
    """One thread adds, and any may read. Where records conflict, the later on the topic wins."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self.lock = threading.RLock()
        self.version = 0  # grows with each change
        self.clear()
        for record in records:
            self.add(record)

    def clear(self) -> None:
        with self.lock:
            self.records: dict[str, Record] = {}  # by id, in the topic's order
            self.undone: dict[str, Undo] = {}  # by the id of what was undone
            self._by_incident: dict[str, list[Record]] = {}
            self._mutes: list[tuple[float, float, Mute]] = []
            self._tunings: list[Tuning] = []
            self.version += 1

    def add(self, record: Record) -> None:
        with self.lock:
            if record.id in self.records:  # sent twice, after a timeout
                return
            about: Record | None = record
            if isinstance(record, Undo):
                about = self.records.get(record.record)
                if about and not isinstance(about, Undo):
                    self.undone.setdefault(about.id, record)
            elif isinstance(record, Mute):
                self._mutes.append((seconds_of(record.at), seconds_of(record.until), record))
            elif isinstance(record, Tuning):
                self._tunings.append(record)
            if isinstance(about, Acknowledgement | Comment | Verdict):
                self._by_incident.setdefault(about.incident, []).append(record)
            self.records[record.id] = record
            self.version += 1

    def about(self, incident: str) -> list[Record]:
        return self._by_incident.get(incident, [])

    def acknowledgement(self, incident: str) -> Acknowledgement | None:
        return self._latest(incident, Acknowledgement)

    def verdict(self, incident: str) -> Verdict | None:
        return self._latest(incident, Verdict)

    def _latest(self, incident: str, sort: type[Action]) -> Action | None:
        for record in reversed(self.about(incident)):
            if isinstance(record, sort) and record.id not in self.undone:
                return record
        return None

    def verdicts(self) -> list[Verdict]:
        """Each incident's verdict that stands."""
        with self.lock:
            return list(filter(None, map(self.verdict, self._by_incident)))

    @property
    def tuning(self) -> Tuning | None:
        """The applied settings that stand; None if workers are to use their own."""
        latest = next((each for each in self._tunings[::-1] if each.id not in self.undone), None)
        return latest if latest and latest.settings is not None else None

    def mutes(self, when: float) -> list[Mute]:
        """Those in force at this time, in seconds since 1970."""
        return [
            mute
            for start, end, mute in self._mutes
            if when < end and start <= when < self._undone_at(mute)
        ]

    def _undone_at(self, record: Record) -> float:
        undo = self.undone.get(record.id)
        return seconds_of(undo.at) if undo else math.inf

    def handled(self, incident: str, severity: str) -> Acknowledgement | Verdict | None:
        """Why nobody need be called to it. An incident that has since turned critical is news."""
        taken, verdict = self.acknowledgement(incident), self.verdict(incident)
        enough = severity, "critical"
        if verdict and verdict.verdict == "false_alarm" and verdict.event.severity in enough:
            return verdict
        return taken if taken and taken.severity in enough else None

    def hushes(self, alert: Alert, when: float) -> bool:
        """Whether an alert at this time is muted, or of an incident that someone has in hand."""
        handled = self.handled(alert.incident, alert.severity)
        taken = handled is not None and seconds_of(handled.at) <= when
        return taken or any(mute.is_about(alert) for mute in self.mutes(when))
