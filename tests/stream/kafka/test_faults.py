"""Monitors under random faults give the alerts of an undisturbed run: none missing, none twice.

Meanwhile a supervisor judges, mutes and retunes. The undisturbed run is a plain shard for each
partition, which takes those changes at the offsets that the monitors say they did.
"""

import os
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from support.kafka import Broker, unique
from support.monitor import Deployment, comparable
from support.services import eventually
from support.supervisor import act_until, applied_changes, judged, ticks_of
from tickwatch.config.kafka import KafkaSettings
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.kafka.broker.publisher import Publisher, paced
from tickwatch.stream.kafka.broker.topics import ensure_topic

PARTITIONS = 3
SETTINGS = {
    "budget": 500,  # keeps a transaction with alerts under way most of the time
    "kafka.session_timeout": 3,
    "kafka.snapshot_interval": 4,
    "watches.jump_lstm.parameters": {"first_training": 2000, "retrain_every": 60_000},
}


class Faults:
    """Each fault leaves at least one monitor running."""

    def __init__(self, broker, deployment, chance):
        self.broker, self.deployment, self.chance = broker, deployment, chance
        self.running = [deployment.start(), deployment.start()]

    def owner(self):
        """A monitor that is judging ticks at this moment."""
        for monitor in self.running:
            monitor.wait_until_ready()
        before = {monitor: monitor.metric("ticks_total") for monitor in self.running}
        busy = eventually(
            lambda: [each for each in self.running if each.metric("ticks_total") > before[each]],
            "a monitor to make progress",
        )
        time.sleep(self.chance.random())  # not a wait: it picks the moment of the fault
        return self.chance.choice(busy)

    def kill(self, victim=None):
        victim = victim or self.owner()
        victim.kill()
        self.running.remove(victim)
        self.running.append(self.deployment.start())

    def freeze(self):
        if len(self.running) == 1:
            self.running.append(self.deployment.start())
        victim = self.owner()
        others = [each for each in self.running if each is not victim]
        victim.process.send_signal(signal.SIGSTOP)

        def taken_over():
            return sum(each.partitions(self.deployment.sharded) for each in others) == PARTITIONS

        eventually(taken_over, "the frozen monitor's session to end")
        time.sleep(self.chance.random())
        victim.process.send_signal(signal.SIGCONT)

    def join_and_leave(self):
        leaver = self.owner()
        self.running.append(self.deployment.start().wait_until_ready())
        if len(self.running) > PARTITIONS or self.chance.random() < 0.7:
            leaver.stop()
            self.running.remove(leaver)

    def rebalance_during_restore(self):
        """An open transaction on the state topic keeps restores waiting while a monitor joins."""
        if len(self.running) == 1:
            self.running.append(self.deployment.start())
        victim = self.owner()
        fixed = {"transactional.id": unique("blocker"), "transaction.timeout.ms": 600_000}
        blocker = Producer(self.broker.client | fixed)
        blocker.init_transactions(60)
        blocker.begin_transaction()
        for partition in range(PARTITIONS):
            blocker.produce(self.deployment.state_topic, b"", b"blocker", partition)
        blocker.flush(60)
        victim.stop()
        self.running.remove(victim)
        eventually(
            lambda: any("restoring" in each.readiness() for each in self.running), "restores"
        )
        newcomer = self.deployment.start()
        self.running.append(newcomer)
        eventually(lambda: "restoring" in newcomer.readiness(), "the rebalance", 300)
        blocker.abort_transaction(60)

    def restart_broker(self):
        self.owner()
        self.broker.kill()
        self.broker.start()

    def kill_router(self):
        self.owner()
        inputs = f"{self.deployment.topic[:-1]}0"
        (router,) = eventually(
            lambda: [each for each in self.running if each.partitions(inputs)], "a router"
        )
        self.kill(router)

    def kill_group_coordinator(self):
        self._kill_leader_of("__consumer_offsets")

    def kill_transaction_coordinator(self):
        self._kill_leader_of("__transaction_state")

    def kill_input_leader(self):
        self._kill_leader_of(self.deployment.topic.replace("*", "0"))

    def kill_output_leader(self):
        deployment = self.deployment
        self._kill_leader_of(deployment.sharded if deployment.routed else deployment.alerts_topic)

    def kill_state_leader(self):
        self._kill_leader_of(self.deployment.state_topic)

    def _kill_leader_of(self, topic):
        """The monitors must get on with two brokers before the third comes back."""
        self.owner()
        leader = self.chance.choice(self.broker.layout(topic)).leader
        self.broker.kill(leader)
        self.owner()
        self.broker.start(leader)

        def in_sync():
            admin = AdminClient(self.broker.client)
            topics = admin.list_topics(timeout=60).topics.values()
            return all(len(each.isrs) == 3 for t in topics for each in t.partitions.values())

        eventually(in_sync, "three replicas of everything", 300)


ABRUPT = ["kill", "freeze", "restart_broker"]  # test_member.py has the others, on threads
KINDS = [*ABRUPT, "join_and_leave", "rebalance_during_restore"]
REPLICA_KINDS = [
    "kill_group_coordinator",
    "kill_transaction_coordinator",
    "kill_input_leader",
    "kill_output_leader",
    "kill_state_leader",
    "kill",
]
REPLICATED = {
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "min.insync.replicas": 2,
    "broker.session.timeout.ms": 9000,  # four brokers on a small machine miss heartbeats
}
# By default, live ticks that are close in time go in order of arrival, which no rerun repeats.
EXACT = {"kafka.exact_merge": True, "kafka.merge_wait": 600}
LONG = [pytest.mark.long, pytest.mark.timeout(3000)]


def publish_until(stop, broker, topics, seed):
    """With several topics, each tick goes to any of them."""
    market, chance = Market(24, seed=seed, quotes=True), np.random.default_rng(seed)
    publishers = [Publisher(KafkaSettings(broker=broker.address, topic=each)) for each in topics]
    for ticks in paced(market.ticks(faults=market.faults(after=300, every=20)), 60, stop):
        chosen = chance.integers(len(topics), size=len(ticks))
        for number, publisher in enumerate(publishers):
            publisher.send(ticks[chosen == number])
    for publisher in publishers:
        publisher.flush()
    return sum(publisher.sent for publisher in publishers)


@pytest.mark.parametrize(
    ("path", "kinds", "rounds"),
    [
        pytest.param("direct", ABRUPT, 1, id="quick"),
        pytest.param("direct", KINDS, 5, id="direct", marks=LONG),
        pytest.param("routed", KINDS, 2, id="routed", marks=LONG),
    ],
)
def test_random_faults_change_no_alert(tmp_path, path, kinds, rounds):
    with Broker(restartable=True) as broker:
        disturb(broker, tmp_path, path, kinds, rounds, SETTINGS)


@pytest.mark.parametrize("path", [pytest.param(each, marks=LONG) for each in ("direct", "routed")])
def test_losing_any_broker_of_three_changes_no_alert(tmp_path, path):
    settings = SETTINGS | {"kafka.replication": 3, "kafka.session_timeout": 6}
    with Broker(REPLICATED, restartable=True, brokers=3) as broker:
        disturb(broker, tmp_path, path, REPLICA_KINDS, 1, settings)


def disturb(broker, folder, path, kinds, rounds, settings):
    seed, routed = int(os.environ.get("TEST_FAULT_SEED", rounds)), path == "routed"
    chance, stop = random.Random(seed), threading.Event()
    kinds = (kinds + ["kill_router"] * routed) * rounds
    chance.shuffle(kinds)
    topic = unique("ticks")
    topics, admin = [f"{topic}0", f"{topic}1"] if routed else [topic], AdminClient(broker.client)
    for each in topics:
        ensure_topic(admin, each, PARTITIONS, replication=settings.get("kafka.replication"))
    topic += "*" * routed
    with (
        Deployment(broker, folder, PARTITIONS, settings | EXACT, topic) as disturbed,
        Deployment(broker, folder, PARTITIONS, settings, topic) as undisturbed,
        ThreadPoolExecutor(2) as pool,
    ):
        faults = Faults(broker, disturbed, chance)
        faults.running[0].wait_until_ready()
        publishing = pool.submit(publish_until, stop, broker, topics, seed)
        pause = len(kinds) / 2
        acting = pool.submit(act_until, stop, disturbed, random.Random(seed), pause)
        try:
            for kind in kinds:
                getattr(faults, kind)()
            faults.owner()
        finally:
            stop.set()
        sent, _ = publishing.result(), acting.result()
        if routed:
            undisturbed.start()
        else:
            disturbed.wait()
        changes = applied_changes(disturbed, PARTITIONS)
        for monitor in faults.running:
            monitor.stop()
        if routed:  # the last ticks still wait for later ones
            disturbed.start(settings={"kafka.merge_wait": 1})
            disturbed.wait()
            undisturbed.wait()

        alerts, expected, unsupervised = disturbed.alerts(), [], []
        for number in range(PARTITIONS):
            ticks = ticks_of(undisturbed, number)
            cuts = [(len(ticks_of(disturbed, number, at)), board) for at, board in changes[number]]
            expected += judged(ticks, cuts, disturbed.settings, PARTITIONS)
            unsupervised += judged(ticks, [], disturbed.settings, PARTITIONS)
        expected = comparable(expected)
        aborted = len(broker.read(disturbed.alerts_topic, "read_uncommitted")) - len(alerts)
        print(f"{len(kinds)} faults, {sent} ticks, {len(expected)} alerts, {aborted} aborted")
        print(f"{[len(each) for each in changes]} changes by the supervisor")
        assert len(expected) > 100
        assert expected != comparable(unsupervised)
        assert comparable(alerts) == expected
        assert len({(each["id"], each["source"]["partition"]) for each in alerts}) == len(alerts)
        assert any("replaying from" in monitor.log for monitor in disturbed.monitors)
