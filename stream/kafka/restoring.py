"""Taking over a partition: where the group stands, and the stage to carry on with."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

import orjson
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient

from ...config.kafka import KafkaSettings
from ...sinks.metrics import RestoreOutcome
from ..state.parts import State
from ..state.snapshots import UnusableSnapshotError
from .background import Result, warn_rarely
from .broker.clients import client_settings, refuse_if_lasting
from .broker.hanging import Hangs
from .broker.topics import (
    end_offsets,
    ensure_state_topic,
    first_offsets,
    partition_count,
    topic_ids,
)
from .stage import Place, Record, Source, Stage
from .state_topic import Contents, Ledger, SnapshotWriter, Stored

log = logging.getLogger(__name__)

TIMEOUT = 10.0


class CancelledError(Exception):
    """The partition went to another worker meanwhile."""


@dataclass
class Restored:
    stage: Stage
    ledger: Ledger
    topic_id: str = ""
    start: int = 0  # the first offset to give the stage
    committed: int = 0  # output is muted before this one
    deleted: range = range(0)  # offsets that retention took before anyone judged them
    outcome: RestoreOutcome = "fresh"
    snapshot_soon: bool = False
    records: list[Record] = field(default_factory=list)  # for the first transaction

    def commit_note(self, writer: str) -> str:
        """Goes with each committed offset. An offset without it was set by someone else."""
        note = {"tickwatch": 1, "topic_id": self.topic_id, "bookmark": self.ledger.bookmark}
        return orjson.dumps(note | {"writer": writer}).decode()

    def describe(self) -> str:
        origin = {
            "latest": "from its latest snapshot",
            "older": "from an older snapshot",
            "fresh": "with no snapshot",
        }[self.outcome]
        replay = f", replaying from {self.start}" if self.start < self.committed else ""
        return f"at offset {self.committed} {origin}{replay}"


def without_storage(admin: AdminClient, source: Source, number: int) -> Restored:
    """On the embedded broker, a stage starts afresh at the oldest message."""
    stage = source.stage(number)
    if source.initial:
        stage.load(source.initial)
    low = _first(admin, source.topic, number)
    return Restored(stage, Ledger(source.state_topic, number), start=low, committed=low)


def _first(admin: AdminClient, topic: str, number: int) -> int:
    return first_offsets(admin, [(topic, number)])[topic, number]


def _end(admin: AdminClient, topic: str, number: int) -> int:
    """The true end: a reader of committed data stops short at any open transaction."""
    return end_offsets(admin, [(topic, number)], committed=False, all_or_none=True)[topic, number]


def own_reader(kafka: KafkaSettings) -> Consumer:
    """For looking up the group's offsets and reading state, without joining the group."""
    fixed = {
        "group.id": kafka.group,
        "session.timeout.ms": int(kafka.session_timeout * 1000),
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "isolation.level": "read_committed",
        "auto.offset.reset": "earliest",
        "fetch.wait.max.ms": 50,
        "fetch.queue.backoff.ms": 10,
        "max.partition.fetch.bytes": 8 << 20,
    }
    return Consumer(client_settings(kafka, fixed))


def read_through(
    reader: Consumer, place: Place, start: int, end: int, cancelled: threading.Event
) -> Iterator[Message]:
    """The committed messages up to `end`, waiting out any open transaction."""
    began, first = time.monotonic(), TopicPartition(*place, start)
    reader.get_watermark_offsets(first, TIMEOUT)  # connects, or the fetch waits a second
    reader.assign([first])
    while start < end:
        if cancelled.is_set():
            raise CancelledError
        if time.monotonic() - began > 30:
            warn_rarely("%s[%d] is read to offset %d of %d", *place, start, end)
        for message in reader.consume(32, 0.01):
            if (error := message.error()) is None:
                yield message
                start = (message.offset() or 0) + 1
            elif error.code() == KafkaError._PARTITION_EOF:
                start = message.offset() or 0  # passes markers, which are never delivered
            else:
                raise KafkaException(error)


def persistently(
    kafka: KafkaSettings,
    name: str,
    attempt: Callable[[Consumer], Result],
    cancelled: threading.Event,
) -> Result:
    """Keep trying through a broker's outage."""
    while not cancelled.is_set():
        try:
            with closing(own_reader(kafka)) as reader:
                return attempt(reader)
        except KafkaException as error:
            refuse_if_lasting(error.args[0], f"restore {name}")
            warn_rarely("still restoring %s: %s", name, error.args[0].str())
            cancelled.wait(0.5)
    raise CancelledError


@dataclass
class Restorer:
    """Restores a source's partitions, on other threads."""

    kafka: KafkaSettings
    admin: AdminClient
    source: Source
    writer: SnapshotWriter
    hangs: Hangs
    _turns: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(4))

    def restore(self, number: int, cancelled: threading.Event) -> Restored:
        def attempt(reader: Consumer) -> Restored:
            return _Attempt(self, reader, number, cancelled).run(self.writer)

        with self._turns:
            return persistently(self.kafka, f"{self.source.topic}[{number}]", attempt, cancelled)


class _Attempt:
    def __init__(
        self, restorer: Restorer, reader: Consumer, number: int, cancelled: threading.Event
    ) -> None:
        self._kafka, self._admin, self._hangs = restorer.kafka, restorer.admin, restorer.hangs
        self._source, self._number = restorer.source, number
        self._reader, self._cancelled = reader, cancelled
        self._name = f"{self._source.topic}[{number}]"
        (self._topic_id,) = topic_ids(self._admin, [self._source.topic]).values()

    def run(self, writer: SnapshotWriter) -> Restored:
        source = self._source
        width = partition_count(self._admin, source.topic)
        ensure_state_topic(self._admin, source.state_topic, width, self._kafka.replication)
        committed, bookmark = self._committed()
        end = _end(self._admin, source.state_topic, self._number)
        if bookmark and bookmark > end:  # the state topic was deleted and made again
            bookmark = 0
        contents = self._read_state(bookmark or 0, end)
        if committed is None:
            # A coordinator that has just moved can briefly deny that there is an offset.
            self._cancelled.wait(2 if contents.keys else 0)
            if self._committed()[0] is not None:
                return self.run(writer)
        low = _first(self._admin, source.topic, self._number)
        high = _end(self._admin, source.topic, self._number)
        if committed is not None and committed > high:
            log.error("%s was cut back from offset %d to %d", self._name, committed, high)
            committed, bookmark = high, None

        restored, since = self._load(contents, high if committed is None else committed, bookmark)
        if committed is None:
            committed = low if restored.outcome == "fresh" else restored.start
            if restored.outcome != "fresh":
                log.warning(
                    "%s has a snapshot but no committed offset, which may have expired; carrying "
                    "on from the snapshot. Alerts raised after it will recur, with the same ids",
                    self._name,
                )
        elif bookmark is None:
            log.warning("%s was moved to offset %d from outside", self._name, committed)
        restored.committed, restored.deleted = max(committed, low), range(committed, low)

        if bookmark is None:  # a new line of history, to which nothing stored belongs
            restored.start = restored.committed
            restored.ledger.take_over(Contents(), end, end, end)
            restored.records = [
                Record(source.state_topic, key, None, self._number) for key in contents.keys
            ]
            if restored.outcome != "fresh" or restored.start > low or source.initial:
                state = restored.stage.save()
                snapshot = restored.ledger.begin_snapshot(restored.start, self._topic_id, state)
                restored.ledger.finish_snapshot(writer.write(snapshot))
        else:
            restored.ledger.take_over(contents, bookmark, since, end)
            restored.stage.recall(self._decisions(contents))
            if restored.start < min(low, committed):
                log.warning(
                    "%s: offsets %d to %d were judged, but are deleted and in no snapshot; "
                    "the detectors go on without what they learned there",
                    *(self._name, restored.start, min(low, committed) - 1),
                )
            restored.snapshot_soon |= restored.start < low or restored.outcome == "older"
            restored.start = max(restored.start, low)
        return restored

    def _committed(self) -> tuple[int | None, int | None]:
        """The offset and its bookmark. This waits for the last owner's transaction to end."""
        place = self._source.topic, self._number
        (found,) = self._hangs.committed(self._reader, self._kafka.group, [place])
        if found.offset < 0:
            return None, None
        try:
            note = orjson.loads(found.metadata or "")
            topic_id, bookmark = note["topic_id"], int(note["bookmark"])
        except (ValueError, TypeError, KeyError):
            return found.offset, None
        return (found.offset, bookmark) if topic_id == self._topic_id else (None, None)

    def _read_state(self, start: int, end: int) -> Contents:
        contents, place = Contents(), (self._source.state_topic, self._number)
        for message in read_through(self._reader, place, start, end, self._cancelled):
            contents.add(message)
        return contents

    def _load(self, contents: Contents, limit: int, bookmark: int | None) -> tuple[Restored, int]:
        """A stage from the last usable snapshot at or before the limit, and its `since`."""
        ledger = Ledger(self._source.state_topic, self._number)
        candidates = [each for each in contents.all("snapshot") if each.offset <= limit]
        for stored in reversed(candidates):
            stage = self._source.stage(self._number)
            try:
                state, since = self._opened(stored, bookmark or 0)
                notes = stage.load(state)
            except Exception as error:  # whatever is wrong with it, a crash would only recur
                cause = error if isinstance(error, UnusableSnapshotError) else f"fails: {error!r}"
                log.error("%s: the snapshot at offset %d %s", self._name, stored.offset, cause)
                continue
            for note in notes:
                log.warning("%s: %s", self._name, note)
            restored = Restored(stage, ledger, self._topic_id, stored.offset)
            restored.outcome = "latest" if stored is candidates[-1] else "older"
            restored.snapshot_soon = bool(notes)
            return restored, since
        stage = self._source.stage(self._number)
        if self._source.initial:
            stage.load(self._source.initial)
        return Restored(
            stage, ledger, self._topic_id, snapshot_soon=bool(candidates)
        ), bookmark or 0

    def _opened(self, stored: Stored, bookmark: int) -> tuple[State, int]:
        state = stored.take_state()
        if state.details["topic_id"] != self._topic_id:
            raise UnusableSnapshotError("belongs to an earlier topic of this name")
        if state.details["offset"] != stored.offset or state.details["since"] < bookmark:
            raise UnusableSnapshotError("does not belong with the committed offset")
        return State(state.arrays, state.details["stage"]), state.details["since"]

    def _decisions(self, contents: Contents) -> list[State]:
        decisions = []
        for stored in contents.all("decision"):
            try:
                decisions.append(stored.take_state())
            except UnusableSnapshotError as error:
                log.error("%s: the decision at offset %d %s", self._name, stored.offset, error)
        return decisions
