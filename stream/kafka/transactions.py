"""One Kafka transaction: records and input offsets together, or neither."""

import secrets
import time
from concurrent.futures import wait
from functools import partial
from typing import Literal

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from ...config.errors import RunError
from ...config.kafka import KafkaSettings
from .background import in_background, warn_rarely
from .broker.clients import PRODUCER, client_settings, refuse_if_lasting, send
from .stage import Record

Outcome = Literal["committed", "aborted", "unknown"]

# Ordinary while the group rebalances; the same output goes out in the next transaction.
REBALANCING = (KafkaError.ILLEGAL_GENERATION, KafkaError.REBALANCE_IN_PROGRESS)


class Transactions:
    """Fencing comes from the group membership sent with the offsets, so the ids can be random."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka, self._timeout = kafka, kafka.session_timeout
        self._failure: KafkaError | None = None
        defaults = {
            "linger.ms": 1,
            # The previous transaction's markers are often still being written; ask again soon.
            "retry.backoff.ms": 2,
            "retry.backoff.max.ms": 50,
            # Starting over after an outage leaves librdkafka waiting on a coordinator that it has
            # thrown away. We replace a failing producer instead.
            "metadata.recovery.strategy": "none",
        }
        fixed = {
            # A crashed worker's open transaction holds readers back no longer than its session.
            "transaction.timeout.ms": int(self._timeout * 1000),
            "delivery.report.only.error": True,
            "on_delivery": self._note_failure,
        }
        self._settings = defaults | client_settings(kafka, PRODUCER | fixed)
        self._retire()

    def _retire(self) -> None:
        """The next producer has a new id, so that its markers cannot end an older transaction."""
        self._producer: Producer | None = None
        self.identity = f"{self._kafka.group}-{secrets.token_hex(8)}"

    def start(self, timeout: float) -> None:
        try:
            self._started(timeout)
        except KafkaException as error:
            refuse_if_lasting(error.args[0], "start transactions")
            raise RunError(
                f"the broker does not offer transactions: {error.args[0].str()}; on a single "
                "broker, set transaction.state.log.replication.factor=1 and its min.isr=1"
            ) from None

    def commit(
        self, records: list[Record], offsets: list[TopicPartition], membership: bytes
    ) -> Outcome:
        """Blocks. After "aborted" the same output can be sent again; after "unknown" it cannot."""
        self._failure = None
        outcome: Outcome = "aborted"
        identity = self.identity
        try:
            producer = self._started(self._timeout)
            producer.begin_transaction()
            for record in records:
                send(producer, record)
            self._send_offsets(producer, offsets, membership)
            # Flushing first means that only the last request can leave the outcome in doubt.
            if producer.flush(self._timeout) or self._failure:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
            outcome = "unknown"
            producer.commit_transaction(self._timeout)
            return "committed"
        except KafkaException as error:
            self._abandon(error.args[0])
            # The transaction of a producer that was given up may hang, which a restore finds out.
            return outcome if self.identity == identity else "unknown"

    def _started(self, timeout: float) -> Producer:
        if self._producer is None:
            producer = Producer(self._settings | {"transactional.id": self.identity})
            # Until it is connected, it looks for its coordinator only twice a second.
            producer.list_topics(self._kafka.alerts_topic, timeout)
            producer.init_transactions(timeout)
            self._producer = producer
        return self._producer

    def _send_offsets(
        self, producer: Producer, offsets: list[TopicPartition], membership: bytes
    ) -> None:
        """librdkafka can ignore this call's timeout for ever."""
        timeout = self._timeout
        call = in_background(
            lambda: producer.send_offsets_to_transaction(offsets, membership, timeout)
        )
        if not wait([call], timeout + 1).done:
            self._retire()  # nobody will commit its transaction, so the broker aborts it
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        call.result()

    def _abandon(self, error: KafkaError) -> None:
        cause = self._failure or error
        if (producer := self._producer) is not None:
            try:
                producer.abort_transaction(self._timeout)
            except KafkaException:
                self._retire()
                producer.purge()
            # librdkafka reuses the sequence numbers of records that the abort withdrew. If the
            # broker had stored them, it would acknowledge the next ones and drop them as repeats.
            # A new producer gets a new epoch.
            self._producer = None
            in_background(partial(_let_go, producer))
        refuse_if_lasting(cause, "commit")
        if cause.code() not in REBALANCING:
            warn_rarely("a transaction failed, and its work will be repeated: %s", cause.str())
        time.sleep(0.05)

    def _note_failure(self, error: KafkaError | None, message: Message) -> None:
        if error and not self._failure:
            self._failure = KafkaError(error.code(), f"{error.str()} (topic {message.topic()})")


def _let_go(producer: Producer) -> None:
    """Destroying a producer can block, so hold its last reference here, away from the commits."""
    time.sleep(1)
