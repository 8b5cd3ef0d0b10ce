"""Noticing that a topic is not keyed by symbol."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from functools import partial

from confluent_kafka import Message
from confluent_kafka.admin import AdminClient

from ...config.kafka import KafkaSettings
from ...sinks.metrics import Metrics
from .background import in_background
from .broker.browsing import latest_messages
from .broker.topics import partition_count

log = logging.getLogger(__name__)

SAMPLE = 1000  # messages of each partition
FIRST_PAUSE, LONGEST_PAUSE = 1.0, 30.0


class Splits:
    """A worker knows its own shards' symbols. For the rest it samples the end of the topic."""

    def __init__(
        self,
        kafka: KafkaSettings,
        admin: AdminClient,
        symbols_in: Callable[[list[Message]], set[str]],
        metrics: Metrics,
    ) -> None:
        self._kafka, self._admin, self._metrics = kafka, admin, metrics
        self._symbols_in = symbols_in
        self._counts: list[int] = []
        self._here, self._elsewhere, self._told = set[str](), set[str](), set[str]()
        self._sampling: Future[set[str]] | None = None
        self._due, self._pause = 0.0, FIRST_PAUSE

    def look(self, symbols: Mapping[int, Sequence[str]]) -> None:
        """Take the symbols of each partition that this worker owns."""
        if (counts := list(map(len, symbols.values()))) != self._counts:
            self._counts, self._here = counts, _repeated(symbols.values())
        if self._sampling and self._sampling.done():
            sampling, self._sampling = self._sampling, None
            if error := sampling.exception():  # no reason to stop judging ticks
                log.debug("could not sample %s", self._kafka.topic, exc_info=error)
            else:
                self._elsewhere = sampling.result()
            self._due, self._pause = (
                time.monotonic() + self._pause,
                min(2 * self._pause, LONGEST_PAUSE),
            )
        if any(counts) and not self._sampling and time.monotonic() > self._due:
            self._sampling = in_background(partial(self._sample, set(symbols)))
        split = self._here | self._elsewhere
        if new := split - self._told:
            log.warning(
                "%d symbol(s) arrive on more than one partition, such as %r, so each partition "
                "judges only a share of their ticks. Stop all workers and start them with --route; "
                "or key the topic by symbol, with one partitioner, and with one key for all the "
                "spellings that `aliases` joins",
                *(len(split), min(new)),
            )
        self._told = split
        self._metrics.split_symbols(len(split))

    def _sample(self, own: set[int]) -> set[str]:
        partitions = partition_count(self._admin, self._kafka.topic)
        if len(own) >= partitions:
            return set()
        found = {
            number: self._symbols_in(messages)
            for number, messages in latest_messages(self._kafka, partitions, SAMPLE)
        }
        return _repeated(found.values()) & set().union(*(found.get(number, ()) for number in own))


def _repeated(groups: Iterable[Iterable[str]]) -> set[str]:
    seen = Counter(name for names in groups for name in names)
    return {name for name, count in seen.items() if count > 1}
