"""Which topics are inputs, and where the group stands in each."""

import logging
import threading
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import orjson
from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from ....config.inputs import Input, input_for
from ....config.kafka import KafkaSettings
from ..broker.hanging import Hangs
from ..broker.topics import ASKING, end_offsets, first_offsets, topic_ids
from ..stage import Place

log = logging.getLogger(__name__)

ROUTED, ROUTER = "routed", "router"  # the topic of batches, and the one whose owner fills it


@dataclass(frozen=True)
class Start:
    """Where to take up an input partition."""

    topic_id: str
    offset: int
    end: int
    deleted: range  # offsets that retention took before they were routed


@dataclass(frozen=True)
class Inputs:
    kafka: KafkaSettings
    admin: AdminClient
    wanted: Sequence[Input]
    own: Collection[str]  # topics of ours, which a pattern must not take in
    hangs: Hangs

    @property
    def token(self) -> Place:
        """The consumer group gives this partition to one worker, which is then the router."""
        return self.kafka.own_topic(ROUTER), 0

    def existing(self) -> dict[Place, str]:
        """Each input partition, and the id of its topic."""
        topics = self.admin.list_topics(timeout=ASKING).topics
        places = set()
        for name, topic in topics.items():
            if self._is_input(name):
                if topic.error and topic.error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    raise KafkaException(topic.error)
                places |= {(name, number) for number in topic.partitions}
        ids = topic_ids(self.admin, list({name for name, _ in places})) if places else {}
        return {place: ids[place[0]] for place in sorted(places)}

    def _is_input(self, name: str) -> bool:
        if name in self.own or not (found := input_for(name, self.wanted)):
            return False
        # What the group wrote under other settings, or writes by other commands.
        kept = name.startswith(self.kafka.own_topic("")) and name.endswith(
            (".state", ".bars", ".control", ".console")
        )
        return found.topic == name or not (kept or name.startswith("__"))

    def first_starts(self, reader: Consumer, cancelled: threading.Event) -> dict[Place, Start]:
        """Of every input, once the last router's transaction has ended."""
        places = self.existing()
        token, *found = self.hangs.committed(reader, self.kafka.group, [self.token, *places])
        routed = [(self.kafka.own_topic(ROUTED), 0)]
        if token.offset < 0 and any(end_offsets(self.admin, routed, committed=False).values()):
            # A coordinator that has just moved can briefly deny that there is an offset.
            cancelled.wait(2)
            return self.starts(reader, places)
        return self._starts(places, found)

    def starts(self, reader: Consumer, places: Mapping[Place, str]) -> dict[Place, Start]:
        found = self.hangs.committed(reader, self.kafka.group, list(places)) if places else []
        return self._starts(places, found)

    def _starts(
        self, ids: Mapping[Place, str], committed: Sequence[TopicPartition]
    ) -> dict[Place, Start]:
        places = list(ids)
        lows = first_offsets(self.admin, places)
        ends = end_offsets(self.admin, places, committed=False, all_or_none=True)
        starts = {}
        for found in committed:
            place = found.topic, found.partition
            offset, low, end = _offset(found, ids[place]), lows[place], ends[place]
            if offset is None:
                offset = low
            elif offset > end:
                log.error("%s[%d] was cut back from offset %d to %d", *place, offset, end)
                offset = end
            starts[place] = Start(ids[place], max(offset, low), end, range(offset, low))
        return starts


def _offset(committed: TopicPartition, topic_id: str) -> int | None:
    with suppress(ValueError, TypeError, KeyError):
        if orjson.loads(committed.metadata or "")["topic_id"] != topic_id:
            return None
    return committed.offset if committed.offset >= 0 else None
