"""Settings for Kafka clients, and the first contact with a broker."""

import logging
import re
import time
from collections.abc import Callable
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import AdminClient

from ....config.errors import InputError, RunError
from ....config.kafka import KafkaSettings
from ..stage import Record

# librdkafka reports each failed attempt to connect. We say what matters once, in our own words.
library_log = logging.getLogger("librdkafka")
library_log.setLevel(logging.CRITICAL + 1)

CHUNK_BYTES = 512 << 10  # the most that we put in a message of our own topics
LARGEST_BATCH = CHUNK_BYTES + 10_000
PRODUCER = {
    "partitioner": "murmur2_random",  # as Java's, so that mixed producers agree on a symbol
    "enable.idempotence": True,
    "allow.auto.create.topics": False,  # the broker would give a state topic no compaction
    # A topic's size limit applies to a whole batch. Only a single message can go beyond this.
    "batch.size": CHUNK_BYTES,
}
CONSUMER = {
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "error",  # any other choice skips deleted input in silence
}
FETCHING = {"fetch.wait.max.ms": 100, "fetch.queue.backoff.ms": 10}  # the user may change these
LASTING = (
    KafkaError._INVALID_ARG,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.INCONSISTENT_GROUP_PROTOCOL,
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.INVALID_RECORD,
)


def client_settings(kafka: KafkaSettings, fixed: dict[str, Any] | None = None) -> dict[str, Any]:
    """Properties for any client: the broker, the user's own (SASL, TLS), then `fixed` on top."""
    secrets = {}
    for name, path in kafka.secret_files.items():
        try:
            secrets[name] = path.read_text().rstrip("\r\n")
        except (OSError, UnicodeDecodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not text"
            raise InputError(f"kafka.secret_files: cannot read {path}: {cause}") from None
    if "debug" in kafka.client:
        library_log.setLevel(logging.DEBUG)
    defaults = {
        "client.id": "tickwatch",
        "logger": library_log,
        "reconnect.backoff.max.ms": 1000,
        "topic.metadata.refresh.interval.ms": 10_000,  # notices added partitions
    }
    return defaults | kafka.client | secrets | {"bootstrap.servers": kafka.broker} | (fixed or {})


def connect(kafka: KafkaSettings) -> AdminClient:
    """An admin client that has heard from the cluster, or one error that says why not."""
    failures: list[KafkaError] = []

    def note(error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            failures[:] = [error]

    fixed = {"error_cb": note, "allow.auto.create.topics": False}
    try:
        admin = AdminClient(client_settings(kafka, fixed))
    except KafkaException as error:
        raise InputError(f"kafka.client: {error.args[0].str()}") from None
    deadline = time.monotonic() + kafka.connect_timeout
    while True:
        try:
            admin.list_topics(kafka.topic, timeout=min(kafka.connect_timeout, 2))
            return admin
        except KafkaException:
            admin.poll(0)
        refused = failures and failures[0].code() == KafkaError._AUTHENTICATION
        if refused or time.monotonic() >= deadline:
            cause = _plain(failures[0]) if failures else "no answer"
            remedy = "the credentials" if refused else "--broker, and the SASL and TLS settings"
            raise RunError(
                f"cannot reach Kafka at {kafka.broker}: {cause}; check {remedy} in [kafka.client]"
            )


def refuse_if_lasting(error: KafkaError, action: str) -> None:
    """Stop with a message if trying again cannot help."""
    if error.code() in LASTING:
        raise RunError(f"cannot {action}: {error.str()}")


def send(
    producer: Producer,
    record: Record,
    delivered: Callable[[KafkaError | None, Message], None] | None = None,
) -> None:
    """Produce a record, waiting for room in the producer's queue."""
    topic, key, value, partition, headers = record
    options: dict[str, Any] = {"headers": headers} if headers else {}
    if delivered:
        options["on_delivery"] = delivered
    while True:
        try:
            return producer.produce(topic, value, key, partition, **options)
        except BufferError:
            producer.poll(0.01)


def _plain(error: KafkaError) -> str:
    return re.sub(r"^\S+/(bootstrap|\d+): | \(after \d+ms in state .*", "", error.str())
