"""A shard that also feeds the group stage."""

from dataclasses import replace

from ...config.settings import Settings
from ...sinks.alert import Alert
from ..shard.shard import Result, Shard
from ..state.parts import State, part, with_parts
from ..ticks import Ticks
from .bar_maker import BarMaker
from .membership import Membership
from .message import BarsMessage


class GroupedShard(Shard):
    """Names the group in its members' alerts, and collects messages of bars."""

    def __init__(
        self, settings: Settings, membership: Membership, number: int = 0, shards: int = 1
    ) -> None:
        super().__init__(settings, trace=True, shards=shards)
        self._membership = membership
        self.bar_maker = BarMaker(settings.groups, membership, number, shards)
        self._messages: list[BarsMessage] = []

    def process(self, ticks: Ticks) -> Result:
        result = super().process(ticks)
        assert result.trace is not None
        self._messages += self.bar_maker.add(result.trace)
        result.alerts = self._with_groups(result.alerts)
        return result

    def notice_silence(self, idle_nanoseconds: int) -> list[Alert]:
        return self._with_groups(super().notice_silence(idle_nanoseconds))

    def _with_groups(self, alerts: list[Alert]) -> list[Alert]:
        return [
            replace(alert, group=groups[0])
            if (groups := self._membership.of(alert.symbol))
            else alert
            for alert in alerts
        ]

    def take_messages(self) -> list[BarsMessage]:
        messages, self._messages = self._messages, []
        return messages

    def save(self) -> State:
        return with_parts(super().save(), {"group_bars": self.bar_maker.save()})

    def load(self, state: State) -> list[str]:
        notes = super().load(state)
        if "group_bars" in state.details:
            try:
                self.bar_maker.load(part(state, "group_bars"))
            except (KeyError, TypeError, IndexError) as error:
                raise ValueError(f"the stored bars are incomplete: {error!r}") from error
        return notes
