"""What a new owner does with whatever it finds on the broker."""

import json
import threading
import time
import zlib
from concurrent.futures import Future
from contextlib import closing

import numpy as np
import pytest
from confluent_kafka import OFFSET_INVALID, Consumer, Producer, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, ListOffsetsResultInfo, NewPartitions

from support.kafka import unique
from support.services import eventually
from support.stages import BALLAST, Checksum, Rig, expected_alerts
from tickwatch.config.errors import InputError
from tickwatch.stream.state.parts import State
from tickwatch.stream.state.snapshots import Encoded


@pytest.fixture
def rig(kafka):
    return Rig(kafka)


class Crashing(Checksum):
    """Ends its worker in place of the snapshot on stopping, as kill -9 would."""

    def save(self):
        raise KeyboardInterrupt


def run_and_crash(rig):
    with pytest.raises(KeyboardInterrupt):
        rig.run(Crashing)


def snapshots(rig):
    """Each stored snapshot's chunks, by input offset."""
    found = {}
    for key, value in rig.state().items():
        if key.startswith(b"snapshot/"):
            found.setdefault(int(key.split(b"/")[1]), {})[key] = value
    return found


def delete_input_before(rig, offset):
    admin = AdminClient(rig.cluster.client)
    for request in admin.delete_records([TopicPartition(rig.topic, 0, offset)]).values():
        request.result(60)


def test_a_restart_carries_on_from_the_snapshot_alone(rig):
    rig.send(100)
    rig.run()
    delete_input_before(rig, 101)
    rig.send(50)
    worker = rig.run()
    rig.assert_exact()
    assert worker.metric("restores_total", snapshot="latest") == 1


def test_after_a_crash_the_rest_is_replayed_muted(rig):
    rig.send(100)
    rig.run()
    rig.send([b"bad", b"alert"])
    run_and_crash(rig)
    rig.send(50)
    worker = rig.run()
    rig.assert_exact()
    assert len(rig.cluster.read(rig.dead_letters)) == 1
    assert worker.metric("rejects_total", reason="json") == 0


def test_what_cannot_be_recomputed_is_recalled(rig):
    rig.send([b"roll", b"alert"])
    run_and_crash(rig)
    rig.send([b"alert"])
    rig.run()
    before, after = (int(summary.split()[1]) for summary in rig.alerts())
    assert after == zlib.crc32(b"alert", before)


def test_two_snapshots_are_kept_with_the_decisions_since_the_older(rig):
    for _ in range(4):
        rig.send([b"roll", b"alert"])
        rig.run()
    assert sorted(snapshots(rig)) == [6, 8]
    decided = sorted(int(key.split(b"/")[1]) for key in rig.state() if b"decision" in key)
    assert decided[-1] > 6
    assert decided[0] > 2


def test_a_running_worker_takes_snapshots_and_retires_old_ones(rig):
    with rig.worker(snapshot_interval=0.05):
        for end in (11, 22, 33):
            rig.send(10)
            eventually(lambda end=end: end in snapshots(rig), "a snapshot")
    assert len(snapshots(rig)) == 2


def flip_a_bit(chunks):
    key, value = list(chunks.items())[1]
    return {key: value[:100] + bytes([value[100] ^ 1]) + value[101:]}


def lose_a_chunk(chunks):
    *kept, last = chunks
    return dict.fromkeys([last]) | {key: chunks[key] for key in kept}


def come_from_a_newer_version(chunks):
    body = bytearray(b"".join(chunks.values())[:-4])
    body[8] += 1
    first, *rest = chunks
    return {first: bytes(body[:500_000])} | {
        rest[0]: bytes(body[500_000:1_000_000]),
        rest[1]: bytes(body[1_000_000:]) + zlib.crc32(body).to_bytes(4, "little"),
    }


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (flip_a_bit, "is corrupt"),
        (lose_a_chunk, "is half-written"),
        (come_from_a_newer_version, "written by a newer tickwatch"),
    ],
)
def test_an_unusable_snapshot_gives_way_to_the_one_before(rig, caplog, damage, complaint):
    for _ in range(2):
        rig.send(100)
        rig.run()
    rig.cluster.produce(rig.state_topic, damage(snapshots(rig)[202]).items(), 0)
    delete_input_before(rig, 101)
    rig.send(10)
    worker = rig.run()
    rig.assert_exact()
    assert complaint in caplog.text
    assert worker.metric("restores_total", snapshot="older") == 1


def test_with_no_usable_snapshot_the_state_is_rebuilt_from_the_input(rig):
    rig.send(100)
    rig.run()
    rig.cluster.produce(rig.state_topic, flip_a_bit(snapshots(rig)[101]).items(), 0)
    rig.send(10)
    worker = rig.run()
    rig.assert_exact()
    assert worker.metric("restores_total", snapshot="fresh") == 1


def test_a_deleted_state_topic_is_rebuilt_from_the_input(rig):
    for _ in range(3):
        rig.send(10)
        rig.run()
    admin = AdminClient(rig.cluster.client)
    admin.delete_topics([rig.state_topic])[rig.state_topic].result(60)
    eventually(lambda: not rig.cluster.partitions(rig.state_topic), "the topic to go")
    for outcome in ("fresh", "latest"):
        rig.send(10)
        assert rig.run().metric("restores_total", snapshot=outcome) == 1
    rig.assert_exact()


def test_an_open_transaction_does_not_hide_a_later_snapshot(rig):
    rig.send(10)
    rig.run()
    blocker = Producer(rig.cluster.client | {"transactional.id": unique("blocker")})
    blocker.init_transactions(60)
    with rig.worker() as worker:
        worker.wait_until_ready()
        blocker.begin_transaction()
        blocker.produce(rig.state_topic, b"open", b"other", 0)
        blocker.flush(60)
        rig.send(10)
        rig.wait()
    delete_input_before(rig, 22)
    rig.send(10)
    with rig.worker() as worker:
        eventually(lambda: "restoring" in (worker.metrics.not_ready or ""), "the restore to begin")
        time.sleep(1.5)  # time enough to go wrong, by starting from the first snapshot
        assert worker.metrics.not_ready.startswith("restoring")
        blocker.abort_transaction(60)
        rig.wait()
    rig.assert_exact()


def test_input_deleted_before_it_was_judged_is_reported(rig, caplog):
    rig.send(9)
    rig.run()
    rig.send(29)
    delete_input_before(rig, 25)
    worker = rig.run()
    assert rig.alerts() == expected_alerts(rig.sent[0][:10] + rig.sent[0][25:])
    (letter,) = rig.cluster.read(rig.dead_letters)
    assert dict(letter.headers())["reason"] == b"input_deleted"
    assert b"offsets 10 to 24" in letter.value()
    assert "offsets 10 to 24" in caplog.text
    assert worker.metric("lost_messages_total") == 15


def test_input_deleted_between_snapshot_and_commit_repeats_no_alert(rig, caplog):
    rig.send(9)
    rig.run()
    rig.send(9)
    run_and_crash(rig)
    delete_input_before(rig, 15)
    rig.send(9)
    rig.run()
    assert len(rig.alerts()) == 3
    assert "offsets 10 to 14 were judged" in caplog.text


def test_a_partition_added_while_running_is_taken_up(rig):
    rig.send(10)
    with rig.worker(client={"topic.metadata.refresh.interval.ms": 200}) as worker:
        worker.wait_until_ready()
        admin = AdminClient(rig.cluster.client)
        admin.create_partitions([NewPartitions(rig.topic, 2)])[rig.topic].result(60)
        eventually(lambda: rig.cluster.partitions(rig.topic) == 2, "the partition")
        rig.send(20, partition=1)
        rig.send(10)
        rig.wait()
    rig.assert_exact()
    assert rig.cluster.partitions(rig.state_topic) == 2


@pytest.mark.parametrize("offset", [5, 25])
def test_an_offset_moved_by_an_operator_is_obeyed(rig, caplog, offset):
    rig.send(9)
    rig.run()
    rig.send(19)
    with closing(Consumer(rig.cluster.client | {"group.id": rig.group})) as operator:
        operator.commit(offsets=[TopicPartition(rig.topic, 0, offset)], asynchronous=False)
    rig.run()
    values = rig.sent[0]
    after = (
        expected_alerts(values[5:])
        if offset == 5
        else expected_alerts(values[:10] + values[25:])[1:]
    )
    assert rig.alerts() == expected_alerts(values[:10]) + after
    assert f"moved to offset {offset}" in caplog.text


def test_expired_offsets_carry_on_from_the_snapshot(rig, caplog):
    rig.send(10)
    rig.run()
    admin = AdminClient(rig.cluster.client)
    admin.delete_consumer_groups([rig.group])[rig.group].result(60)
    rig.send(10)
    rig.run()
    rig.assert_exact()
    assert "no committed offset" in caplog.text


def test_a_topic_made_anew_is_read_from_its_start(rig):
    rig.send(9)
    rig.run()
    admin = AdminClient(rig.cluster.client)
    admin.delete_topics([rig.topic])[rig.topic].result(60)
    eventually(lambda: not rig.cluster.partitions(rig.topic), "the topic to go")
    rig.cluster.create(rig.topic)
    old = rig.sent.pop(0)
    rig.send(19)
    rig.run()
    assert rig.alerts() == expected_alerts(old) + expected_alerts(rig.sent[0])


def test_an_initial_state_is_stored_before_it_is_used(rig):
    initial = State({"ballast": BALLAST}, {"count": 1, "sum": zlib.crc32(b"past")})
    with rig.worker(initial=initial) as worker:
        worker.wait_until_ready()
        assert list(snapshots(rig)) == [0]
    rig.send(10)
    rig.run()
    assert rig.alerts() == expected_alerts([b"past", *rig.sent[0]])


def test_a_state_topic_without_compaction_is_refused(rig):
    rig.cluster.create(rig.state_topic)
    with pytest.raises(InputError, match=r"cleanup\.policy=compact"):
        rig.run()


def test_the_smallest_size_limit_that_is_accepted_takes_any_state(rig):
    """The limit is on whole batches, and this state neither compresses nor fills two chunks."""
    noise = {"noise": np.random.default_rng(0).integers(0, 256, 900_000, np.uint8)}

    class Noisy(Checksum):
        def take_decisions(self):
            return [State(noise, each.details) for each in super().take_decisions()]

        def save(self):
            return State(noise, super().save().details)

    config = {"cleanup.policy": "compact", "max.message.bytes": "534288"}
    rig.cluster.create(rig.state_topic, config=config)
    rig.send([b"roll"])
    rig.run(Noisy, client={"linger.ms": 100})
    assert sorted(key[:8] for key in rig.state()) == [b"decision"] * 2 + [b"snapshot"] * 2


def test_an_answer_cut_short_by_a_dying_broker_is_not_taken_for_an_offset(rig, monkeypatch):
    rig.send(10)
    rig.run()
    list_offsets, spoiled = AdminClient.list_offsets, set()

    def spoiled_at_first(self, wanted, **options):
        ((place, which),) = wanted.items()
        if (question := (place.topic, type(which))) in spoiled:
            return list_offsets(self, wanted, **options)
        spoiled.add(question)
        answer = Future()
        answer.set_result(ListOffsetsResultInfo(OFFSET_INVALID, -1, -1))
        return {place: answer}

    monkeypatch.setattr(AdminClient, "list_offsets", spoiled_at_first)
    rig.send(10)
    assert rig.run().metric("restores_total", snapshot="latest") == 1
    rig.assert_exact()


def test_more_replicas_than_brokers_are_refused_with_the_setting(rig):
    with pytest.raises(InputError, match=r"kafka\.replication"):
        rig.run(replication=2)


def test_input_deleted_ahead_of_a_running_worker_is_reported(rig):
    reading, go_on = threading.Event(), threading.Event()

    class Slow(Checksum):
        def process(self, messages):
            reading.set()
            go_on.wait(120)
            return super().process(messages)

    for _ in range(30):
        rig.send(9)
    no_prefetch = {"queued.min.messages": 1, "max.partition.fetch.bytes": 1}
    with rig.worker(Slow, client=no_prefetch, batch_size=1) as worker:
        assert reading.wait(60)
        delete_input_before(rig, 290)
        go_on.set()
        rig.wait()
    lost = int(worker.metric("lost_messages_total"))
    assert lost > 0
    assert rig.alerts() == expected_alerts(rig.sent[0][: 290 - lost] + rig.sent[0][290:])


def test_a_state_topic_laid_out_as_documented_is_read(rig):
    """Written without the product's own writer, so that the layout cannot drift unnoticed."""
    rig.send([b"before", b"roll", b"alert"])
    admin = AdminClient(rig.cluster.client)
    topic_id = str(admin.describe_topics(TopicCollection([rig.topic]))[rig.topic].result().topic_id)
    stage = {"count": 1, "sum": zlib.crc32(b"other")}
    details = {"offset": 1, "topic_id": topic_id, "since": 0, "stage": stage}
    chunks = list(Encoded(State({"ballast": BALLAST}, details)).chunks(700_000))
    (decision,) = Encoded(State({}, {"count": 2, "roll": "six"})).chunks(1000)
    rig.cluster.create(rig.state_topic, config={"cleanup.policy": "compact"})
    keys = [b"snapshot/1/ab12/0/2", b"snapshot/1/ab12/1/2", b"decision/2/cd34/0/1"]
    rig.cluster.produce(rig.state_topic, zip(keys, [*chunks, decision], strict=True))
    note = json.dumps({"tickwatch": 1, "topic_id": topic_id, "bookmark": 0})
    with closing(Consumer(rig.cluster.client | {"group.id": rig.group})) as last_owner:
        last_owner.commit(offsets=[TopicPartition(rig.topic, 0, 2, note)], asynchronous=False)
    rig.run()
    assert rig.alerts() == [f"3 {zlib.crc32(b'otherrollsixalert')}"]
