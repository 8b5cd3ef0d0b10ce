"""Transactions that the broker has left open for good: ending them, or saying how to.

Kafka's coordinator takes a partition without a leader for a deleted one, and skips its marker.
It then counts the transaction as over, while the partition holds its readers back for ever.
"""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import closing, suppress

import orjson
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from ....config.errors import RunError
from ....config.kafka import KafkaSettings
from ....sinks.metrics import Metrics
from ..background import warn_rarely
from ..stage import Place
from .clients import PRODUCER, client_settings
from .topics import end_offsets, partition_count

log = logging.getLogger(__name__)

TIMEOUT = 10.0
PATIENCE = 4.0  # seconds for the last owner's transaction to end by itself
LOOK_EVERY = 5.0
CLEANUP_SECONDS = 15.0  # a broker looks for expired transactions every ten
WAITING = (KafkaError._TIMED_OUT, KafkaError.UNSTABLE_OFFSET_COMMIT)
OFFSETS_TOPIC = "__consumer_offsets"


class Hangs:
    """One for a worker. `topics` are all that it writes in transactions."""

    def __init__(
        self, kafka: KafkaSettings, admin: AdminClient, topics: Sequence[str], metrics: Metrics
    ) -> None:
        self._kafka, self._admin, self._topics, self._metrics = kafka, admin, topics, metrics
        self._one_at_a_time = threading.Lock()
        self._unstable: dict[tuple[str, Place], tuple[float, float]] = {}  # first and last seen
        self._open: dict[Place, tuple[int, float]] = {}  # the offset held at, and since when

    def committed(
        self, reader: Consumer, group: str, places: Sequence[Place]
    ) -> list[TopicPartition]:
        """The group's offsets, once the last owner's transaction has ended."""
        key = group, places[0]
        if (found := _offsets(reader, places, PATIENCE)) is None:
            with self._one_at_a_time:
                found = self._settle(reader, key, places)
        if found is None:
            raise KafkaException(KafkaError(KafkaError.UNSTABLE_OFFSET_COMMIT))
        self._unstable.pop(key, None)
        return found

    def _settle(
        self, reader: Consumer, key: tuple[str, Place], places: Sequence[Place]
    ) -> list[TopicPartition] | None:
        """End the last owner's transaction in its name.

        Aborting loses nothing: its offsets go too, and nobody has committed past them, since
        every new owner and every new producer waits here first.
        """
        fixed = {"group.id": key[0], "isolation.level": "read_uncommitted"}
        with closing(Consumer(client_settings(self._kafka, fixed))) as impatient:
            earlier = _offsets(impatient, places, TIMEOUT)
        if earlier is None:  # the broker is away, which is no hang
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        if (found := _offsets(reader, places, 1.0)) is not None:
            return found
        now = time.monotonic()
        self._unstable[key] = self._unstable.get(key, (now, now))[0], now
        if not (writer := _writer(earlier[0])):
            return None
        producer = Producer(client_settings(self._kafka, PRODUCER | {"transactional.id": writer}))
        producer.list_topics(places[0][0], TIMEOUT)
        producer.init_transactions(TIMEOUT)  # ends it, if its coordinator still knows of it
        if (found := _offsets(reader, places, 1.0)) is not None:
            return found
        # A marker ends whatever its producer has open in a partition, however old.
        producer.begin_transaction()
        for topic, number in self._held_back():
            producer.produce(topic, None, b"tickwatch", number)
        if producer.flush(TIMEOUT):
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        producer.send_offsets_to_transaction(earlier[:1], reader.consumer_group_metadata(), TIMEOUT)
        producer.abort_transaction(TIMEOUT)
        log.warning("the broker left transaction %s hanging; aborted it, to redo its work", writer)
        return _offsets(reader, places, PATIENCE)

    def _held_back(self) -> dict[Place, int]:
        """The partitions with an open transaction, and the offset at which it begins."""
        places = [(t, n) for t in self._topics for n in range(partition_count(self._admin, t))]
        ends = end_offsets(self._admin, places, committed=False)
        stable = end_offsets(self._admin, places, committed=True)
        return {place: at for place, at in stable.items() if at < ends.get(place, 0)}

    def watch(self, stop: threading.Event) -> None:
        """Report whatever has stayed open for longer than any transaction of ours can."""
        while not stop.wait(LOOK_EVERY):
            try:
                held, now = self._held_back(), time.monotonic()
            except (KafkaException, RunError):  # the loops tell of an outage
                self._open = {}
                continue
            self._open = {
                place: known if (known := self._open.get(place)) and known[0] == at else (at, now)
                for place, at in held.items()
            }
            self._report(now)

    def _report(self, now: float) -> None:
        limit = now - 2 * self._kafka.session_timeout - CLEANUP_SECONDS
        tool = f"kafka-transactions.sh --bootstrap-server {self._kafka.broker}"
        remedies = {
            f"{topic}[{number}]": f"`{tool} abort --topic {topic} --partition {number} "
            f"--start-offset {at}`"
            for (topic, number), (at, since) in self._open.items()
            if since < limit
        }
        for (group, _), (first, last) in list(self._unstable.items()):
            if first < limit and last > now - 3 * TIMEOUT:  # or the partition is no longer ours
                where = f"--topic {OFFSETS_TOPIC} --partition {self._offsets_partition(group)}"
                remedies[f"the offsets of group {group}"] = (
                    f"`{tool} describe-producers {where}`, then with the oldest "
                    f"CurrentTransactionStartOffset that it shows, "
                    f"`{tool} abort {where} --start-offset OFFSET`"
                )
        self._metrics.hanging(list(remedies))
        if remedies:
            warn_rarely(
                "a transaction hangs, and holds back every reader of %s. Aborting it discards its "
                "records, so first read any alerts among them with isolation.level="
                "read_uncommitted. Then run %s",
                *(", ".join(remedies), "; ".join(remedies.values())),
            )

    def _offsets_partition(self, group: str) -> int | str:
        """Kafka places a group by Java's hash of its name."""
        code, units = 0, group.encode("utf-16-be")
        for index in range(0, len(units), 2):
            code = (31 * code + int.from_bytes(units[index : index + 2])) % 2**32
        size = min(code, 2**32 - code) % 2**31
        with suppress(KafkaException, RunError, ZeroDivisionError):
            return size % partition_count(self._admin, OFFSETS_TOPIC)
        return f"$(({size} % 50))"  # the broker's default count, which we may not look up


def _offsets(
    reader: Consumer, places: Sequence[Place], seconds: float
) -> list[TopicPartition] | None:
    """None if they do not come in time."""
    try:
        found: list[TopicPartition] = reader.committed(
            [TopicPartition(*place) for place in places], seconds
        )
        if error := next((each.error for each in found if each.error), None):
            raise KafkaException(error)
    except KafkaException as failure:
        if failure.args[0].code() in WAITING:
            return None
        raise
    return found


def _writer(offset: TopicPartition) -> str | None:
    with suppress(ValueError, TypeError, KeyError):
        return str(orjson.loads(offset.metadata or "")["writer"])
    return None
