"""All that a console knows. It comes from the topics, or from a replay, and is stored nowhere."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

from ..config.settings import Settings
from ..sinks.control.board import Board
from ..sinks.control.bulletins import HEALTH, SETTINGS, TICKS, Bulletin, read_bulletin
from ..sinks.control.records import Record
from .close_ups import CloseUps
from .incidents import Handling, Incident, Incidents, handling
from .reports import Health, InForce


class Desk(ABC):
    live = True  # otherwise it shows a replay, whose health does not age

    def __init__(self, title: str, settings: Settings, board: Board) -> None:
        self.title, self.board = title, board
        self.incidents = Incidents(settings.console.history)
        self.close_ups = CloseUps(self._fetch, 2 * settings.console.history)
        self.health: dict[tuple[str, str], Health] = {}  # by topic and partition
        self.in_force: dict[tuple[str, str], InForce] = {}
        self.visited = False

    @abstractmethod
    def publish(self, record: Record) -> None:
        """Store a record, and return once the board has it. Raises RunError."""

    @abstractmethod
    def _fetch(self, place: int) -> bytes | None: ...

    @property
    @abstractmethod
    def loading(self) -> bool: ...

    @property
    @abstractmethod
    def notices(self) -> list[str]:
        """What the page should say is missing."""

    @property
    def version(self) -> int:
        return self.incidents.version + self.board.version

    @property
    def feed_time(self) -> float:
        """In seconds. An alert's time may be a wrong clock's, so the shards' word comes first."""
        times = [each.event_time / 1000 for each in self.partitions() if each.event_time]
        return max(times, default=self.incidents.latest)

    def partitions(self) -> list[Health]:
        """Without those that a change of inputs left behind long ago."""
        every = list(self.health.values())
        newest = max((each.heard for each in every), default=0.0)
        current = [each for each in every if each.heard > newest - 86_400]
        return sorted(current, key=lambda each: (each.topic, each.partition or 0))

    def hear(self, bulletin: Bulletin, place: int, fresh: bool) -> None:
        """A `fresh` one was written just now, whatever its writer's clock says."""
        sort, subject, part = bulletin.name
        if sort == TICKS:
            return self.close_ups.add(subject, part, place, bulletin.value)
        fields: dict[str, Any] = read_bulletin(bulletin.value) or {}
        try:
            if sort == HEALTH:
                self.health[subject, part] = Health.read(fields, time.time() if fresh else None)
            elif sort == SETTINGS:
                self.in_force[subject, part] = InForce(**fields)
        except ValueError:  # anyone may write to a topic
            return None
        return None

    def settings_in_force(self) -> dict[str, Any] | None:
        latest = max(list(self.in_force.values()), key=lambda each: each.at, default=None)
        return latest.in_force if latest else None

    def handling(self) -> Callable[[Incident], Handling]:
        """As of now. A mute says nothing of incidents that are over."""
        mutes = self.board.mutes(time.time())

        def is_muted(incident: Incident) -> bool:
            about = incident.symbol, incident.venue, incident.kind
            return incident.is_open and any(mute.fits(*about) for mute in mutes)

        return partial(handling, board=self.board, is_muted=is_muted)
