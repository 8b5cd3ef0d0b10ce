"""Telling the old incidents that are still open from those that ended long ago."""

import math

from .entry import Entry, event_seconds


class Backlog:
    """Whether an old incident is over shows only further on in the topic, so its records wait."""

    def __init__(self, max_age: float | None, now: float) -> None:
        self._max_age = max_age
        self._started = now
        self._waiting: dict[str, list[Entry]] = {}  # by incident

    def is_old(self, entry: Entry, now: float) -> bool:
        """A monitor that reads last week's ticks raises old alerts, so event time counts too.

        It does not count for those raised while we follow: a feed that lags must still page.
        """
        if self._max_age is None:
            return False
        found_waiting = entry.raised < self._started
        when = min(entry.raised, event_seconds(entry.alert.ts)) if found_waiting else entry.raised
        return when < now - self._max_age

    def ends_at(self, now: float) -> float:
        """No record with a later timestamp is old."""
        return -math.inf if self._max_age is None else max(self._started, now - self._max_age)

    def keep(self, entry: Entry) -> None:
        self._waiting.setdefault(entry.alert.incident, []).append(entry)

    def take(self, incident: str) -> list[Entry]:
        return self._waiting.pop(incident, [])

    def take_all(self) -> list[Entry]:
        entries, self._waiting = self.waiting(), {}
        return entries

    def waiting(self) -> list[Entry]:
        return [entry for entries in self._waiting.values() for entry in entries]
