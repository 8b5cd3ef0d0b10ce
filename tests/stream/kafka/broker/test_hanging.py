"""Transactions that do not end."""

import re
import shlex
import subprocess

import pytest
from confluent_kafka import Producer

from support.kafka import Broker, jars, unique
from support.services import eventually, require_program
from support.stages import Rig
from tickwatch.stream.kafka.restoring import Restored


@pytest.fixture(autouse=True)
def _quick_looks(monkeypatch):
    monkeypatch.setattr("tickwatch.stream.kafka.broker.hanging.LOOK_EVERY", 0.1)
    monkeypatch.setattr("tickwatch.stream.kafka.background._last_warned", {})


def test_an_open_transaction_that_holds_the_alerts_back_is_reported(kafka, monkeypatch, caplog):
    monkeypatch.setattr("tickwatch.stream.kafka.broker.hanging.CLEANUP_SECONDS", -11.5)
    rig, blocker = Rig(kafka), Producer(kafka.client | {"transactional.id": unique("blocker")})
    alerts = rig.settings["alerts_topic"]
    blocker.init_transactions(60)
    with rig.worker() as worker:
        worker.wait_until_ready()
        blocker.begin_transaction()
        blocker.produce(alerts, b"")
        eventually(lambda: "hangs" in caplog.text, "the report")
        assert (worker.metric("hanging_transactions"), worker.metric("ready")) == (1, 0)
        assert f"abort --topic {alerts} --partition 0 --start-offset 0" in caplog.text
        blocker.abort_transaction(60)
        worker.wait_until_ready()


@pytest.fixture(scope="module")
def pair():
    """The transactions' coordinator is on broker 1, and the groups' on broker 2."""
    with Broker({"offsets.topic.num.partitions": 7}, restartable=True, brokers=2) as cluster:
        compacted = {"cleanup.policy": "compact"}
        cluster.create("__transaction_state", config=compacted, broker=1)
        cluster.create("__consumer_offsets", 7, compacted, broker=2)
        yield cluster


def hung(pair, monkeypatch):
    """A worker's last commit is accepted while its partitions have no leader; then it dies.

    A lone broker does the same to itself, in the moment when it stops or starts.
    """
    rig = Rig(pair, session_timeout=20)
    alerts = pair.create(rig.settings["alerts_topic"], broker=2)
    rig.send(10)
    rig.run()

    class Doomed(Producer):
        alerting = False

        def produce(self, topic, *rest, **options):
            self.alerting |= topic == alerts
            super().produce(topic, *rest, **options)

        def commit_transaction(self, timeout):
            if not self.alerting:
                return super().commit_transaction(timeout)
            pair.kill(2)
            super().commit_transaction(timeout)
            eventually(lambda: skipped() > before, "the markers to be skipped")
            pair.start(2)
            raise KeyboardInterrupt

    def skipped():
        return pair.nodes[1].log.count("likely deleted already and hence can be skipped")

    before = skipped()
    with monkeypatch.context() as patch:
        patch.setattr("tickwatch.stream.kafka.transactions.Producer", Doomed)
        rig.send(10)
        with pytest.raises(KeyboardInterrupt), rig.worker() as worker:
            worker.result.exception(120)
    assert pair.ends(alerts, "read_committed") < pair.ends(alerts)
    rig.send(10)
    return rig


@pytest.mark.long
def test_the_next_owner_ends_a_hanging_transaction_unaided(pair, monkeypatch, caplog):
    rig = hung(pair, monkeypatch)
    rig.run()
    assert "aborted it" in caplog.text
    rig.assert_exact()


@pytest.mark.long
def test_where_it_cannot_the_logged_remedy_works(pair, monkeypatch, caplog):
    """Release 0.1.0 did not note its transactional id beside the offsets."""
    note = Restored.commit_note
    monkeypatch.setattr(Restored, "commit_note", lambda self, writer: note(self, ""))
    monkeypatch.setattr("tickwatch.stream.kafka.background.REPEAT_AFTER", 1.0)
    rig = hung(pair, monkeypatch)
    java = [require_program("java", "default-jre-headless"), "-cp", f"{jars('kafka-tools')}/*"]

    def run(command):
        arguments = ["org.apache.kafka.tools.TransactionsCommand", *shlex.split(command)[1:]]
        return subprocess.check_output(java + arguments, text=True)

    with rig.worker(session_timeout=2) as worker:
        advice = eventually(
            lambda: [each for each in caplog.messages if "describe-producers" in each], "a remedy"
        )
        assert (worker.metric("hanging_transactions"), worker.metric("ready")) == (2, 0)
        abort_alerts, describe, abort_offsets = re.findall("`(.*?)`", advice[0])
        run(abort_alerts)
        starts = [row.split()[-1] for row in run(describe).splitlines()[1:]]
        run(abort_offsets.replace("OFFSET", min(filter(str.isdigit, starts), key=int)))
        rig.wait()
        worker.wait_until_ready()
    rig.assert_exact()
