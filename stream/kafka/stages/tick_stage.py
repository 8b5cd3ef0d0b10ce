"""The stage for a partition of ticks."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass

from confluent_kafka import Message

from ....config.settings import Settings
from ....detectors.repair.pca_nn import Network
from ....sinks.control.records import Verdict
from ....sinks.status import ShardStatus
from ...cleaning.feed import DECISION, CleanedFeed, CleanedTick
from ...groups.membership import Membership
from ...groups.message import BarsMessage
from ...groups.shard import GroupedShard
from ...shard.recent import Recent
from ...shard.shard import Result, Shard
from ...state.parts import State, part, with_parts
from ...ticks import Ticks
from ..background import warn_rarely
from ..stage import Output, Record
from .history import HISTORY, Arrivals
from .reading import InputReader, origin_of

BARS = "bars"


@dataclass(frozen=True)
class Shared:
    """What all partitions of a worker use."""

    settings: Settings
    membership: Membership | None
    network: Network | None  # if there is a cleaned topic


class TickStage(ABC):
    """Gives a partition's ticks to its shard, and passes on bars and cleaned ticks if set."""

    def __init__(self, shared: Shared, partition: int, partitions: int) -> None:
        self._settings = settings = shared.settings
        self._partition, self._shards = partition, max(partitions, partition + 1)
        self._grouped = shared.membership and GroupedShard(
            settings, shared.membership, partition, self._shards
        )
        self._shard = self._grouped or Shard(settings, shards=self._shards)
        self._cleaned = shared.network and CleanedFeed(shared.network, settings)
        # The runner's idle time will not do: a partition may carry nothing but a venue's
        # heartbeats, and must not hold the groups up.
        self._ticked = self._advanced = self._told_idle = time.monotonic_ns()

    @abstractmethod
    def process(self, messages: list[Message]) -> Output: ...

    def equip(self, verdicts: Sequence[Verdict], recent: Recent | None) -> None:
        self._shard.teach(verdicts)
        self._shard.recent = recent

    def _judge(self, ticks: Ticks) -> Output:
        maker = self._grouped.bar_maker if self._grouped else None
        before = (maker.time, maker.late_ticks) if maker else (0, 0)
        result = self._process(ticks)
        records = []
        if self._grouped and maker:
            records += self._bar_records(self._grouped.take_messages())
            if maker.time != before[0]:
                self._advanced = time.monotonic_ns()
            if maker.late_ticks > before[1]:
                warn_rarely("some ticks are too late for their group bar; see groups.lateness")
        if self._cleaned and len(ticks):
            records += self._cleaned_records(self._cleaned.process(ticks))
            self._ticked = time.monotonic_ns()
        return Output(
            alerts=result.alerts,
            rejects=result.rejects,
            records=records,
            ticks=len(ticks) - len(result.rejects),
            strengths=result.strengths,
        )

    def _process(self, ticks: Ticks) -> Result:
        result = Result()
        for piece in self._pieces(ticks) if len(ticks) else ():
            some = self._shard.process(piece)
            result.alerts += some.alerts
            result.rejects += some.rejects
            for symbol, strength in result.strengths.items():
                some.strengths[symbol] = max(strength, some.strengths.get(symbol, 0.0))
            result.strengths = some.strengths
        return result

    @abstractmethod
    def _pieces(self, ticks: Ticks) -> Iterator[Ticks]:
        """Cut where something must happen between two ticks, the same for any batching."""

    def notice_silence(self, idle_nanoseconds: int) -> Output:
        now, records = time.monotonic_ns(), []
        spell = self._settings.groups.lateness * 1e9
        if self._grouped and now - max(self._advanced, self._told_idle) >= spell:
            self._told_idle = now
            records += self._bar_records(self._grouped.bar_maker.idle(idle_nanoseconds))
        if self._cleaned:
            records += self._cleaned_records(self._cleaned.notice_silence(now - self._ticked))
        return Output(alerts=self._shard.notice_silence(idle_nanoseconds), records=records)

    def _bar_records(self, messages: list[BarsMessage]) -> list[Record]:
        topic = self._settings.kafka.own_topic(BARS)
        return [Record(topic, message.group.encode(), message.to_json()) for message in messages]

    def _cleaned_records(self, ticks: list[CleanedTick]) -> list[Record]:
        topic = self._settings.cleaning.topic or ""
        return [
            Record(topic, symbol.encode(), message, headers=_headers(originals))
            for symbol, message, originals in ticks
        ]

    def take_decisions(self) -> list[State]:
        own = self._cleaned.take_decisions() if self._cleaned else []
        return self._shard.take_decisions() + own

    def recall(self, decisions: list[State]) -> None:
        self._shard.recall([each for each in decisions if each.details["kind"] != DECISION])
        if self._cleaned:
            self._cleaned.recall([each for each in decisions if each.details["kind"] == DECISION])

    def save(self) -> State:
        parts = {"cleaning": self._cleaned.save()} if self._cleaned else {}
        return with_parts(self._shard.save(), parts)

    def load(self, state: State) -> list[str]:
        notes = self._shard.load(state)
        if self._cleaned and "cleaning" in state.details:
            try:
                notes += self._cleaned.load(part(state, "cleaning"))
            except (KeyError, TypeError) as error:
                raise ValueError(f"the stored cleaning state is incomplete: {error!r}") from error
        return notes

    def status(self) -> ShardStatus:
        return self._shard.status()


class DirectStage(TickStage):
    """For a partition of the input itself."""

    def __init__(
        self, shared: Shared, reader: InputReader, partition: int, partitions: int
    ) -> None:
        super().__init__(shared, partition, partitions)
        self._reader, self._origin = reader, origin_of(shared.settings.kafka.topic, partition)
        self._names: dict[str, str] = {}
        self._arrivals: Arrivals | None = None

    def process(self, messages: list[Message]) -> Output:
        decoded = self._reader.decode(messages, self._origin, self._names)
        output = self._judge(decoded.ticks)
        output.rejects = [*decoded.rejects, *output.rejects]
        output.skipped = decoded.skipped_by_reason
        return output

    def _pieces(self, ticks: Ticks) -> Iterator[Ticks]:
        place = self._partition, self._shards
        if self._arrivals and (settled := self._arrivals.settle(ticks, *place, self._settings)):
            self._arrivals, (count, forget) = None, settled
            yield ticks[:count]
            forget(self._shard)  # at this very tick, since the freed slots bear on what follows
            ticks = ticks[count:]
        yield ticks

    def save(self) -> State:
        state = super().save()
        own = {
            "instrument_names": dict(self._names),
            HISTORY: self._arrivals and asdict(self._arrivals),
        }
        return State(state.arrays, state.details | own)

    def load(self, state: State) -> list[str]:
        self._names = dict(state.details.get("instrument_names", {}))
        if (arrivals := state.details.get(HISTORY)) and self._shards > 1:
            self._arrivals = Arrivals(**deepcopy(arrivals))
        return super().load(state)


def _headers(originals: dict[str, float] | None) -> dict[str, str] | None:
    if originals is None:
        return None
    return {f"original-{name}": repr(value) for name, value in originals.items()}
