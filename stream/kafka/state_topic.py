"""Snapshots and decisions in the compacted topic: their keys, and which are still needed.

A snapshot is written outside transactions, so that its size never delays an alert. That is safe
because it is sent only after everything that it reflects has been committed, under keys of its own.
"""

import re
import secrets
import threading
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from ...config.kafka import KafkaSettings
from ..state.parts import State
from ..state.snapshots import Encoded, UnusableSnapshotError, decode
from .broker.clients import CHUNK_BYTES, PRODUCER, client_settings, send
from .stage import Record

KEY = re.compile(rb"((snapshot|decision)/(\d+)/\w+)/(\d+)/(\d+)")


def chunk_keys(kind: str, offset: int, encoded: Encoded) -> list[bytes]:
    name, count = f"{kind}/{offset}/{secrets.token_hex(6)}", -(-encoded.size // CHUNK_BYTES)
    return [f"{name}/{index}/{count}".encode() for index in range(count)]


@dataclass
class Stored:
    """The chunks found of one snapshot or decision."""

    kind: str
    offset: int  # of the first input message that it does not reflect
    count: int
    chunks: dict[int, bytes] = field(default_factory=dict)

    def take_state(self) -> State:
        """Lets go of the chunks, which can be large."""
        if missing := self.count - sum(index < self.count for index in self.chunks):
            raise UnusableSnapshotError(
                f"is half-written ({missing} of {self.count} chunks missing)"
            )
        return decode(b"".join([self.chunks.pop(index) for index in range(self.count)]))


class Contents:
    """A partition of the state topic as it would be after compaction."""

    def __init__(self) -> None:
        self.keys: dict[bytes, int] = {}  # to their offsets in the state topic, ascending
        self._stored: dict[bytes, Stored] = {}

    def add(self, message: Message) -> None:
        key, value = message.key() or b"", message.value()
        if not (match := KEY.fullmatch(key)):
            return
        name, kind, offset, index, count = match.groups()
        self.keys.pop(key, None)
        if value is None:
            self._stored.pop(name, None)
        else:
            self.keys[key] = message.offset() or 0
            stored = self._stored.setdefault(name, Stored(kind.decode(), int(offset), int(count)))
            stored.chunks[int(index)] = value

    def all(self, kind: str) -> list[Stored]:
        """In the order of writing."""
        return [stored for stored in self._stored.values() if stored.kind == kind]


class Ledger:
    """The live keys of one partition's state: two snapshots, and the decisions since the older.

    Each snapshot has a `since`: an offset of the state topic before which nothing is needed to
    carry on from it. The older one's is the `bookmark`, where the next owner starts to read.
    """

    def __init__(self, topic: str, partition: int) -> None:
        self.topic, self.partition = topic, partition
        self.bookmark = 0
        self.end = 0  # whatever is written from now on lands at or after this offset
        self._keys: list[bytes] = []
        self._latest = self._upcoming = (0, 0)  # a snapshot's `since`, and how many keys precede it

    def take_over(self, contents: Contents, bookmark: int, since: int, end: int) -> None:
        self.bookmark, self.end, self._keys = bookmark, end, list(contents.keys)
        self._latest = (since, sum(offset < since for offset in contents.keys.values()))

    def decision(self, offset: int, state: State) -> list[Record]:
        encoded = Encoded(state)
        keys = chunk_keys("decision", offset, encoded)
        self._keys += keys
        chunks = zip(keys, encoded.chunks(CHUNK_BYTES), strict=True)
        return [Record(self.topic, key, chunk, self.partition) for key, chunk in chunks]

    def begin_snapshot(self, offset: int, topic_id: str, state: State) -> "Snapshot":
        self._upcoming = (self.end, len(self._keys))
        details = {
            "offset": offset,
            "topic_id": topic_id,
            "since": self.end,
            "stage": state.details,
        }
        encoded = Encoded(State(state.arrays, details))
        keys = chunk_keys("snapshot", offset, encoded)
        self._keys += keys
        return Snapshot(self.topic, self.partition, keys, encoded)

    def finish_snapshot(self, end: int) -> list[Record]:
        """Move the bookmark, and return the deletions to commit with it."""
        self.bookmark, expired = self._latest
        deletions = [Record(self.topic, key, None, self.partition) for key in self._keys[:expired]]
        del self._keys[:expired]
        self._latest, self.end = (self._upcoming[0], self._upcoming[1] - expired), end
        return deletions


@dataclass(frozen=True)
class Snapshot:
    topic: str
    partition: int
    keys: list[bytes]
    encoded: Encoded


class SnapshotWriter:
    def __init__(self, kafka: KafkaSettings) -> None:
        fixed = {
            "compression.type": "lz4",
            "queue.buffering.max.kbytes": 16 << 10,
            "message.timeout.ms": 30_000,
        }
        self._settings = client_settings(kafka, PRODUCER | fixed)
        self._producer: Producer | None = Producer(self._settings)
        self._one_at_a_time = threading.Lock()

    def write(self, snapshot: Snapshot) -> int:
        """Block until the broker has every chunk, and return the offset after the last."""
        offsets, failures = [], []

        def delivered(error: KafkaError | None, message: Message) -> None:
            offsets.append(message.offset() or 0)
            if error:
                failures.append(error)

        with self._one_at_a_time:
            # Kept only after a success, since some failures are final for a producer.
            producer = Producer(self._settings) if self._producer is None else self._producer
            self._producer = None
            for key, chunk in zip(snapshot.keys, snapshot.encoded.chunks(CHUNK_BYTES), strict=True):
                send(producer, Record(snapshot.topic, key, chunk, snapshot.partition), delivered)
                if failures:
                    break
            producer.flush()
            if failures:
                raise KafkaException(failures[0])
            self._producer = producer
        return max(offsets) + 1
