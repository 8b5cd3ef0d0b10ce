"""A member of the consumer group. The order of commits and rebalances is decided here alone.

1. An assigned partition is restored on another thread, and then fetched from where it stands.
   The consumer in the group reads nothing: a fetcher does, which is quicker.
2. Its output waits in memory. One transaction at a time takes all that waits, with the offsets
   and our membership, while the loop reads on.
3. An aborted transaction is sent again. One whose fate is unknown costs a restore of all.
4. A revoked partition is committed and saved, within a deadline. A lost one is just dropped.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, Self, TypeVar

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, TopicPartition

from ...config.errors import InputError
from ...config.kafka import KafkaSettings
from ...sinks.metrics import Metrics
from .background import in_background, warn_rarely
from .broker.clients import CONSUMER, FETCHING, client_settings
from .broker.fetching import open_fetcher
from .broker.messages import place_is_gone
from .holding import Holding, Suspects
from .stage import Place
from .transactions import Outcome, Transactions

log = logging.getLogger(__name__)

COMMIT_INTERVAL = 0.5  # seconds that output other than alerts may wait
HAND_OVER_SECONDS = 10.0
STUCK_SECONDS = 3.0  # output that has waited this long holds the input back

Held = TypeVar("Held", bound=Holding)


@dataclass
class _Restoring(Generic[Held]):
    result: Future[Held]
    cancelled: threading.Event
    began: float = field(default_factory=time.monotonic)


@dataclass
class _Flight(Generic[Held]):
    """The transaction under way: for each partition, how many steps it holds, and the offsets."""

    outcome: Future[Outcome]
    contents: list[tuple[Held, int, list[TopicPartition]]]


@contextmanager
def _settings_checked() -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        raise InputError(f"kafka.client: {error.args[0].str()}") from None


class Member(Generic[Held]):
    def __init__(
        self,
        kafka: KafkaSettings,
        topic: str,
        metrics: Metrics,
        restore: Callable[[Place, Suspects, threading.Event], Held],
        reads: bool = True,
        schemas: bool = False,
    ) -> None:
        """Without `reads`, holding a partition is only a token for some other work."""
        self._metrics, self._restore = metrics, restore
        self.partitions: dict[Place, Held] = {}
        self.restoring: dict[Place, _Restoring[Held]] = {}
        self.flight: _Flight[Held] | None = None
        self.member_id: str | None = None  # under which the partitions were assigned
        self._expelled_at: float | None = None
        self._transactions = Transactions(kafka)
        self._transactions.start(max(kafka.connect_timeout, 60))
        fixed = {
            "group.id": kafka.group,
            "group.protocol": "classic",
            "partition.assignment.strategy": "cooperative-sticky",
            "session.timeout.ms": int(kafka.session_timeout * 1000),
            "heartbeat.interval.ms": int(min(kafka.session_timeout / 6, 1) * 1000),
            "enable.partition.eof": False,
        }
        self._settings, self.topic = FETCHING | client_settings(kafka, CONSUMER | fixed), topic
        with _settings_checked():
            self.fetcher = open_fetcher(self._settings, schemas) if reads else None
        self.consumer = self._joined()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._metrics.beat("stopping", loop=self.topic)
        try:
            self.leave(hand_over=failure is None)
        finally:
            if self.fetcher:
                self.fetcher.close()

    def _joined(self) -> Consumer:
        with _settings_checked():
            consumer = Consumer(self._settings)
        consumer.subscribe([self.topic], self._on_assign, self._on_revoke, self._on_lost)
        return consumer

    def rejoin(self) -> None:
        """Hand over what can be, and come back with a new consumer."""
        self.leave(hand_over=True)
        self.member_id = self._expelled_at = None
        self.consumer = self._joined()

    def leave(self, hand_over: bool) -> None:
        try:
            if hand_over:
                self._hand_over(list(self.partitions.values()))
        finally:
            self._drop([*self.partitions, *self.restoring])
            self.consumer.close()

    def _on_assign(self, consumer: Consumer, added: list[TopicPartition]) -> None:
        if not (self.partitions or self.restoring):
            self.member_id = consumer.memberid()
        self._membership()
        for each in added:
            each.offset = OFFSET_BEGINNING  # any will do, since it stays paused
        consumer.incremental_assign(added)
        consumer.pause(added)
        for each in added:
            self._begin_restore((each.topic, each.partition), Suspects())

    def _on_revoke(self, consumer: Consumer, removed: list[TopicPartition]) -> None:
        places = [(each.topic, each.partition) for each in removed]
        self._hand_over([self.partitions[place] for place in places if place in self.partitions])
        self._drop(places)
        consumer.incremental_unassign(removed)

    def _on_lost(self, consumer: Consumer, removed: list[TopicPartition]) -> None:
        log.warning("this worker's session has ended; the next owner will redo uncommitted work")
        self.member_id = self._expelled_at = None
        self._drop([(each.topic, each.partition) for each in removed])
        consumer.incremental_unassign(removed)

    def _begin_restore(self, place: Place, suspects: Suspects) -> None:
        cancelled, (pause, suspects.pause) = threading.Event(), (suspects.pause, 0.0)

        def restore() -> Held:
            cancelled.wait(pause)
            return self._restore(place, suspects, cancelled)

        self.restoring[place] = _Restoring(in_background(restore), cancelled)

    def serve(self, seconds: float = 0) -> None:
        """Let rebalances happen, and report the group's errors."""
        event = self.consumer.poll(seconds)
        if event is not None and (error := event.error()) and place_is_gone(error):
            self.rejoin()

    def tend(self) -> None:
        """Move restores, snapshots and commits along."""
        # Expelled while an assignment waited to be served, librdkafka neither says so nor rejoins.
        if self._expelled_at and time.monotonic() > self._expelled_at + 1:
            log.warning("this worker is no longer in the group; joining again")
            self.rejoin()
        for place, restoring in list(self.restoring.items()):
            if restoring.result.done():
                self._resume(place, restoring)
        self._land()
        for partition in self.partitions.values():
            partition.finish_snapshot()
        self._distrust(
            each for each in self.partitions.values() if each.broken and not each.pending
        )
        due = time.monotonic() - COMMIT_INTERVAL
        waiting = [each for each in self.partitions.values() if each.pending]
        if any(each.urgent or each.broken or each.pending[0].made < due for each in waiting):
            self.commit()

    @property
    def stuck(self) -> bool:
        limit, held = time.monotonic() - STUCK_SECONDS, self.partitions.values()
        return any(each.pending and each.pending[0].made < limit for each in held)

    def _resume(self, place: Place, restoring: _Restoring[Held]) -> None:
        partition = restoring.result.result()
        if self.fetcher:
            self.fetcher.start({place: partition.position})
        del self.restoring[place]
        self.partitions[place] = partition
        partition.begin(time.monotonic() - restoring.began)

    def _membership(self) -> bytes | None:
        """An expelled client forgets its member id, and without one the broker checks nothing."""
        membership: bytes = self.consumer.consumer_group_metadata()
        if self.member_id and self.member_id.encode() in membership and not self._expelled_at:
            return membership
        self._expelled_at = self._expelled_at or time.monotonic()
        return None

    def commit(self) -> None:
        """Start a transaction with all that waits, unless one is under way."""
        if self.flight or not (membership := self._membership()):
            return
        waiting = [each for each in self.partitions.values() if each.pending]
        records = [record for each in waiting for step in each.pending for record in step.records]
        writer = self._transactions.identity
        contents = [(each, len(each.pending), each.offsets(writer)) for each in waiting]
        offsets = [offset for _, _, some in contents for offset in some]
        for partition in waiting:
            partition.urgent = False
        commit = partial(self._transactions.commit, records, offsets, membership)
        self.flight = _Flight(in_background(commit), contents)

    def _land(self) -> None:
        if not (self.flight and self.flight.outcome.done()):
            return
        flight, self.flight = self.flight, None
        contents = [
            each for each in flight.contents if self.partitions.get(each[0].place) is each[0]
        ]
        if (outcome := flight.outcome.result()) == "committed":
            steps = [step for each, count, _ in contents for step in each.pending[:count]]
            oldest = min((step.timestamp for step in steps if step.timestamp), default=None)
            self._metrics.transaction("committed", oldest and time.time() - oldest)
            for partition, count, offsets in contents:
                partition.confirm(count, offsets)
            return
        self._metrics.transaction("aborted")
        for partition, _, _ in contents:
            partition.urgent = True
        if outcome == "unknown":
            self._distrust(self.partitions.values())

    def _distrust(self, partitions: Iterable[Held]) -> None:
        """Forget these, and restore them from what the broker holds."""
        for partition in list(partitions):
            self._close(self.partitions.pop(partition.place))
            self._begin_restore(partition.place, partition.suspects)

    def _hand_over(self, leaving: list[Held]) -> None:
        """Commit and save, so that the next owner has nothing to replay."""
        deadline = time.monotonic() + HAND_OVER_SECONDS
        while leaving := [each for each in leaving if self.partitions.get(each.place) is each]:
            for partition in leaving:
                partition.finish_snapshot()
            if not any(partition.saving for partition in leaving):
                for partition in [each for each in leaving if each.worth_saving][:4]:
                    partition.begin_snapshot()
            if self._expelled_at or not any(each.pending or each.saving for each in leaving):
                return
            if time.monotonic() > deadline:
                warn_rarely("could not commit and save in time; the next owner will redo the rest")
                return
            if any(partition.pending for partition in leaving):
                self.commit()
            self.wait(0.01)
            self._land()

    def wait(self, seconds: float) -> None:
        """Sleep, but not beyond the end of the transaction under way."""
        if self.flight:
            wait([self.flight.outcome], seconds)
        else:
            time.sleep(seconds)

    def _close(self, partition: Held) -> None:
        if self.fetcher:
            self.fetcher.stop([partition.place])
        partition.close()

    def _drop(self, places: list[Place]) -> None:
        for place in places:
            if restoring := self.restoring.pop(place, None):
                restoring.cancelled.set()
            if partition := self.partitions.pop(place, None):
                self._close(partition)
            if partition or restoring:
                log.info("gave up %s[%d]", *place)
            self._metrics.release(place)
