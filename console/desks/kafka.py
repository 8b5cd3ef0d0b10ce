"""A desk that follows a group's topics, and writes actions to its control topic."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicPartition

from ...config.errors import RunError
from ...config.settings import Settings
from ...sinks.control.bulletins import CONSOLE, Bulletin
from ...sinks.control.following import AWAY, MISSING, READING, ControlFollower, Follower
from ...sinks.control.records import CONTROL, Record
from ...sinks.subscribers.destinations.topic import entry_of
from ...stream.kafka.broker.clients import client_settings, connect
from ..desk import Desk

WRITING, FETCHING = 10.0, 3.0  # seconds


class KafkaDesk(Desk):
    def __init__(self, settings: Settings, only: str | None = None) -> None:
        """With `only`, it keeps nothing of other incidents."""
        self._kafka = kafka = settings.kafka
        client = client_settings(kafka, {"group.id": kafka.group})
        self.control = ControlFollower(kafka.own_topic(CONTROL), client)
        self.alerts = Follower(kafka.alerts_topic, client, self._take_alerts)
        self.bulletins = Follower(kafka.own_topic(CONSOLE), client, self._take_bulletins)
        super().__init__(kafka.group, settings, self.control.board)
        self._only = only.encode(errors="replace") if only else None
        self._producer: Producer | None = None
        self._fetcher: Consumer | None = None
        self._writing, self._fetching = threading.Lock(), threading.Lock()

    @contextmanager
    def following(self, *followers: Follower) -> Iterator[None]:
        """These topics, or all three."""
        connect(self._kafka)
        with ExitStack() as stack:
            stack.callback(self._close)
            for follower in followers or (self.control, self.alerts, self.bulletins):
                stack.enter_context(follower)
            yield

    def _close(self) -> None:
        with self._fetching:
            if self._fetcher is not None:
                self._fetcher.close()
            self._fetcher = self._producer = None

    def _take_alerts(self, messages: list[Message]) -> None:
        if self._only:
            messages = [each for each in messages if self._only in (each.value() or b"")]
        self.incidents.add(list(filter(None, map(entry_of, messages))))

    def _take_bulletins(self, messages: list[Message]) -> None:
        if not self._only:  # incidents come first, and both would share one interpreter
            self.alerts.settled.wait()
        # Only the last of each key in a batch need be read.
        for key, message in {each.key(): each for each in messages}.items():
            other = self._only and key and key.startswith(b"ticks/") and self._only not in key
            if key and (value := message.value()) and not (other or message.partition()):
                self.hear(Bulletin(key, value), message.offset() or 0, self.bulletins.caught_up)

    @property
    def loading(self) -> bool:
        return not (self.alerts.settled.is_set() and self.control.settled.is_set())

    @property
    def notices(self) -> list[str]:
        lost = {
            self.alerts: "no new incident can be shown",
            self.control: "actions can be neither seen nor taken",
            self.bulletins: "there are no ticks and no feed health to show",
        }
        if any(each.trouble == AWAY for each in lost):
            return [f"Kafka at {self._kafka.broker} does not answer; what you see may be old."]
        return [
            f"Topic {each.topic} {each.trouble}. Until then, {consequence}."
            for each, consequence in lost.items()
            if each.trouble
        ]

    def publish(self, record: Record) -> None:
        topic, failures = self.control.topic, list[KafkaError | None]()
        if self.control.trouble:
            hint = "; or check --group" * (self.control.trouble == MISSING)
            raise RunError(f"topic {topic!r} {self.control.trouble}{hint}")
        fixed = {
            "allow.auto.create.topics": False,
            "enable.idempotence": False,  # it takes a further right, and readers drop repeats
            "acks": "all",
            "linger.ms": 0,
            "message.timeout.ms": int(WRITING * 1000),
        }
        with self._writing:
            if self._producer is None:
                self._producer = Producer(client_settings(self._kafka, fixed))
            producer = self._producer
        try:
            message = topic, record.to_json(), record.id.encode(), 0
            producer.produce(*message, on_delivery=lambda error, _: failures.append(error))
        except KafkaException as error:
            failures.append(error.args[0])
        deadline = time.monotonic() + 2 * WRITING
        while time.monotonic() < deadline and record.id not in self.board.records:
            if failures and (error_found := failures[0]):
                self._producer = None  # it would remember a refusal
                raise RunError(_refusal(topic, error_found))
            producer.poll(0.005)
        if not failures and record.id not in self.board.records:
            raise RunError(f"Kafka did not confirm the write to {topic!r}; check the audit trail")

    def _fetch(self, place: int) -> bytes | None:
        small = {"fetch.wait.max.ms": 10, "queued.min.messages": 1, "fetch.message.max.bytes": 1}
        with self._fetching:
            if self._fetcher is None:
                self._fetcher = Consumer(self.bulletins.client | READING | small)
            self._fetcher.assign([TopicPartition(self.bulletins.topic, 0, place)])
            try:
                deadline = time.monotonic() + FETCHING
                while (
                    message := self._fetcher.poll(max(deadline - time.monotonic(), 0))
                ) is not None:
                    if (error := message.error()) is None:
                        return message.value() if message.offset() == place else None
                    if error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
                        break
                return None
            finally:
                self._fetcher.unassign()


def _refusal(topic: str, error: KafkaError) -> str:
    if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        return f"not allowed to write to topic {topic!r}; grant this Kafka user Write on it"
    return f"cannot write to topic {topic!r}: {error.str()}"


def wait_for(*followers: Follower, needed: bool = True) -> None:
    """Until each is read to its end. Raises RunError for one that is `needed` and cannot be."""
    for follower in followers:
        follower.settled.wait()
        if needed and follower.trouble:
            hint = "; or check --group and --alerts-topic" * (follower.trouble == MISSING)
            raise RunError(f"topic {follower.topic!r} {follower.trouble}{hint}")
