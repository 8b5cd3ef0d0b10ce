"""What the runner asks of the code that it feeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

from confluent_kafka import Message

from ...config.settings import Settings
from ...sinks.alert import Alert
from ...sinks.status import ShardStatus
from ..state.parts import State
from ..ticks import Reject

if TYPE_CHECKING:  # these are slow to import
    from ...sinks.control.records import Verdict
    from ..shard.recent import Recent

Place = tuple[str, int]
"""A topic and a partition number."""


class Record(NamedTuple):
    """A message to be written in a transaction."""

    topic: str
    key: bytes | None
    value: bytes | None
    partition: int = -1  # by the key
    headers: Mapping[str, str] | None = None


@dataclass
class Output:
    """What came of some messages. It is committed with their offsets, or not at all."""

    alerts: Sequence[Alert] = ()
    rejects: Sequence[Reject] = ()  # `position` is the offset of the message to dead-letter
    records: Sequence[Record] = ()
    ticks: int = 0
    skipped: Mapping[str, int] = field(default_factory=dict)  # messages, by reason
    strengths: Mapping[str, float] = field(default_factory=dict)
    timestamp: float | None = None  # when the oldest was first written, if not to this topic


class Stage(Protocol):
    """All state for one partition. The same messages give the same output, in any batches."""

    def process(self, messages: list[Message]) -> Output:
        """Take one or more messages, in order."""

    def notice_silence(self, idle_nanoseconds: int) -> Output:
        """Called about once a second while nothing waits to be read.

        Whatever this changes must come out of `take_decisions`.
        """

    def take_decisions(self) -> list[State]:
        """What a replay could not work out again, since the last call."""

    def recall(self, decisions: list[State]) -> None:
        """Take stored decisions, oldest first, before a replay. Some may precede the snapshot."""

    def save(self) -> State: ...

    def load(self, state: State) -> list[str]:
        """Take over a snapshot and return notes for the log. ValueError if it is unusable."""

    def status(self) -> ShardStatus | None: ...


class Steerable(Stage, Protocol):
    def equip(self, verdicts: Sequence["Verdict"], recent: "Recent | None") -> None:
        """Judge by these verdicts from now on, and keep the latest prices there."""


@dataclass(frozen=True)
class Source:
    """A topic to consume, and the stage for each of its partitions."""

    topic: str
    state_topic: str
    stage: Callable[[int], Stage]  # a new one for this partition number
    writes: tuple[str, ...] = ()  # topics of its `records`; created when missing
    initial: State | None = None  # where a partition without a snapshot starts from
    # For a topic that should be keyed by symbol: the symbols in some messages of a partition.
    symbols_in: Callable[[list[Message]], set[str]] | None = None
    tuned_stage: Callable[[Settings, int], Steerable] | None = None  # a new one, by other settings
    schemas: bool = False  # whether any message may name its schema in a header
