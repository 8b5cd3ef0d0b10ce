"""One owned partition: its stage, how far it has read, and its snapshots."""

import logging
import time
from bisect import bisect_left
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial
from typing import Protocol, runtime_checkable

from confluent_kafka import KafkaException, Message, TopicPartition

from ...config.errors import RunError
from ...config.kafka import KafkaSettings
from ...sinks.metrics import Metrics
from ...sinks.status import ShardStatus
from ..ticks import Reject
from .background import in_background, warn_rarely
from .broker.messages import offset_of, timestamp_of
from .dead_letters import dead_letters
from .holding import LARGE_TRANSACTION, Holding, Step, Suspects
from .restoring import Restored
from .stage import Output, Place, Record
from .state_topic import Snapshot, SnapshotWriter

log = logging.getLogger(__name__)

SEARCH_STEPS = 100  # parts of a batch that failed; each narrowing costs a restore
SNAPSHOT_SHARE = (
    20  # snapshots of a large shard are spaced out to take one part in this of the time
)


@runtime_checkable
class Steered(Protocol):
    """A stage that follows the control topic."""

    def steer(self, offset: int) -> bool: ...

    def report(self, status: ShardStatus, lag: int | None) -> None: ...


class Partition(Holding):
    def __init__(
        self,
        place: Place,
        restored: Restored,
        suspects: Suspects,
        kafka: KafkaSettings,
        metrics: Metrics,
        writer: SnapshotWriter | None,
    ) -> None:
        super().__init__(place, restored.start, suspects, kafka, metrics)
        self.stage, self.committed = restored.stage, restored.committed
        self._steered = self.stage if isinstance(self.stage, Steered) else None
        self.last_arrival = time.monotonic()
        self.lag: int | None = None
        self._restored, self._writer = restored, writer
        self._saved = -1 if restored.snapshot_soon else restored.start
        self._saved_at = time.monotonic()
        self.snapshot_due = self._saved_at + (
            0 if restored.snapshot_soon else kafka.snapshot_interval
        )
        self._snapshot: Snapshot | None = None
        self._writing: Future[int] | None = None

    def begin(self, seconds: float) -> None:
        restored = self._restored
        self._metrics.restored(restored.outcome, seconds)
        log.info("took over %s %s", self.name, restored.describe())
        letters = self._report_deleted(self.place, restored.deleted)
        self.pending.append(Step([*restored.records, *letters], Output()))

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
        while messages and self.steer():
            count = self._next_count(messages)
            if count == len(messages):
                return self._process(messages)
            self._process(messages[:count])
            messages = messages[count:]
        return None

    def steer(self) -> bool:
        """Let the stage take up control records, unless it replays. False if it is broken."""
        if self._steered and not (self.muted or self.broken):
            try:
                if self._steered.steer(self.position):
                    self._emit(Output())
                    self.urgent = True
            except RunError as error:
                self._suspect(range(0), error)
        return not self.broken

    def report(self, status: ShardStatus) -> None:
        if self._steered:
            self._steered.report(status, self.lag)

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
        written = output.timestamp or timestamp_of(messages[0])
        return self._emit(output, letters, len(messages), written)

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

    def pass_markers(self, position: int) -> None:
        """Follow the consumer past offsets that hold no message, such as a transaction's end."""
        if position > self.position:
            self.position = position
            self.pending.append(Step([], Output()))

    def notice_silence(self, as_of: float) -> None:
        if as_of > self.last_arrival:
            self._emit(self.stage.notice_silence(int((as_of - self.last_arrival) * 1e9)))

    def offsets(self, writer: str) -> list[TopicPartition]:
        offset = max(self.position, self._restored.committed)
        return [TopicPartition(*self.place, offset, self._restored.commit_note(writer))]

    def confirm(self, steps: int, offsets: list[TopicPartition]) -> None:
        self.committed, done = offsets[0].offset, self.pending[:steps]
        super().confirm(steps, offsets)
        for step in done:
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
        if not self.steer():  # a replay may have left a decision at this very offset
            return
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
