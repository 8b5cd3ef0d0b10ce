"""Reading chosen partitions from chosen offsets, with a client that is in no group."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol

from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from ..stage import Place
from .messages import grouped, offset_of, without_events

log = logging.getLogger(__name__)


class Event(NamedTuple):
    """An error, or a partition's end."""

    error: KafkaError
    place: Place
    offset: int


Fetched = tuple[dict[Place, list[Message]], list[Event]]


class Fetcher(Protocol):
    def start(self, offsets: Mapping[Place, int]) -> None: ...

    def stop(self, places: Iterable[Place]) -> None:
        """They must have been started. What was fetched of them and not yet read is dropped."""

    def read(self, count: int, seconds: float) -> Fetched:
        """Wait for this many messages, or this long. Each partition's come in their order."""

    def positions(self, places: Iterable[Place]) -> list[int]:
        """The next offsets, past any that hold no message. Below 0 until something is read."""

    def close(self) -> None: ...


def open_fetcher(settings: dict[str, Any], schemas: bool = False) -> Fetcher:
    """The packing one, if librdkafka's own functions can be reached and no log of it is wanted.

    With `schemas`, any message may name its schema in a header.
    """
    from .librdkafka import PackingFetcher, UnavailableError  # numba is slow to import

    try:
        if "debug" not in settings:
            return PackingFetcher(settings, schemas)
    except UnavailableError as error:
        log.info("reading through confluent-kafka's messages, which is slower: %s", error)
    return PlainFetcher(settings)


class PlainFetcher:
    def __init__(self, settings: dict[str, Any]) -> None:
        self._consumer = Consumer(settings)

    def start(self, offsets: Mapping[Place, int]) -> None:
        if places := [TopicPartition(*place, offset) for place, offset in offsets.items()]:
            self._consumer.incremental_assign(places)

    def stop(self, places: Iterable[Place]) -> None:
        if listed := [TopicPartition(*place) for place in places]:
            self._consumer.incremental_unassign(listed)

    def read(self, count: int, seconds: float) -> Fetched:
        messages, events = without_events(self._consumer.consume(count, seconds))
        runs = {
            (topic, number): run
            for topic, some in grouped(messages, Message.topic).items()
            for number, run in grouped(some, Message.partition).items()
        }
        return runs, [
            Event(error, (each.topic() or "", each.partition() or 0), offset_of(each))
            for each in events
            if (error := each.error())
        ]

    def positions(self, places: Iterable[Place]) -> list[int]:
        listed = [TopicPartition(*place) for place in places]
        return [each.offset for each in self._consumer.position(listed)]

    def close(self) -> None:
        self._consumer.close()
