"""Both stages in one process, as a replay or a history needs them."""

from collections.abc import Sequence
from dataclasses import replace

from ...config.settings import Settings
from ...detectors.groups.cross_section import FEWEST_MEMBERS
from ...sinks.alert import Alert
from ...sinks.control.records import Verdict
from ...sinks.status import ShardStatus
from ..shard.shard import Result, Shard
from ..state.parts import State, part, with_parts
from ..ticks import Ticks
from .membership import Membership
from .shard import GroupedShard
from .stage import GroupStage


class GroupMonitor(GroupedShard):
    """One shard, which hands its bars straight to the group stage."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, Membership(settings.groups))
        self.stage = GroupStage(settings)

    def process(self, ticks: Ticks) -> Result:
        result = super().process(ticks)
        if found := self.stage.process(self.take_messages()):
            result.alerts = _merged(result.alerts, found)
        return result

    def teach(self, verdicts: Sequence[Verdict]) -> None:
        super().teach(verdicts)
        self.stage.floors.teach(verdicts)

    def finish(self) -> list[Alert]:
        """The alerts of the last bars, when no more ticks will come."""
        found = self.stage.process(self.bar_maker.idle(0)) + self.stage.finish()
        return _merged([], found)

    def advice(self) -> list[str]:
        """Reasons why the groups may have seen less than the user thinks."""
        notes = []
        if late := self.bar_maker.late_ticks:
            notes.append(
                f"{late:,} tick(s) came after their group bar had closed and were left out of it; "
                "sort the input by time, or raise groups.lateness"
            )
        sizes = self.stage.sizes
        if small := [
            name for name in self._membership.groups if sizes.get(name, 0) < FEWEST_MEMBERS
        ]:
            names = ", ".join(map(repr, small[:5])) + (" and more" if len(small) > 5 else "")
            notes.append(
                f"not judged, for having fewer than {FEWEST_MEMBERS} members: group {names}"
            )
        return notes

    def status(self) -> ShardStatus:
        own, groups = super().status(), self.stage.status()
        return replace(
            own,
            open_alerts=[*own.open_alerts, *groups.open_alerts],
            detector_seconds={**own.detector_seconds, **groups.detector_seconds},
            failed_watches={**own.failed_watches, **groups.failed_watches},
        )

    def save(self) -> State:
        return with_parts(super().save(), {"groups": self.stage.save()})

    def load(self, state: State) -> list[str]:
        if "groups" not in state.details:
            return [*super().load(state), "the groups are new, so they warm up afresh"]
        return super().load(state) + self.stage.load(part(state, "groups"))

    def learned(self) -> tuple[State, State]:
        """What a history has taught: the state for each shard, and for the group stage."""
        self.finish()
        self.end_history()
        self.stage.end_history()
        return Shard.save(self), self.stage.save()


def _merged(own: list[Alert], found: list[Alert]) -> list[Alert]:
    """Group alerts among the shard's by time, the shard's staying in their order."""
    waiting = sorted(found, key=lambda alert: (alert.ts, alert.group))[::-1]
    merged = []
    for alert in own:
        while waiting and waiting[-1].ts < alert.ts:
            merged.append(waiting.pop())
        merged.append(alert)
    return merged + waiting[::-1]
