"""Delivery. Each subscriber has its own thread and consumer group, so none waits for another."""

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from threading import Event, Thread

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from ...config.errors import InputError, RunError
from ...config.subscriptions import Subscriptions, load_subscriptions
from ..control.following import ControlFollower
from .bookmark import Bookmark
from .destinations.registry import create_destination
from .destinations.topic import TIMEOUT, AlertsTopic, entry_of, place_of
from .outbox import Outbox
from .subscriber import Subscriber

log = logging.getLogger(__name__)

LONGEST_QUEUE = 2000  # the rest waits in Kafka
POLL_SECONDS = 0.2
RESTART_AFTER = 5.0
STOP_WITHIN = 20.0


class Courier:
    """Carries alerts from the topic to one subscriber."""

    def __init__(self, name: str, subscriptions: Subscriptions, folder: Path) -> None:
        self.name = name
        self._subscription = subscriptions.subscribers[name]
        self.follows_actions = self._subscription.follow_actions
        self._silences = subscriptions.silences_of(name)
        destination = create_destination(self._subscription, folder)
        limit, max_age = self._subscription.rate_limit, self._subscription.max_age
        self.outbox = Outbox(name, destination, limit, max_age=max_age)
        self.subscriber: Subscriber | None = None  # None while it owns no assignment
        self.refusal: RunError | None = None  # why it gave up
        self.last_turn = time.monotonic()
        self._reader = f"alerts.{name}"
        self._committed: dict[int, Bookmark] = {}
        self._paused: bool | None = None

    def run(self, topic: AlertsTopic, stop: Event) -> None:
        self._topic = topic
        try:
            while not stop.is_set():
                try:
                    self._consume(stop)
                except KafkaException as error:
                    topic.refuse_if_lasting(error.args[0], self._reader)
                    log.error("subscriber %s: %s; reconnecting", self.name, error.args[0].str())
                    stop.wait(RESTART_AFTER)
        except RunError as error:
            self.refusal = error

    def _consume(self, stop: Event) -> None:
        consumer = self._topic.consumer(
            self._reader,
            self._note_error,
            group_protocol="classic",
            partition_assignment_strategy="range",  # each rebalance starts from the bookmarks
            session_timeout_ms=10_000,
            auto_offset_reset="error",  # we reconnect, and say what is missing
        )
        with closing(consumer):
            consumer.subscribe(
                [self._topic.name],
                on_assign=self._assigned,
                on_revoke=self._revoked,
                on_lost=self._lost,
            )
            try:
                while not stop.is_set():
                    self._turn(consumer)
            finally:
                self._revoked(consumer, [])

    def _note_error(self, error: KafkaError) -> None:
        """The client would try a revoked password for ever. "Local:" marks a mere disconnection."""
        refused = error.code() == KafkaError._AUTHENTICATION and "Local:" not in error.str()
        if refused and self.subscriber is None:
            self.refusal = RunError(
                f"Kafka refused the login: {error.str()}; check the credentials in [kafka.client]"
            )

    def _turn(self, consumer: Consumer) -> None:
        if self.refusal:
            raise self.refusal
        self.last_turn = time.monotonic()
        wait = 0.0 if self.outbox.is_busy else POLL_SECONDS
        for _ in range(LONGEST_QUEUE):
            if (message := consumer.poll(wait)) is None:
                break
            self._read(message)
            wait = 0.0
        if self.subscriber is None:
            self.outbox.work()  # while Kafka is away, open incidents go on firing
        elif not self.subscriber.is_recalling:
            self.subscriber.advance(time.time())
            self.outbox.work(self.subscriber.read_until(time.time()))
            self._commit(consumer)
            full = len(self.outbox.queue) >= LONGEST_QUEUE
            if full != self._paused:
                (consumer.pause if full else consumer.resume)(consumer.assignment())
                (self.subscriber.pause if full else self.subscriber.resume)(time.time())
                self._paused = full

    def _read(self, message: Message) -> None:
        error, subscriber = message.error(), self.subscriber
        partition, offset = place_of(message)
        if error and error.code() != KafkaError._PARTITION_EOF:
            raise KafkaException(error)
        if subscriber is None:
            return
        if error:
            subscriber.reach_end(partition, offset)
        elif entry := entry_of(message, subscriber.is_done(partition, offset)):
            subscriber.take(replace(entry, console=self._topic.console))
        else:
            subscriber.pass_over(partition, offset)

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        committed = consumer.committed(partitions, TIMEOUT) if partitions else []
        bookmarks = {each.partition: self._bookmark(consumer, each) for each in committed}
        for each in partitions:
            each.offset = bookmarks[each.partition].recall_from
        consumer.assign(partitions)
        consumer.resume(partitions)  # a pause can outlive a rebalance
        self._committed, self._paused = {}, False
        self.subscriber = Subscriber(self._subscription, self._silences, self.outbox, bookmarks)
        log.info("subscriber %s reads %d partition(s)", self.name, len(partitions))

    def _bookmark(self, consumer: Consumer, committed: TopicPartition) -> Bookmark:
        if committed.error:
            raise KafkaException(committed.error)
        if committed.offset < 0:
            first = self._topic.first_offset(consumer, committed.partition)
            return Bookmark(first, first)
        low, high = consumer.get_watermark_offsets(committed, TIMEOUT)
        offset, recall_from = Bookmark.of(committed)
        if low <= offset <= high:
            return Bookmark(offset, max(recall_from, low))
        log.error(
            "subscriber %s: offset %d of %s[%d] is gone, so it may have missed alerts; "
            "going on from the oldest that remains. Check the topic's retention",
            *(self.name, offset, committed.topic, committed.partition),
        )
        return Bookmark(low, low)

    def _revoked(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._commit(consumer)
        self._let_go()

    def _lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        log.warning("subscriber %s has lost touch with Kafka; still trying", self.name)
        self._let_go()

    def _let_go(self) -> None:
        if self.subscriber and (self.subscriber.is_recalling or self.outbox.is_catching_up):
            self.outbox.forget_incidents()  # some may since have resolved
        self.subscriber = None
        self.outbox.drop_queue()

    def _commit(self, consumer: Consumer) -> None:
        bookmarks = self.subscriber.bookmarks() if self.subscriber else {}
        if not bookmarks or bookmarks == self._committed:
            return
        offsets = [mark.to_commit(self._topic.name, number) for number, mark in bookmarks.items()]
        try:
            consumer.commit(offsets=offsets, asynchronous=False)
            self._committed = bookmarks
        except KafkaException as error:  # the worst that can follow is a repeat
            self._topic.refuse_if_lasting(error.args[0], self._reader)
            log.warning("subscriber %s cannot save its place: %s", self.name, error.args[0].str())


def load_couriers(path: Path) -> list[Courier]:
    """Check the file, its addresses and its secrets, without sending anything."""
    subscriptions = load_subscriptions(path)
    couriers = []
    for name in subscriptions.subscribers:
        try:
            couriers.append(Courier(name, subscriptions, path.parent))
        except ValueError as error:
            raise InputError(f"subscriptions ({path}): subscribers.{name}: {error}") from None
    return couriers


def deliver(couriers: Sequence[Courier], topic: AlertsTopic, stop: Event) -> None:
    """Run until `stop` is set. Raises RunError if Kafka refuses a courier, or a fault ends one."""
    with ExitStack() as stack:
        following = [courier for courier in couriers if courier.follows_actions]
        if topic.control and following:
            client = topic.client | {"group.id": f"{topic.group}.alerts.control"}
            without = "mutes and acknowledgements hold nothing back"
            follower = stack.enter_context(ControlFollower(topic.control, client, without))
            follower.settled.wait(TIMEOUT)
            for courier in following:
                courier.outbox.follow(follower.board)
        _carry(couriers, topic, stop)


def _carry(couriers: Sequence[Courier], topic: AlertsTopic, stop: Event) -> None:
    threads = [
        Thread(target=courier.run, args=(topic, stop), name=courier.name, daemon=True)
        for courier in couriers
    ]
    for thread in threads:
        thread.start()
    crashed: list[str] = []
    while not crashed and not stop.wait(POLL_SECONDS):
        crashed = [each.name for each in threads if not each.is_alive() and not stop.is_set()]
    stop.set()
    deadline = time.monotonic() + STOP_WITHIN
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    if refusals := dict.fromkeys(str(each.refusal) for each in couriers if each.refusal):
        raise RunError("; also ".join(refusals))
    if crashed:
        raise RunError(f"delivery to {crashed[0]} failed; its alerts wait in the topic")
