"""Finding, creating and verifying topics."""

import logging
import time

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, NewPartitions, NewTopic, ResourceType

from ....config.errors import InputError, RunError
from ....config.section import suggestion

log = logging.getLogger(__name__)

TIMEOUT = 30.0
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


def ensure_topic(
    admin: AdminClient, topic: str, partitions: int, config: dict[str, str] | None = None
) -> int:
    """Create the topic if it is missing, and return its number of partitions."""
    if count := partition_count(admin, topic):
        return count
    try:
        admin.create_topics([NewTopic(topic, partitions, config=config or {})])[topic].result()
        log.info("created topic %s with %d partition(s)", topic, partitions)
    except KafkaException as error:
        if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise RunError(f"cannot create topic {topic!r}: {error.args[0].str()}") from None
    return _wait_for_partitions(admin, topic, 1)


def ensure_state_topic(admin: AdminClient, topic: str, partitions: int) -> None:
    """A compacted topic with a partition for each of the input's."""
    if ensure_topic(admin, topic, partitions, STATE_TOPIC) < partitions:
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


def verify_state_topic(admin: AdminClient, topic: str, largest_message: int) -> None:
    (request,) = admin.describe_configs([ConfigResource(ResourceType.TOPIC, topic)]).values()
    config = {name: entry.value for name, entry in request.result().items()}
    if config["cleanup.policy"] != "compact":
        raise InputError(
            f"state topic {topic!r} has cleanup.policy={config['cleanup.policy']}, which would "
            "delete snapshots that are still needed; set cleanup.policy=compact"
        )
    if int(config["max.message.bytes"]) < largest_message:
        raise InputError(f"state topic {topic!r} needs max.message.bytes={largest_message} or more")


def _wait_for_partitions(admin: AdminClient, topic: str, partitions: int) -> int:
    deadline = time.monotonic() + TIMEOUT
    while (count := partition_count(admin, topic)) < partitions:
        if time.monotonic() > deadline:
            raise RunError(f"topic {topic!r} was set up, but the broker does not list it")
        time.sleep(0.05)
    return count
