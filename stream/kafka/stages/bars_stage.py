"""The stage for a partition of the bars topic."""

from collections.abc import Sequence

from confluent_kafka import Message

from ....config.settings import Settings
from ....sinks.control.records import Verdict
from ....sinks.status import ShardStatus
from ...groups.message import BarsMessage
from ...groups.stage import GroupStage
from ...shard.recent import Recent
from ...state.parts import State
from ...ticks import Reject
from ..background import warn_rarely
from ..stage import Output


class BarsStage:
    """It needs no wall clock: the shards report their own silence, in the topic."""

    def __init__(self, settings: Settings) -> None:
        self._stage = GroupStage(settings)
        self._levels = settings.series == "levels"
        self._recent: Recent | None = None

    def equip(self, verdicts: Sequence[Verdict], recent: Recent | None) -> None:
        self._stage.floors.teach(verdicts)
        self._recent = recent

    def process(self, messages: list[Message]) -> Output:
        bars, rejects = [], []
        for message in messages:
            try:
                bars.append(BarsMessage.from_json(message.value() or b""))
            except ValueError as error:
                rejects.append(Reject(message.offset() or 0, "bad_bars", str(error)))
        late = self._stage.late_closes
        alerts = self._stage.process(bars)
        if self._recent:
            closes = [close for message in bars for close in message.closes]
            self._recent.note_closes(closes, self._levels, alerts)
        if self._stage.late_closes > late:
            warn_rarely(
                "some bars came after their group had gone ahead; see groups.lateness. "
                "Just after a takeover they can be harmless repeats"
            )
        return Output(alerts=alerts, rejects=rejects)

    def notice_silence(self, idle_nanoseconds: int) -> Output:
        return Output()

    def take_decisions(self) -> list[State]:
        return []

    def recall(self, decisions: list[State]) -> None:
        pass

    def save(self) -> State:
        return self._stage.save()

    def load(self, state: State) -> list[str]:
        return self._stage.load(state)

    def status(self) -> ShardStatus:
        return self._stage.status()
