"""Ticks into a topic, as fast as they come or at the pace of their timestamps."""

import threading
import time
from collections.abc import Iterable, Iterator

import numpy as np
from confluent_kafka import KafkaError, Message, Producer

from ....config.errors import RunError
from ....config.kafka import KafkaSettings
from ...book_updates import NO_TIME
from ...decoding.encoding import encode_ticks
from ...ticks import Ticks
from .clients import PRODUCER, client_settings, connect
from .embedded import create_embedded_topics, is_embedded
from .topics import TIMEOUT, ensure_topic

LONGEST_PAUSE = 10.0  # seconds of waiting; nights and weekends are skipped


class Publisher:
    """Writes our JSON to `kafka.topic`, keyed by symbol."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self.sent = 0
        self._topic = kafka.topic
        self._failure: KafkaError | None = None
        fixed = {"delivery.report.only.error": True, "on_delivery": self._note_failure}
        defaults = {"compression.type": "lz4", "message.timeout.ms": 60_000}
        self._producer = Producer(defaults | client_settings(kafka, PRODUCER | fixed))

    def send(self, ticks: Ticks) -> None:
        names, produce = ticks.symbol.names, self._producer.produce
        for code, value in zip(ticks.symbol.codes.tolist(), encode_ticks(ticks), strict=True):
            while True:
                try:
                    produce(self._topic, value, names[code])
                    break
                except BufferError:
                    self._check(wait=0.01)
        self.sent += len(ticks)
        self._check(wait=0)

    def flush(self) -> None:
        """Wait until the broker has every tick."""
        while self._producer.flush(0.2):
            self._check(wait=0)
        self._check(wait=0)

    def _note_failure(self, error: KafkaError | None, message: Message) -> None:
        self._failure = self._failure or error

    def _check(self, wait: float) -> None:
        self._producer.poll(wait)
        if self._failure:
            self._producer.purge()
            raise RunError(f"cannot write to topic {self._topic!r}: {self._failure.str()}")


def paced(batches: Iterable[Ticks], speed: float, stop: threading.Event) -> Iterator[Ticks]:
    """The same ticks, each when it is due at `speed` times the pace of event time."""
    due_at, latest = time.monotonic(), None
    for ticks in filter(len, batches):
        # The highest time so far sets the pace, so a late tick goes out at once.
        latest = latest or ticks.time[np.argmax(ticks.time != NO_TIME)]
        clock = np.maximum.accumulate(np.maximum(ticks.time, latest))
        pauses = np.diff(clock, prepend=latest) / 1e9 / speed
        due = due_at + np.cumsum(np.minimum(pauses, LONGEST_PAUSE))
        due_at, latest = due[-1], clock[-1]
        done = 0
        while done < len(ticks):
            if stop.wait(max(due[done] - time.monotonic(), 0.001)):
                return
            ready = int(np.searchsorted(due, time.monotonic(), "right"))
            if ready > done:
                yield ticks[done:ready]
                done = ready


def publish_all(
    kafka: KafkaSettings,
    batches: Iterable[Ticks],
    stop: threading.Event,
    *,
    partitions: int,
    speed: float,
    count: int | None,
) -> int:
    """Create the topic if need be, publish up to `count` ticks, and say how many there were."""
    admin = connect(kafka)
    if is_embedded(admin.list_topics(kafka.topic, timeout=TIMEOUT)):
        create_embedded_topics(kafka.broker, kafka.topic)
    else:
        ensure_topic(admin, kafka.topic, partitions, replication=kafka.replication)
    publisher = Publisher(kafka)
    try:
        for ticks in paced(batches, speed, stop) if speed > 0 else batches:
            publisher.send(ticks if count is None else ticks[: count - publisher.sent])
            if stop.is_set() or publisher.sent == count:
                break
    finally:
        publisher.flush()
    return publisher.sent
