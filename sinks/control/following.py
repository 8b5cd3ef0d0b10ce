"""Reading a whole topic, and then its news, on a thread and without a consumer group."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any, Self

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from .board import Board
from .records import read_record

log = logging.getLogger(__name__)

ASKING = 5.0
BATCH = 250
LOOK_EVERY, LOOK_FOR_MISSING_EVERY = 10.0, 1.0
READING = {
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "allow.auto.create.topics": False,
    "auto.offset.reset": "earliest",
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 10,
    "queued.max.messages.kbytes": 4096,
    "fetch.max.bytes": 2 << 20,
}
DENIED = "is closed to this Kafka user; grant Read on it"
MISSING = "does not exist yet; `tickwatch run` creates it"
FAILED = "is no longer read, after an error that is in the log; restart this process"
AWAY = "cannot be read, because Kafka does not answer"


class Follower:
    """It outlasts a topic that is missing or forbidden, and a broker that is away."""

    def __init__(
        self, topic: str, client: dict[str, Any], take: Callable[[list[Message]], None]
    ) -> None:
        self.topic, self.client, self._take = topic, client | READING, take
        self.client.setdefault("group.id", "tickwatch")  # the client wants one; it is never joined
        self.trouble: str | None = None
        self.caught_up = False  # it has been at the end of every partition
        self.settled = threading.Event()  # it has caught up, or has met trouble
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=topic, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(ASKING)

    def _run(self) -> None:
        try:
            self._follow()
        except Exception:
            log.exception("reading topic %r failed", self.topic)
            self._note(FAILED)

    def _follow(self) -> None:
        with closing(Consumer(self.client)) as consumer:
            self._known, self._unread, due = set[int](), set[int](), 0.0
            while not self._stop.is_set():
                if time.monotonic() >= due:
                    self._note(self._look_around(consumer))
                    soon = self.trouble in (MISSING, AWAY)
                    due = time.monotonic() + (LOOK_FOR_MISSING_EVERY if soon else LOOK_EVERY)
                if first := consumer.consume(1, 0.1):
                    self._sort(first + consumer.consume(BATCH, 0))

    def _look_around(self, consumer: Consumer) -> str | None:
        try:
            found = consumer.list_topics(self.topic, ASKING).topics[self.topic]
        except KafkaException:
            return AWAY
        if found.error and found.error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            return DENIED
        added = set(found.partitions) - self._known
        consumer.incremental_assign(
            [TopicPartition(self.topic, n, OFFSET_BEGINNING) for n in added]
        )
        self._known |= added
        self._unread |= added
        if not found.partitions:
            return MISSING
        # Any right on a topic lets a user see it, so only a fetch can tell that reading is allowed.
        return DENIED if self.trouble == DENIED and not self.caught_up else None

    def _sort(self, batch: list[Message]) -> None:
        if messages := [each for each in batch if each.error() is None]:
            self._take(messages)
        for message in batch if len(messages) < len(batch) else ():
            code = (error := message.error()) and error.code()
            if code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                self.caught_up = False
                self._note(DENIED)
            elif code == KafkaError._PARTITION_EOF:
                self._unread.discard(message.partition() or 0)
                if not self._unread:
                    self.caught_up = True
                    self._note(None)
                    self.settled.set()

    def _note(self, trouble: str | None) -> None:
        if trouble != self.trouble:
            self._tell(trouble)
        self.trouble = trouble
        if trouble:
            self.settled.set()

    def _tell(self, trouble: str | None) -> None:
        return


class ControlFollower(Follower):
    """Keeps a board up with the control topic."""

    def __init__(self, topic: str, client: dict[str, Any], without: str | None = None) -> None:
        """`without` says, for the log, what is lost while the topic is forbidden."""
        super().__init__(topic, client, self._add)
        self.board, self._without = Board(), without
        self.offset = -1  # of the latest record

    def _add(self, messages: list[Message]) -> None:
        for message in messages:
            offset, value = message.offset() or 0, message.value()
            if message.partition() or value is None:
                continue
            with self.board.lock:
                if offset <= self.offset:  # the topic was deleted and made again
                    self.board.clear()
                self.offset = offset
                try:
                    self.board.add(read_record(value))
                except ValueError as error:
                    log.warning("passing over %s offset %d: %.200a", self.topic, offset, str(error))

    def _tell(self, trouble: str | None) -> None:
        if self._without and trouble == DENIED:
            log.warning("topic %r %s. Until then, %s", self.topic, trouble, self._without)
        elif self._without and self.trouble == DENIED and not trouble:
            log.info("topic %r can now be read", self.topic)
