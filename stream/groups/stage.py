"""The group stage: messages of bars in, group alerts out. Each group stands alone."""

import logging
import time
from collections import Counter
from collections.abc import Iterable

import numpy as np

from ...config.settings import Settings
from ...sinks.alert import Alert
from ...sinks.status import ShardStatus
from ..shard.incidents.screening.floors import Floors
from ..state.parts import State, part, with_parts
from ..ticks import SECOND
from .alignment import Alignment
from .members import Members
from .message import BarsMessage, Close
from .watch import WATCHES, RunningGroupWatch

log = logging.getLogger(__name__)


class Group:
    def __init__(self, name: str, settings: Settings, floors: Floors) -> None:
        self.name, self._bar = name, round(settings.groups.bar * SECOND)
        self.alignment, self.members = Alignment(self._bar), Members(settings)
        enabled = [watch for watch in WATCHES if getattr(settings.groups, watch).enabled]
        self.watches = [
            RunningGroupWatch(watch, name, settings, self.members, floors) for watch in enabled
        ]
        self.seconds = Counter[str]()
        self.failures: dict[str, str] = {}

    def judge(self, bars: list[tuple[int, list[Close]]]) -> list[Alert]:
        alerts = []
        for start, closes in bars:
            section = self.members.advance(start, closes)
            leaving = self.members.expired()
            for watch in list(self.watches):
                began = time.perf_counter()
                try:
                    alerts += watch.judge(section)
                    alerts += watch.forget(leaving) if len(leaving) else []
                except Exception as error:
                    self.watches.remove(watch)
                    self.failures[f"groups.{watch.name}"] = f"{type(error).__name__}: {error}"
                    log.exception("%s is off for %r until the next restart", watch.name, self.name)
                self.seconds.update({watch.name: time.perf_counter() - began})
            if len(leaving):
                self.members.forget(leaving)
        return alerts

    def end_history(self) -> None:
        """Keep what was learned, but no incident, and nothing about the shard that read it."""
        self.judge(self.alignment.finish())
        self.alignment = Alignment(self._bar)
        for watch in self.watches:
            watch.drop_open()

    def save(self) -> State:
        parts = {"alignment": self.alignment.save(), "members": self.members.save()}
        parts |= {watch.name: watch.save() for watch in self.watches}
        return with_parts(State({}, {"name": self.name}), parts)

    def load(self, state: State) -> list[str]:
        """Returns the names of the watches that start afresh."""
        self.alignment.load(part(state, "alignment"))
        self.members.load(part(state, "members"))
        return [
            watch.name
            for watch in self.watches
            if not (watch.name in state.details and watch.load(part(state, watch.name)))
        ]


class GroupStage:
    """Alerts depend on the bars alone: not on which shard sent them, nor on their order."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self.floors = settings, Floors()
        self._groups: dict[str, Group] = {}
        Group("", settings, self.floors)  # a watch that cannot be built should fail now

    def process(self, messages: Iterable[BarsMessage]) -> list[Alert]:
        alerts = []
        for message in messages:
            if message.group not in self._groups:
                self._groups[message.group] = Group(message.group, self._settings, self.floors)
            group = self._groups[message.group]
            alerts += group.judge(group.alignment.add(message))
        return alerts

    def finish(self) -> list[Alert]:
        """Judge the bars that still wait, at the end of a file."""
        groups = self._groups.values()
        return [alert for group in groups for alert in group.judge(group.alignment.finish())]

    def end_history(self) -> None:
        for group in self._groups.values():
            group.end_history()

    @property
    def late_closes(self) -> int:
        return sum(group.alignment.late_closes for group in self._groups.values())

    @property
    def sizes(self) -> dict[str, int]:
        """How many members each group has now."""
        return {name: sum(map(bool, each.members.names)) for name, each in self._groups.items()}

    def status(self) -> ShardStatus:
        groups, empty = self._groups.values(), np.zeros(0)
        watches = [watch for group in groups for watch in group.watches]
        return ShardStatus(
            symbols=(),
            ready=np.zeros(0, np.bool_),
            price=empty,
            lower=empty,
            upper=empty,
            budget=empty,
            realised_rate=empty,
            open_alerts=[each.latest() for watch in watches for each in watch.incidents.values()],
            event_time=max(
                (each.members.time for each in groups if each.members.bars), default=None
            ),
            detector_seconds=dict(sum((group.seconds for group in groups), Counter[str]())),
            failed_watches={name: why for each in groups for name, why in each.failures.items()},
        )

    def save(self) -> State:
        # Numbered, because a group's name is the user's text.
        parts = {str(n): group.save() for n, group in enumerate(self._groups.values())}
        return with_parts(State({}, {"identity": self._identity(), "groups": len(parts)}), parts)

    def load(self, state: State) -> list[str]:
        """Take over saved state, on a new stage. ValueError if it is unusable."""
        try:
            if state.details["identity"] != self._identity():
                return ["the groups' bar or the kind of series has changed, so they warm up afresh"]
            afresh = set()
            for number in range(state.details["groups"]):
                saved = part(state, str(number))
                group = Group(saved.details["name"], self._settings, self.floors)
                afresh.update(group.load(saved))
                self._groups[group.name] = group
        except (KeyError, TypeError, IndexError) as error:
            raise ValueError(f"the stored state is incomplete: {error!r}") from error
        return [
            f"groups.{name} is new or changed, so it warms up afresh" for name in sorted(afresh)
        ]

    def _identity(self) -> list[object]:
        return [self._settings.groups.bar, self._settings.series]
