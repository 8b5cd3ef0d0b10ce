"""One owned partition: its stage, how far it has read, and the output not yet committed."""

import logging
import time
from bisect import bisect_left
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import cast

from confluent_kafka import KafkaException, Message, TopicPartition

from ...config.errors import RunError
from ...config.kafka import KafkaSettings
from ...sinks.metrics import Metrics
from ..ticks import Reject
from .background import in_background, warn_rarely
from .dead_letters import dead_letter, dead_letters
from .restoring import Restored
from .stage import Output, Record
from .state_topic import Snapshot, SnapshotWriter

log = logging.getLogger(__name__)

Place = tuple[str, int]
LARGE_TRANSACTION = 20_000  # records; one that is far larger might never beat its timeout
SEARCH_STEPS = 100  # parts of a batch that failed; each narrowing costs a restore
SNAPSHOT_SHARE = (
    20  # snapshots of a large shard are spaced out to take one part in this of the time
)


def offset_of(message: Message) -> int:
    return cast(int, message.offset())


@dataclass
class Step:
    """Output that waits for a transaction."""

    records: list[Record]
    output: Output
    messages: int = 0
    timestamp: float | None = None  # of its first message
    snapshot: Snapshot | None = None  # to be written once this step is committed
    made: float = field(default_factory=time.monotonic)


@dataclass
class Suspects:
    """Offsets at which the stage raised. They outlast the restore that clears its state."""

    batch: range = range(0)  # fed in smaller parts, to find the message at fault
    poison: dict[int, str] = field(default_factory=dict)  # passed over, with the error
    pause: float = 0.0  # seconds to wait before restoring


class Partition:
    def __init__(
        self,
        place: Place,
        restored: Restored,
        suspects: Suspects,
        kafka: KafkaSettings,
        metrics: Metrics,
        writer: SnapshotWriter | None,
    ) -> None:
        self.place, self.name = place, f"{place[0]}[{place[1]}]"
        self.stage, self.suspects = restored.stage, suspects
        self.position = restored.start  # the next offset for the stage
        self.committed = restored.committed
        self.pending: list[Step] = []
        self.unsent = 0  # records in `pending`
        self.urgent = True  # an alert waits, or much else
        self.broken = False  # the stage is of no more use; restore once `pending` is committed
        self.last_arrival = time.monotonic()
        self._restored, self._kafka, self._metrics, self._writer = restored, kafka, metrics, writer
        self._dead_letter_topic = dead_letter_topic(kafka)
        self._saved = -1 if restored.snapshot_soon else restored.start
        self._saved_at = time.monotonic()
        self.snapshot_due = self._saved_at + (
            0 if restored.snapshot_soon else kafka.snapshot_interval
        )
        self._snapshot: Snapshot | None = None
        self._writing: Future[int] | None = None
        self.pending.append(Step([*restored.records, *self._report(restored.deleted)], Output()))

    @property
    def muted(self) -> bool:
        """Replaying what an earlier owner has already committed."""
        return self.position < self._restored.committed

    def feed(self, messages: list[Message]) -> None:
        """Give the stage a run of this partition's messages."""
        self.last_arrival = time.monotonic()
        # A pause during a rebalance can deliver some a second time.
        if offset_of(messages[0]) < self.position:
            messages = messages[bisect_left(messages, self.position, key=offset_of) :]
        while messages and not self.broken:
            count = self._next_count(messages)
            if count == len(messages):
                return self._process(messages)
            self._process(messages[:count])
            messages = messages[count:]
        return None

    def _next_count(self, messages: list[Message]) -> int:
        """How many can go together: muted or not, and no suspect among them."""
        first, suspects = offset_of(messages[0]), self.suspects
        if first in suspects.poison:
            return 1
        borders = [self._restored.committed, suspects.batch.start, *suspects.poison]
        if first in suspects.batch:
            borders.append(first + max(len(suspects.batch) // SEARCH_STEPS, 1))
        border = min((each for each in borders if each > first), default=None)
        return len(messages) if border is None else bisect_left(messages, border, key=offset_of)

    def _process(self, messages: list[Message]) -> None:
        first, last = offset_of(messages[0]), offset_of(messages[-1])
        if first in self.suspects.poison:
            output = Output(rejects=[Reject(first, "crash", self.suspects.poison[first])])
            self.snapshot_due = 0.0  # so that no later owner has to find it again
        else:
            try:
                output = self.stage.process(messages)
            except Exception as error:
                return self._suspect(range(first, last + 1), error)
        self.position = last + 1
        if first < self._restored.committed:
            self.stage.take_decisions()
            return None
        letters: Sequence[Record] = ()
        if output.rejects:
            letters = dead_letters(self._dead_letter_topic, self.place, output.rejects, messages)
        stamp = messages[0].timestamp()[1]
        return self._emit(output, letters, len(messages), stamp / 1000 if stamp > 0 else None)

    def _suspect(self, offsets: range, error: Exception) -> None:
        self.broken = True
        if isinstance(error, RunError):  # a service that the stage needs is away
            warn_rarely("%s waits: %s", self.name, error)
            self.suspects.pause = 5.0
        elif len(offsets) > 1:
            log.warning("%s failed within offsets %d to %d", self.name, offsets[0], offsets[-1])
            self.suspects.batch = offsets
        else:
            log.error("%s: offset %d is a poison message", self.name, offsets[0], exc_info=error)
            self.suspects.poison[offsets[0]] = repr(error)
            self.suspects.batch = range(0)

    def _emit(
        self,
        output: Output,
        letters: Sequence[Record] = (),
        messages: int = 0,
        timestamp: float | None = None,
    ) -> None:
        topic = self._kafka.alerts_topic
        records = [Record(topic, alert.symbol.encode(), alert.to_json()) for alert in output.alerts]
        records += (*letters, *output.records)
        for decision in self.stage.take_decisions():
            if self._writer:
                records += self._restored.ledger.decision(self.position, decision)
        if records or messages:
            self.pending.append(Step(records, output, messages, timestamp))
            self.unsent += len(records)
            self.urgent |= bool(output.alerts) or self.unsent > LARGE_TRANSACTION

    def _report(self, deleted: range) -> list[Record]:
        if not deleted:
            return []
        detail = f"offsets {deleted[0]} to {deleted[-1]} were deleted before they were judged"
        log.error("%s: %s", self.name, detail)
        self._metrics.lost(len(deleted))
        reject = Reject(deleted[0], "input_deleted", detail)
        return [dead_letter(self._dead_letter_topic, self.place, reject)]

    def pass_markers(self, position: int) -> None:
        """Follow the consumer past offsets that hold no message, such as a transaction's end."""
        if position > self.position:
            self.position = position
            self.pending.append(Step([], Output()))

    def notice_silence(self, as_of: float) -> None:
        if as_of > self.last_arrival:
            self._emit(self.stage.notice_silence(int((as_of - self.last_arrival) * 1e9)))

    def offset(self) -> TopicPartition:
        """What to commit with everything that is pending."""
        offset = max(self.position, self._restored.committed)
        return TopicPartition(*self.place, offset, self._restored.commit_note())

    def confirm(self, steps: int, offset: int) -> None:
        """The first `steps` are committed."""
        self.committed = offset
        done, self.pending = self.pending[:steps], self.pending[steps:]
        self.unsent = sum(len(step.records) for step in self.pending)
        for step in done:
            output = step.output
            self._metrics.processed(
                self.place,
                messages=step.messages,
                ticks=output.ticks,
                skipped=output.skipped,
                rejects=[reject.reason for reject in output.rejects],
                alerts=output.alerts,
                strengths=output.strengths,
            )
            if step.snapshot and self._writer:
                self._writing = in_background(partial(self._writer.write, step.snapshot))

    @property
    def saving(self) -> bool:
        return self._snapshot is not None

    @property
    def worth_saving(self) -> bool:
        able = self._writer is not None and not (self.broken or self.muted or self.saving)
        return able and self.position != self._saved

    def begin_snapshot(self) -> None:
        self._saved, self._saved_at = self.position, time.monotonic()
        ledger, topic_id = self._restored.ledger, self._restored.topic_id
        self._snapshot = ledger.begin_snapshot(self.position, topic_id, self.stage.save())
        self.pending.append(Step([], Output(), snapshot=self._snapshot))
        self.urgent = True

    def finish_snapshot(self) -> None:
        """If the writer is done, retire the snapshot before last."""
        if not (self._snapshot and self._writing and self._writing.done()):
            return
        seconds = time.monotonic() - self._saved_at
        try:
            deletions = self._restored.ledger.finish_snapshot(self._writing.result())
            self.pending.append(Step(deletions, Output()))
            self._metrics.snapshot(self.place, size=self._snapshot.encoded.size, seconds=seconds)
            interval = max(self._kafka.snapshot_interval, seconds * SNAPSHOT_SHARE)
        except KafkaException as error:
            warn_rarely("%s: a snapshot was not written: %s", self.name, error.args[0].str())
            self._saved, interval = -1, self._kafka.snapshot_interval
        self._snapshot = self._writing = None
        self.snapshot_due = time.monotonic() + interval


def dead_letter_topic(kafka: KafkaSettings) -> str:
    return kafka.dead_letter_topic or kafka.own_topic("dead-letters")
