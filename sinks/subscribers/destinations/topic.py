"""Reading the alerts topic."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from ....config.errors import RunError
from ..entry import Entry, printable

log = logging.getLogger(__name__)

TIMEOUT = 30.0
LASTING = (KafkaError.INVALID_SESSION_TIMEOUT, KafkaError.INCONSISTENT_GROUP_PROTOCOL)


@dataclass(frozen=True)
class AlertsTopic:
    name: str
    client: dict[str, Any]  # the broker, SASL and TLS
    group: str  # the monitor's; each reader's group starts with it
    since: float | None = None  # where a new reader starts, in seconds since 1970
    control: str | None = None  # the topic of the supervisors' actions
    console: str = ""  # the address that notifications link to

    def consumer(
        self, reader: str, on_error: Callable[[KafkaError], None] | None = None, **settings: Any
    ) -> Consumer:
        fixed = {
            "group.id": f"{self.group}.{reader}",
            "isolation.level": "read_committed",  # an aborted alert was never raised
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "allow.auto.create.topics": False,
            "fetch.wait.max.ms": 100,
        }
        named = {name.replace("_", "."): value for name, value in settings.items()}
        return Consumer(self.client | fixed | named | ({"error_cb": on_error} if on_error else {}))

    def refuse_if_lasting(self, error: KafkaError, reader: str) -> None:
        """Stop with the cause and the remedy, if trying again cannot help."""
        group = f"{self.group}.{reader}"
        if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise not_allowed_to_read(self.name)
        if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            raise RunError(
                f"not allowed to use consumer group {group!r}; grant this Kafka user Read on it, "
                f"or on groups with the prefix '{self.group}.alerts.'"
            )
        if error.code() in LASTING:
            raise RunError(f"cannot join consumer group {group!r}: {error.str()}")

    def first_offset(self, consumer: Consumer, partition: int) -> int:
        """Where a new reader starts."""
        low, high = consumer.get_watermark_offsets(TopicPartition(self.name, partition), TIMEOUT)
        if self.since is None:
            return low
        wanted = TopicPartition(self.name, partition, max(int(self.since * 1000), 0))
        (found,) = consumer.offsets_for_times([wanted], TIMEOUT)
        return found.offset if found.offset >= 0 else high


def not_allowed_to_read(topic: str) -> RunError:
    return RunError(f"not allowed to read topic {topic!r}; grant this Kafka user Read on it")


def place_of(message: Message) -> tuple[int, int]:
    return message.partition() or 0, message.offset() or 0


def entry_of(message: Message, recalled: bool = False) -> Entry | None:
    """None, after a warning, for a message that is not an alert."""
    partition, offset = place_of(message)
    milliseconds = message.timestamp()[1]
    # A record with no timestamp, or one from the future, must not wait for its time to come.
    raised = min(milliseconds / 1000, time.time()) if milliseconds > 0 else time.time()
    try:
        return Entry.parse(message.value() or b"", partition, offset, raised, recalled)
    except ValueError as error:
        if not recalled:
            where = f"{message.topic()}[{partition}] offset {offset}"
            log.warning("passing over %s, not an alert: %s", where, printable(str(error))[:200])
        return None
