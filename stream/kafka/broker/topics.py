"""Finding, creating and verifying topics."""

import logging
import time
from collections.abc import Sequence

from confluent_kafka import (
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import (
    AdminClient,
    ConfigResource,
    NewPartitions,
    NewTopic,
    OffsetSpec,
    ResourceType,
)

from ....config.errors import InputError, RunError
from ....config.section import suggestion
from ..stage import Place
from .clients import LARGEST_BATCH

log = logging.getLogger(__name__)

TIMEOUT = 30.0
ASKING = 5.0  # for questions that are soon asked again
STATE_TOPIC = {
    "cleanup.policy": "compact",
    # Only closed segments are compacted, and each snapshot soon makes the one before it garbage.
    "segment.ms": "600000",
    "segment.bytes": str(256 << 20),
    "compression.type": "producer",
}


def partition_count(admin: AdminClient, topic: str) -> int:
    """0 if there is no such topic."""
    found = admin.list_topics(topic, timeout=TIMEOUT).topics[topic]
    if found.error and found.error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        raise RunError(f"not allowed to use topic {topic!r}; grant this user access to it")
    return len(found.partitions)


def require_topic(admin: AdminClient, topic: str) -> int:
    """The topic's number of partitions, or one error that says it is missing."""
    if count := partition_count(admin, topic):
        return count
    others = [name for name in admin.list_topics(timeout=TIMEOUT).topics if name[:2] != "__"]
    advice = suggestion(topic, others) if others else "the broker has no topics"
    if len(advice) > 200:
        advice = "check the name"
    raise InputError(
        f"topic {topic!r} does not exist; create it (`tickwatch publish` does), or {advice}"
        if others
        else f"topic {topic!r} does not exist; create it, as `tickwatch publish` does"
    )


def topic_ids(admin: AdminClient, topics: Sequence[str]) -> dict[str, str]:
    """A topic that is deleted and made again has a new one."""
    answers = admin.describe_topics(TopicCollection(list(topics)), request_timeout=ASKING)
    return {topic: str(answer.result().topic_id) for topic, answer in answers.items()}


def first_offsets(admin: AdminClient, places: Sequence[Place]) -> dict[Place, int]:
    return _offsets(admin, places, OffsetSpec.earliest(), committed=False, all_or_none=True)


def end_offsets(
    admin: AdminClient, places: Sequence[Place], *, committed: bool, all_or_none: bool = False
) -> dict[Place, int]:
    """A reader of `committed` data stops short at any open transaction."""
    return _offsets(admin, places, OffsetSpec.latest(), committed, all_or_none)


def _offsets(
    admin: AdminClient,
    places: Sequence[Place],
    which: OffsetSpec,
    committed: bool,
    all_or_none: bool,
) -> dict[Place, int]:
    """Unless `all_or_none`, a partition that does not answer is left out."""
    if not places:
        return {}
    level = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
    wanted = {TopicPartition(*place): which for place in places}
    answers = admin.list_offsets(wanted, isolation_level=level, request_timeout=ASKING)
    # If a broker goes while it is being asked, librdkafka gives a negative offset and no error.
    found = {
        (place.topic, place.partition): int(answer.result().offset)
        for place, answer in answers.items()
        if (all_or_none or answer.exception() is None) and answer.result().offset >= 0
    }
    if all_or_none and len(found) < len(wanted):
        raise KafkaException(KafkaError(KafkaError.LEADER_NOT_AVAILABLE))
    return found


def ensure_topic(
    admin: AdminClient,
    topic: str,
    partitions: int,
    config: dict[str, str] | None = None,
    *,
    replication: int | None = None,
) -> int:
    """Create the topic if it is missing, and return its number of partitions."""
    if count := partition_count(admin, topic):
        return count
    try:
        wanted = NewTopic(topic, partitions, replication or -1, config=config or {})
        admin.create_topics([wanted])[topic].result()
        log.info("created topic %s with %d partition(s)", topic, partitions)
    except KafkaException as error:
        if error.args[0].code() == KafkaError.INVALID_REPLICATION_FACTOR:
            raise InputError(
                f"cannot create topic {topic!r}: {error.args[0].str()} Lower kafka.replication"
            ) from None
        if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise RunError(f"cannot create topic {topic!r}: {error.args[0].str()}") from None
    return _wait_for_partitions(admin, topic, 1)


def ensure_state_topic(
    admin: AdminClient, topic: str, partitions: int, replication: int | None
) -> None:
    """A compacted topic with a partition for each of the input's."""
    if ensure_topic(admin, topic, partitions, STATE_TOPIC, replication=replication) < partitions:
        try:
            admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
            log.info("widened topic %s to %d partitions", topic, partitions)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.INVALID_PARTITIONS:  # another worker did it
                raise RunError(
                    f"topic {topic!r} needs {partitions} partitions, like the input, "
                    f"and adding them failed: {error.args[0].str()}"
                ) from None
        _wait_for_partitions(admin, topic, partitions)


def verify_own_topic(admin: AdminClient, topic: str, *, compacted: bool) -> None:
    """The state topic must be compacted, and the topic of routed ticks must not."""
    (request,) = admin.describe_configs([ConfigResource(ResourceType.TOPIC, topic)]).values()
    config = {name: entry.value for name, entry in request.result().items()}
    needed = "compact" if compacted else "delete"
    if config["cleanup.policy"] != needed:
        raise InputError(
            f"topic {topic!r} has cleanup.policy={config['cleanup.policy']}, which would "
            f"delete messages that are still needed; set cleanup.policy={needed}"
        )
    if int(config["max.message.bytes"]) < LARGEST_BATCH:
        raise InputError(f"topic {topic!r} needs max.message.bytes={LARGEST_BATCH} or more")


def _wait_for_partitions(admin: AdminClient, topic: str, partitions: int) -> int:
    deadline = time.monotonic() + TIMEOUT
    while (count := partition_count(admin, topic)) < partitions:
        if time.monotonic() > deadline:
            raise RunError(f"topic {topic!r} was set up, but the broker does not list it")
        time.sleep(0.05)
    return count
