"""A group's `market_move` in place of the alerts of its members."""

import math
from collections.abc import Iterator

from ..alert import Alert
from .entry import Entry, event_seconds
from .selection import FORGET_AFTER

REPLACEABLE = {"price_jump", "price_drift", "volatility_shift", "volume_surge"}


class MarketMoves:
    """A move is known only after its members' alerts, so those wait for `wait` seconds."""

    def __init__(self, wait: float | None) -> None:
        self._wait = wait
        self._moves: dict[str, Entry] = {}  # the latest record of each
        self._waiting: dict[str, list[Entry]] = {}  # by incident
        self._replaced: dict[str, float] = {}  # open incidents, and when they were last heard of

    def take(self, entry: Entry) -> Iterator[Entry]:
        alert, incident = entry.alert, entry.alert.incident
        if self._wait is None:
            yield entry
            return
        if alert.kind == "market_move":
            self._moves[incident] = entry
        replaced = self._replaced.pop(incident, None) is not None
        if alert.group is None or alert.kind not in REPLACEABLE:
            yield from self._waiting.pop(incident, ())
            yield entry
        elif replaced and alert.status == "resolved":
            pass
        elif replaced or incident in self._waiting or entry.offset == entry.first_offset:
            self._waiting.setdefault(incident, []).append(entry)
        else:
            yield entry

    def advance(self, now: float) -> Iterator[Entry]:
        """`now` is the time up to which every partition has been read."""
        if self._wait is None:
            return
        for incident, entries in list(self._waiting.items()):
            if now < entries[0].raised + self._wait:
                continue
            del self._waiting[incident]
            if not any(_explains(move.alert, entries[0].alert) for move in self._moves.values()):
                yield from entries
            elif entries[-1].alert.status != "resolved":
                self._replaced[incident] = now
        self._replaced = {
            incident: heard
            for incident, heard in self._replaced.items()
            if now - heard < FORGET_AFTER
        }
        for incident, move in list(self._moves.items()):
            keep_for = 2 * self._wait if move.alert.status == "resolved" else FORGET_AFTER
            if now > move.raised + keep_for:
                del self._moves[incident]

    def waiting(self) -> list[Entry]:
        return [entries[0] for entries in self._waiting.values()]

    def remembered(self) -> list[Entry]:
        return list(self._moves.values())


def _explains(move: Alert, alert: Alert) -> bool:
    end = event_seconds(move.ts) if move.status == "resolved" else math.inf
    during = event_seconds(move.started) <= event_seconds(alert.ts) <= end
    return during and alert.symbol in (move.members or ())
