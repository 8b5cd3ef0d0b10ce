"""A worker's two topics for supervision. Without either, it goes on monitoring."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType

from ....config.errors import InputError, RunError
from ....config.kafka import KafkaSettings
from ....config.settings import Settings
from ....sinks.control.bulletins import CONSOLE, Bulletin
from ....sinks.control.following import ControlFollower
from ....sinks.control.records import CONTROL, Tuning, Verdict, seconds_of
from ...shard.incidents.screening.floors import PROTECTED_FOR
from ...ticks import SECOND
from ..broker.clients import client_settings
from ..broker.embedded import create_embedded_topics, is_embedded
from ..broker.topics import TIMEOUT, ensure_topic

log = logging.getLogger(__name__)

CONFIGS = {
    CONTROL: {"cleanup.policy": "compact"},
    CONSOLE: {
        "cleanup.policy": "compact,delete",
        "segment.ms": "3600000",
        "segment.bytes": str(64 << 20),
        "retention.ms": str(14 * 86_400_000),
        "retention.bytes": str(1 << 30),
    },
}
WITHOUT = {
    CONTROL: "verdicts and applied settings do not reach this worker",
    CONSOLE: "the console shows no ticks or health from this worker",
}
REFUSED = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError._UNKNOWN_TOPIC,
)
TRY_AGAIN_AFTER = 60.0


def ensure_own_topic(admin: AdminClient, kafka: KafkaSettings, purpose: str) -> None:
    """Raises RunError or InputError."""
    topic = kafka.own_topic(purpose)
    try:
        if is_embedded(admin.list_topics(topic, timeout=TIMEOUT)):
            return create_embedded_topics(kafka.broker, topic)
        ensure_topic(admin, topic, 1, CONFIGS[purpose], replication=kafka.replication)
    except KafkaException as error:
        raise RunError(f"cannot set up topic {topic!r}: {error.args[0].str()}") from None
    with suppress(KafkaException):  # this takes a right of its own
        (request,) = admin.describe_configs([ConfigResource(ResourceType.TOPIC, topic)]).values()
        if purpose == CONTROL and request.result(TIMEOUT)["cleanup.policy"].value != "compact":
            log.warning("topic %r will lose its older records; set cleanup.policy=compact", topic)
    return None


@dataclass(frozen=True)
class Orders:
    """All that the control topic asks of a shard, up to an offset."""

    origin: str  # the id of the topic's first record, which tells a topic that was made again
    offset: int
    verdicts: dict[str, Verdict]  # by id
    tuning: Tuning | None


class Link:
    def __init__(self, follower: ControlFollower | None, bulletins: "Bulletins | None") -> None:
        self.follower, self.bulletins = follower, bulletins
        self._orders: tuple[int, Orders | None] = (-1, None)

    def orders(self) -> Orders | None:
        """The same object until a record arrives."""
        if not (self.follower and self.follower.caught_up):
            return None
        board = self.follower.board
        if self._orders[0] != board.version:
            with board.lock:
                verdicts = board.verdicts()
                oldest = max((seconds_of(each.at) for each in verdicts), default=0.0)
                oldest -= PROTECTED_FOR / SECOND
                current = {each.id: each for each in verdicts if seconds_of(each.at) > oldest}
                origin = next(iter(board.records), "")
                orders = Orders(origin, self.follower.offset, current, board.tuning)
                self._orders = board.version, orders if origin else None
        return self._orders[1]


class Bulletins:
    """Sent outside transactions, so that they can neither delay an alert nor stop one."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._topic, self._resume_at, self._warned = kafka.own_topic(CONSOLE), 0.0, False
        fixed = {
            "allow.auto.create.topics": False,
            "enable.idempotence": False,
            "compression.type": "lz4",
            "message.timeout.ms": 60_000,
            "queue.buffering.max.kbytes": 16 << 10,
            "delivery.report.only.error": True,
            "on_delivery": self._failed,
        }
        self._producer = Producer(client_settings(kafka, fixed))

    def send(self, bulletins: Iterable[Bulletin]) -> None:
        self._producer.poll(0)
        for key, value in bulletins if time.monotonic() >= self._resume_at else ():
            try:
                self._producer.produce(self._topic, value, key, 0)
            except KafkaException as error:
                self._failed(error.args[0], None)
            except BufferError:
                return

    def _failed(self, error: KafkaError | None, message: Message | None) -> None:
        if error and error.code() in REFUSED:
            self._resume_at = time.monotonic() + TRY_AGAIN_AFTER
            if not self._warned:
                remedy = "create it, and grant this Kafka user Write on it"
                log.warning(
                    "cannot write to topic %r; %s. Until then, %s",
                    *(self._topic, remedy, WITHOUT[CONSOLE]),
                )
            self._warned = True

    def close(self) -> None:
        self._producer.flush(0 if self._warned else 2)
        self._producer.purge()


@contextmanager
def linked(admin: AdminClient, settings: Settings) -> Iterator[Link]:
    """Returns once the control topic is read, so that it bears on the very first tick."""
    kafka, purposes = settings.kafka, [CONTROL, *([CONSOLE] if settings.console.publish else [])]
    taken = {
        kafka.alerts_topic,
        kafka.dead_letter_topic,
        kafka.state_topic,
        settings.cleaning.topic,
    }
    taken |= {each.topic for each in settings.inputs}
    for purpose in list(purposes):
        try:
            if (topic := kafka.own_topic(purpose)) in taken:
                purposes.remove(purpose)
                raise InputError(f"topic {topic!r} has another use here; give that another name")
            ensure_own_topic(admin, kafka, purpose)
        except (InputError, RunError) as error:
            log.warning("%s. Monitoring goes on, but until then %s", error, WITHOUT[purpose])
    with ExitStack() as stack:
        link = Link(None, Bulletins(kafka) if CONSOLE in purposes else None)
        if link.bulletins:
            stack.callback(link.bulletins.close)
        if CONTROL in purposes:
            client = client_settings(kafka, {"group.id": kafka.group})
            follower = ControlFollower(kafka.own_topic(CONTROL), client, WITHOUT[CONTROL])
            link.follower = stack.enter_context(follower)
            follower.settled.wait(kafka.connect_timeout)
        yield link
