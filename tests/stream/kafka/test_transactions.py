import signal
import time
from contextlib import closing

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from support.kafka import Broker
from support.services import eventually
from tickwatch.config.kafka import KafkaSettings
from tickwatch.stream.kafka.stage import Record
from tickwatch.stream.kafka.transactions import Transactions


def test_a_record_that_was_stored_but_not_acknowledged_survives_an_abort(monkeypatch):
    patient = {"broker.session.timeout.ms": 60_000}
    with Broker(patient, restartable=True, brokers=2) as broker:
        ticks = broker.topic()
        client = {"request.timeout.ms": 100, "retry.backoff.ms": 1000, "retry.backoff.max.ms": 1000}
        kafka = KafkaSettings(broker=broker.address, session_timeout=60, client=client)
        transactions = Transactions(kafka)
        transactions.start(60)
        leader = broker.layout("__transaction_state")[0].leader
        admin, follower = AdminClient(broker.client), broker.nodes[3 - leader].process
        wanted = NewTopic("alerts", 1, replica_assignment=[[leader, 3 - leader]])
        admin.create_topics([wanted])["alerts"].result(60)
        with closing(Consumer(broker.client | {"group.id": kafka.group})) as consumer:
            membership = consumer.consumer_group_metadata()

        def commit(value):
            records, offsets = [Record("alerts", None, value)], [TopicPartition(ticks, 0, 0)]
            return transactions.commit(records, offsets, membership)

        def rebalance_meanwhile(*_):
            eventually(lambda: b"second" in segment.read_bytes(), "the leader to store it")
            time.sleep(0.4)  # for the leader to give up on its follower, and the retry to be queued
            follower.send_signal(signal.SIGCONT)
            raise KafkaException(KafkaError(KafkaError.REBALANCE_IN_PROGRESS))

        eventually(lambda: commit(b"first") == "committed", "the coordinators")
        eventually(lambda: broker.read("alerts"), "the first transaction's end")
        (segment,) = broker.nodes[leader].folder.glob("data/alerts-0/*.log")
        follower.send_signal(signal.SIGSTOP)
        with monkeypatch.context() as patch:
            patch.setattr(Transactions, "_send_offsets", rebalance_meanwhile)
            assert commit(b"second") == "aborted"
        assert [commit(b"second"), commit(b"third")] == ["committed"] * 2
        eventually(lambda: broker.read("alerts")[-1].value() == b"third", "the last one's end")
        assert [each.value() for each in broker.read("alerts")] == [b"first", b"second", b"third"]
