"""Monitors under random faults give the alerts of an undisturbed run: none missing, none twice."""

import os
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from confluent_kafka import Producer

from support.kafka import Broker, unique
from support.monitor import Deployment, comparable
from support.services import eventually
from tickwatch.config.kafka import KafkaSettings
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.kafka.broker.publisher import Publisher, paced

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

    def kill(self):
        victim = self.owner()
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
            return sum(each.partitions() for each in others) == PARTITIONS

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
        self.broker.restart()


KINDS = ["kill", "freeze", "join_and_leave", "rebalance_during_restore", "restart_broker"]


def publish_until(stop, broker, topic, seed):
    market = Market(24, seed=seed, quotes=True)
    publisher = Publisher(KafkaSettings(broker=broker.address, topic=topic))
    for ticks in paced(market.ticks(faults=market.faults(after=300, every=20)), 60, stop):
        publisher.send(ticks)
    publisher.flush()
    return publisher.sent


@pytest.mark.parametrize(
    "rounds", [1, pytest.param(5, marks=[pytest.mark.long, pytest.mark.timeout(3000)])]
)
def test_random_faults_change_no_alert(tmp_path, rounds):
    seed = int(os.environ.get("TEST_FAULT_SEED", rounds))
    chance, stop = random.Random(seed), threading.Event()
    kinds = chance.sample(KINDS * rounds, len(KINDS) * rounds)
    with (
        Broker(restartable=True) as broker,
        Deployment(broker, tmp_path, PARTITIONS, SETTINGS) as disturbed,
        Deployment(broker, tmp_path, settings=SETTINGS, topic=disturbed.topic) as undisturbed,
        ThreadPoolExecutor(1) as pool,
    ):
        faults = Faults(broker, disturbed, chance)
        faults.running[0].wait_until_ready()
        publishing = pool.submit(publish_until, stop, broker, disturbed.topic, seed)
        try:
            for kind in kinds:
                getattr(faults, kind)()
            faults.owner()
        finally:
            stop.set()
        sent = publishing.result()
        undisturbed.start()
        disturbed.wait()
        for monitor in faults.running:
            monitor.stop()
        undisturbed.wait()

        alerts, expected = disturbed.alerts(), comparable(undisturbed.alerts())
        aborted = len(broker.read(disturbed.alerts_topic, "read_uncommitted")) - len(alerts)
        print(f"{len(kinds)} faults, {sent} ticks, {len(expected)} alerts, {aborted} aborted")
        assert len(expected) > 100
        assert comparable(alerts) == expected
        assert len({(each["id"], each["source"]["partition"]) for each in alerts}) == len(alerts)
        assert any("replaying from" in monitor.log for monitor in disturbed.monitors)
