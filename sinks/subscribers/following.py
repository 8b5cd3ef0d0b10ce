"""Following the alerts topic on a terminal or into a pipe. No offsets are stored."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from threading import Event

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition
from rich.text import Text

from ...config.errors import RunError
from ...config.subscriptions import Filter
from ..alert import Alert
from .destinations.topic import TIMEOUT, AlertsTopic, entry_of, place_of
from .entry import Entry, printable, state_of
from .selection import Selection

log = logging.getLogger(__name__)

LOOK_AROUND_EVERY = 10.0
STYLES = {"critical": "bold red", "warning": "yellow"}


def follow(topic: AlertsTopic, wanted: Filter, stop: Event, *, to_end: bool) -> Iterator[Entry]:
    """With `to_end`, finish at the present end of each partition."""
    selection = Selection(wanted)
    with closing(topic.consumer("follow", auto_offset_reset="earliest")) as consumer:
        try:
            known = _partitions(consumer, topic.name, TIMEOUT)
            starts = {number: topic.first_offset(consumer, number) for number in known}
        except KafkaException as error:
            raise RunError(f"cannot read topic {topic.name!r}: {error.args[0].str()}") from None
        consumer.assign([TopicPartition(topic.name, *start) for start in starts.items()])
        unfinished = set(known)
        last_heard = time.monotonic()
        while not stop.is_set() and (unfinished or not to_end):
            message = consumer.poll(0.2)
            if message is None:
                if time.monotonic() - last_heard > LOOK_AROUND_EVERY:
                    _look_around(consumer, topic.name, known, must_answer=to_end)
                    last_heard = time.monotonic()
            elif (problem := message.error()) is None:
                if entry := entry_of(message):
                    yield from selection.take(entry)
            elif problem.code() == KafkaError._PARTITION_EOF:
                unfinished.discard(place_of(message)[0])
            elif problem.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # it is never joined
                topic.refuse_if_lasting(problem, "follow")
                raise RunError(f"cannot read topic {topic.name!r}: {problem.str()}")


def _partitions(consumer: Consumer, topic: str, timeout: float) -> set[int]:
    return set(consumer.list_topics(topic, timeout).topics[topic].partitions)


def _look_around(consumer: Consumer, topic: str, known: set[int], *, must_answer: bool) -> None:
    """Take up partitions that were added, and say so if the broker has gone."""
    with suppress(KafkaException):
        added = _partitions(consumer, topic, LOOK_AROUND_EVERY / 2) - known
        consumer.incremental_assign([TopicPartition(topic, n, OFFSET_BEGINNING) for n in added])
        known |= added
        return
    if must_answer:
        raise RunError("Kafka stopped answering before the end of the topic")
    log.warning("Kafka does not answer; still trying")


def as_line(alert: Alert) -> Text:
    style = "green" if alert.status == "resolved" else STYLES[alert.severity]
    return Text("  ").join(
        [
            Text(printable(alert.ts[:23].replace("T", " ").removesuffix("Z")), "dim"),
            Text(f"{alert.severity:8}  {state_of(alert):18}", style),
            Text(f"{printable(alert.kind):17}"),
            Text(printable(alert.summary)),
        ]
    )
