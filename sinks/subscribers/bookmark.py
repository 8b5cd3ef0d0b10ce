"""A subscriber's place in one partition, kept as its consumer group's offset."""

from contextlib import suppress
from typing import NamedTuple, Self

import orjson
from confluent_kafka import TopicPartition

VERSION = 1


class Bookmark(NamedTuple):
    offset: int  # everything before this has been dealt with
    recall_from: int  # reading from here finds the incidents that are still open

    @classmethod
    def of(cls, committed: TopicPartition) -> Self:
        """An offset set with Kafka's own tools has no note of ours, and nothing to recall."""
        with suppress(ValueError, TypeError, KeyError):
            note = orjson.loads(committed.metadata or "")
            if note["version"] == VERSION and 0 <= note["recall_from"] <= committed.offset:
                return cls(committed.offset, int(note["recall_from"]))
        return cls(committed.offset, committed.offset)

    def to_commit(self, topic: str, partition: int) -> TopicPartition:
        note = orjson.dumps({"version": VERSION, "recall_from": self.recall_from})
        return TopicPartition(topic, partition, self.offset, note.decode())
