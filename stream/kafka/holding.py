"""What a member of the group holds: work on a partition, and its output not yet committed."""

import logging
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from confluent_kafka import TopicPartition

from ...config.kafka import KafkaSettings
from ...sinks.metrics import Metrics
from ..ticks import Reject
from .dead_letters import dead_letter, dead_letter_topic
from .stage import Output, Place, Record
from .state_topic import Snapshot

log = logging.getLogger(__name__)

LARGE_TRANSACTION = 20_000  # records; one that is far larger might never beat its timeout


@dataclass
class Step:
    """Output that waits for a transaction."""

    records: list[Record]
    output: Output
    messages: int = 0
    timestamp: float | None = None  # of its first message
    snapshot: Snapshot | None = None  # to be written once this step is committed
    place: Place | None = None  # where its messages came from, if not the partition held
    made: float = field(default_factory=time.monotonic)


@dataclass
class Suspects:
    """Offsets at which the stage raised. They outlast the restore that clears its state."""

    batch: range = range(0)  # fed in smaller parts, to find the message at fault
    poison: dict[int, str] = field(default_factory=dict)  # passed over, with the error
    pause: float = 0.0  # seconds to wait before restoring


class Holding(ABC):
    def __init__(
        self, place: Place, start: int, suspects: Suspects, kafka: KafkaSettings, metrics: Metrics
    ) -> None:
        self.place, self.name = place, f"{place[0]}[{place[1]}]"
        self.position, self.suspects = start, suspects  # the next offset to read
        self.pending: list[Step] = []
        self.unsent = 0  # records in `pending`
        self.urgent = True  # an alert waits, or much else
        self.broken = False  # of no more use; restore once `pending` is committed
        self._kafka, self._metrics = kafka, metrics
        self._dead_letter_topic = dead_letter_topic(kafka)

    @abstractmethod
    def begin(self, seconds: float) -> None:
        """The restore is over, having taken this long, and the partition is still ours."""

    @abstractmethod
    def offsets(self, writer: str) -> list[TopicPartition]:
        """What to commit with everything that is pending, under this transactional id."""

    def confirm(self, steps: int, offsets: list[TopicPartition]) -> None:
        """The first `steps` are committed, with these offsets."""
        done, self.pending = self.pending[:steps], self.pending[steps:]
        self.unsent = sum(len(step.records) for step in self.pending)
        for step in done:
            output = step.output
            self._metrics.processed(
                step.place or self.place,
                messages=step.messages,
                ticks=output.ticks,
                skipped=sum(output.skipped.values()),
                skipped_by_reason=output.skipped,
                rejects=[reject.reason for reject in output.rejects],
                alerts=output.alerts,
                strengths=output.strengths,
            )

    def close(self) -> None:
        """It is given up, or about to be restored."""
        return

    def _report_deleted(self, place: Place, deleted: range) -> list[Record]:
        if not deleted:
            return []
        detail = f"offsets {deleted[0]} to {deleted[-1]} were deleted before they were judged"
        log.error("%s[%d]: %s", *place, detail)
        self._metrics.lost(len(deleted))
        reject = Reject(deleted[0], "input_deleted", detail)
        return [dead_letter(self._dead_letter_topic, place, reject)]

    # Only work that has state takes snapshots.

    @property
    def saving(self) -> bool:
        return False

    @property
    def worth_saving(self) -> bool:
        return False

    def begin_snapshot(self) -> None:
        return None

    def finish_snapshot(self) -> None:
        return None
