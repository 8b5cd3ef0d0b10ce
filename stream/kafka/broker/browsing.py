"""Reads what a topic holds now, without joining a group or committing an offset."""

import time
from collections.abc import Iterator
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Message, TopicPartition

from ....config.errors import RunError
from ....config.kafka import KafkaSettings
from ...ticks import Origin
from .clients import CONSUMER, FETCHING, client_settings, connect
from .messages import without_events
from .topics import ASKING, require_topic

MESSAGES_A_BATCH = 1000


def browse(kafka: KafkaSettings) -> Iterator[tuple[list[Message], Origin]]:
    """Batches of one partition each, from the oldest message to the newest."""
    unfinished = set(range(require_topic(connect(kafka), kafka.topic)))
    fixed = {
        "group.id": kafka.group,  # required by the client, and never joined
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "earliest",
        "fetch.queue.backoff.ms": 10,
    }
    consumer = Consumer(client_settings(kafka, fixed))
    try:
        consumer.assign([TopicPartition(kafka.topic, n, OFFSET_BEGINNING) for n in unfinished])
        heard = time.monotonic()
        while unfinished:
            batches: dict[int, list[Message]] = {}
            for message in consumer.consume(MESSAGES_A_BATCH, 0.1):
                error, partition = message.error(), message.partition() or 0
                if error and error.code() != KafkaError._PARTITION_EOF:
                    raise RunError(f"cannot read topic {kafka.topic!r}: {error.str()}")
                if error:
                    unfinished.discard(partition)
                elif partition in unfinished:
                    batches.setdefault(partition, []).append(message)
            for partition, messages in batches.items():
                yield messages, Origin({"topic": kafka.topic, "partition": partition}, "offset")
                heard = time.monotonic()
            if unfinished and time.monotonic() - heard > max(30, kafka.connect_timeout):
                raise RunError(f"Kafka at {kafka.broker} stopped answering; check the broker")
    finally:
        consumer.close()


def latest_messages(
    kafka: KafkaSettings, partitions: int, count: int
) -> Iterator[tuple[int, list[Message]]]:
    """About `count` from the end of each partition that answers soon."""
    fixed = FETCHING | {"group.id": kafka.group, "enable.partition.eof": True}
    with closing(Consumer(client_settings(kafka, CONSUMER | fixed))) as consumer:
        for number in range(partitions):
            place = TopicPartition(kafka.topic, number)
            low, high = consumer.get_watermark_offsets(place, ASKING)
            if high <= low:
                continue
            consumer.assign([TopicPartition(kafka.topic, number, max(low, high - count))])
            found, events, deadline = list[Message](), list[Message](), time.monotonic() + ASKING
            while len(found) < count and not events and time.monotonic() < deadline:
                batch = [
                    each for each in consumer.consume(count, 0.02) if each.partition() == number
                ]
                messages, events = without_events(batch)
                found += messages
            if found:
                yield number, found
