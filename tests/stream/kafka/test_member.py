"""Commits, rebalances and fencing, on Apache Kafka."""

import threading
import time
from contextlib import ExitStack, closing

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from support.kafka import unique
from support.services import eventually
from support.stages import Checksum, Rig, Worker, expected_alerts
from tickwatch.config.errors import RunError
from tickwatch.config.kafka import KafkaSettings
from tickwatch.stream.kafka.broker.embedded import embedded_broker
from tickwatch.stream.kafka.member import Member
from tickwatch.stream.kafka.stage import Output, Record, Source
from tickwatch.stream.kafka.transactions import Transactions


def test_a_worker_joins_and_leaves_while_the_other_keeps_its_share(kafka):
    rig = Rig(kafka, partitions=4)

    def send_to_all():
        for partition in range(4):
            rig.send(200, partition)

    with rig.worker() as first:
        send_to_all()
        rig.wait()
        with rig.worker() as second:
            while second.metric("restores_total", snapshot="latest") < 2:
                send_to_all()
            assert first.metric("restores_total", snapshot="latest") == 0
        send_to_all()
        rig.wait()
    rig.assert_exact()


def test_a_rebalance_during_a_restore(kafka):
    rig = Rig(kafka, partitions=2)
    for partition in (0, 1):
        rig.send(10, partition)
    rig.run()
    loading, go_on = threading.Event(), threading.Event()

    class Slow(Checksum):
        def load(self, state):
            loading.set()
            go_on.wait(120)
            return super().load(state)

    for partition in (0, 1):
        rig.send(10, partition)
    with rig.worker(Slow):
        assert loading.wait(60)
        with rig.worker():
            eventually(lambda: kafka.lag(rig.group, rig.topic) == 11, "one partition to move")
            go_on.set()
            rig.wait()
    rig.assert_exact()


@pytest.mark.parametrize("checks_itself", [True, False])
def test_a_zombie_is_fenced(kafka, monkeypatch, checks_itself):
    """It is expelled either before it starts a transaction, or in the middle of one."""
    rig = Rig(kafka, session_timeout=2)
    stalled, wake = threading.Event(), threading.Event()
    commit, outcomes = Transactions.commit, []

    def stall():
        stalled.set()
        wake.wait(120)

    class Stalling(Checksum):
        def process(self, messages):
            if checks_itself and messages[-1].value() == b"alert" and not stalled.is_set():
                stall()
            return super().process(messages)

        def notice_silence(self, idle_nanoseconds):
            if stalled.is_set():
                stall()
            return Output()

    def stalling_commit(self, records, *rest):
        if checks_itself or not records or stalled.is_set():
            return commit(self, records, *rest)
        stall()
        outcomes.append(commit(self, records, *rest))
        return outcomes[-1]

    monkeypatch.setattr(Transactions, "commit", stalling_commit)
    with rig.worker(Stalling, client={"max.poll.interval.ms": 2000}) as zombie:
        zombie.wait_until_ready()
        rig.send(10)
        assert stalled.wait(60)
        with rig.worker():
            rig.wait()
            wake.set()
            if not checks_itself:
                assert eventually(lambda: outcomes, "the zombie's commit") == ["aborted"]
                assert len(kafka.read(rig.settings["alerts_topic"], "read_uncommitted")) <= 2
            rig.send(10)
            rig.wait()
        rig.send(10)
        rig.wait()  # the zombie has come back to life
    rig.assert_exact()


@pytest.mark.parametrize("really_commits", [True, False])
def test_a_commit_of_unknown_fate_is_settled_by_the_broker(kafka, monkeypatch, really_commits):
    rig, commit, doubted = Rig(kafka), Transactions.commit, []

    def doubtful_commit(self, records, *rest):
        if doubted or not records:
            return commit(self, records, *rest)
        doubted.append(really_commits and commit(self, records, *rest))
        return "unknown"

    monkeypatch.setattr(Transactions, "commit", doubtful_commit)
    with rig.worker():
        for _ in range(2):
            rig.send(10)
            rig.wait()
    assert doubted == [really_commits and "committed"]
    rig.assert_exact()


def test_a_slow_alerts_topic_holds_the_input_back_and_loses_nothing(kafka, monkeypatch):
    rig, commit = Rig(kafka, batch_size=100), Transactions.commit
    flowing, stages = threading.Event(), []

    def slow_commit(self, *arguments):
        return commit(self, *arguments) if flowing.wait(0.5) else "aborted"

    def stage(partition):
        stages.append(Checksum(partition))
        return stages[-1]

    monkeypatch.setattr(Transactions, "commit", slow_commit)
    rig.send(10)
    with rig.worker(stage) as worker:
        eventually(lambda: "take the output" in (worker.metrics.not_ready or ""), "back pressure")
        rig.send(20_000)
        eventually(lambda: stages[0].count > 12, "a trickle")
        assert stages[0].count < 1000
        flowing.set()
        rig.wait()
    assert len(stages) == 1
    rig.assert_exact()


def test_a_poison_message_is_found_dead_lettered_and_passed(kafka):
    rig = Rig(kafka)
    rig.send(1050)
    rig.send([b"poison"])
    rig.send(50)
    worker = rig.run()
    assert rig.alerts() == expected_alerts([each for each in rig.sent[0] if each != b"poison"])
    (letter,) = kafka.read(rig.dead_letters)
    headers = dict(letter.headers())
    assert (letter.value(), headers["reason"], headers["offset"]) == (b"poison", b"crash", b"1051")
    assert worker.metric("rejects_total", reason="crash") == 1


def test_a_dead_letter_keeps_the_message_and_cuts_a_huge_one(kafka):
    rig = Rig(kafka)
    rig.send([b"bad \xff", None, b"bad" + bytes(1_040_000)])
    rig.run()
    small, huge = kafka.read(rig.dead_letters)
    assert (small.key(), small.value()) == (b"key", b"bad \xff")
    assert {name: value.decode() for name, value in small.headers()} == {
        "reason": "json",
        "detail": "it is bad",
        "topic": rig.topic,
        "partition": "0",
        "offset": "0",
    }
    assert dict(huge.headers())["truncated"] == b"true"


def test_transactional_input_is_read_committed_and_leaves_no_lag(kafka):
    rig = Rig(kafka)
    producer = Producer(kafka.client | {"transactional.id": unique("feed")})
    producer.init_transactions(60)
    for finish in (producer.commit_transaction, producer.abort_transaction):
        producer.begin_transaction()
        producer.produce(rig.topic, b"alert")
        producer.flush(60)
        finish(60)
    rig.run()
    assert rig.alerts() == expected_alerts([b"alert"])


def test_silence_is_noticed_on_an_empty_partition_and_its_records_commit(kafka):
    rig, beats = Rig(kafka), kafka.topic("beats")

    class Beating(Checksum):
        def notice_silence(self, idle_nanoseconds):
            return Output(records=[Record(beats, None, b"%d" % idle_nanoseconds)])

    with rig.worker(Beating):
        eventually(lambda: len(kafka.read(beats)) >= 2, "two beats")
    first, second, *_ = (int(each.value()) for each in kafka.read(beats))
    assert second - first > 0.9e9


def test_an_alert_that_the_topic_can_never_take_stops_the_worker(kafka):
    rig = Rig(kafka, alerts_topic=kafka.topic("small", config={"max.message.bytes": "100"}))
    rig.send(10)
    with pytest.raises(RunError, match=r"too large.*small"), rig.worker() as worker:
        worker.result.exception(60)
    assert kafka.lag(rig.group, rig.topic) > 0


def test_nothing_is_committed_without_a_member_id(kafka, monkeypatch):
    """The broker would take it from anyone, so an expelled worker has to check for itself."""
    rig, commit, tries = Rig(kafka), Member.commit, []
    outsider = Consumer(kafka.client | {"group.id": rig.group})

    def commit_as_outsider(self):
        member, self.consumer = self.consumer, outsider
        commit(self)
        self.consumer = member
        tries.append(self.flight)

    rig.send(10)
    with closing(outsider), rig.worker() as worker:
        with monkeypatch.context() as patch:
            rig.wait()
            eventually(lambda: worker.metric("ticks_total", topic=rig.topic, partition="0"), "rest")
            patch.setattr(Member, "commit", commit_as_outsider)
            rig.send(10)
            eventually(lambda: tries, "a try")
            assert not any(tries)
            offsets = [TopicPartition(rig.dead_letters, 0, 0)]
            unchecked = Transactions(KafkaSettings(**rig.settings))
            assert unchecked.commit([], offsets, outsider.consumer_group_metadata()) == "committed"
        rig.wait()
    rig.assert_exact()


def test_a_hanging_client_is_replaced(kafka, monkeypatch):
    rig, release, hung = Rig(kafka, session_timeout=2), threading.Event(), []

    class Hanging(Producer):
        def send_offsets_to_transaction(self, offsets, *rest):
            if offsets[0].offset and not hung:
                hung.append(self)
                release.wait(120)
            return super().send_offsets_to_transaction(offsets, *rest)

    monkeypatch.setattr("tickwatch.stream.kafka.transactions.Producer", Hanging)
    rig.send(10)
    try:
        rig.run()
    finally:
        release.set()
    assert len(kafka.read(rig.settings["alerts_topic"], "read_uncommitted")) == 2
    eventually(rig.alerts, "the broker to abort what hung")
    rig.assert_exact()


def test_a_flood_of_bad_messages_is_dead_lettered_in_full(kafka):
    rig = Rig(kafka, session_timeout=30)
    rig.send([b"bad"] * 60_000 + [b"alert"])
    rig.run()
    offsets = [int(dict(each.headers())["offset"]) for each in kafka.read(rig.dead_letters)]
    assert offsets == list(range(60_000))
    rig.assert_exact()


def test_an_outage_is_not_taken_for_a_silent_feed():
    told = []

    class Listening(Checksum):
        def notice_silence(self, idle_nanoseconds):
            told.append(time.monotonic())
            return Output()

    with ExitStack() as worker_stack:
        with embedded_broker("ticks") as address:  # the one kind that is gone in an instant
            source = Source("ticks", "state", Listening)
            worker = worker_stack.enter_context(Worker(KafkaSettings(broker=address), source))
            eventually(lambda: told, "silence to be noticed")
        eventually(lambda: worker.metrics.not_ready == "broker unreachable", "the outage to show")
        noticed = len(told)
        time.sleep(2.5)  # two more surveys
        assert len(told) == noticed
