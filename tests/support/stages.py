"""A stage whose every alert depends on every message before it, and a worker to run it.

One message missed, repeated or out of order changes all later alerts, which a shard's might hide.
"""

import threading
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tickwatch.config.kafka import KafkaSettings
from tickwatch.config.metrics import MetricsSettings
from tickwatch.sinks.alert import Alert
from tickwatch.sinks.metrics import Metrics
from tickwatch.stream.kafka.broker.clients import connect
from tickwatch.stream.kafka.stage import Output, Source
from tickwatch.stream.kafka.worker import run_sources
from tickwatch.stream.state.parts import State
from tickwatch.stream.ticks import Reject

from .kafka import unique
from .services import eventually

BALLAST = np.arange(150_000)  # makes a snapshot of three chunks


def _alert(partition, summary):
    blank = dict.fromkeys(["id", "incident", "ts", "started"], "")
    return Alert(
        **blank,
        status="open",
        symbol=f"P{partition}",
        kind="price_jump",
        severity="warning",
        observed=None,
        expected=None,
        strength=1.0,
        p_value=None,
        detectors=(),
        summary=summary,
    )


class Checksum:
    """Alerts on b"alert", refuses b"bad...", raises on b"poison", and rolls a die on b"roll"."""

    def __init__(self, partition):
        self.partition, self.count, self.sum = partition, 0, 0
        self.rolled, self.recalled = [], {}

    def process(self, messages):
        alerts, rejects = [], []
        for message in messages:
            value = message.value() or b""
            self.count += 1
            self.sum = zlib.crc32(value, self.sum)
            if value == b"poison":
                raise ZeroDivisionError("poisoned")
            if value == b"roll":
                self.sum = zlib.crc32(self._roll(), self.sum)
            elif value == b"alert":
                alerts.append(_alert(self.partition, f"{self.count} {self.sum}"))
            elif value.startswith(b"bad"):
                rejects.append(Reject(message.offset(), "json", "it is bad"))
        return Output(alerts, rejects, ticks=len(messages) - len(rejects))

    def _roll(self):
        if self.count not in self.recalled:
            self.recalled[self.count] = unique("roll")
            self.rolled.append(State({}, {"count": self.count, "roll": self.recalled[self.count]}))
        return self.recalled[self.count].encode()

    def notice_silence(self, idle_nanoseconds):
        return Output()

    def take_decisions(self):
        taken, self.rolled = self.rolled, []
        return taken

    def recall(self, decisions):
        self.recalled = {each.details["count"]: each.details["roll"] for each in decisions}

    def save(self):
        return State({"ballast": BALLAST}, {"count": self.count, "sum": self.sum})

    def load(self, state):
        assert np.array_equal(state.arrays["ballast"], BALLAST)
        self.count, self.sum = state.details["count"], state.details["sum"]
        return []

    def status(self):
        return None


def expected_alerts(values):
    """The summaries that one partition with these values should give."""
    checksum, summaries = 0, []
    for count, value in enumerate(values, 1):
        checksum = zlib.crc32(value, checksum)
        if value == b"alert":
            summaries.append(f"{count} {checksum}")
    return summaries


class Worker:
    """The real runner on a thread, for the length of a `with` block."""

    def __init__(self, kafka, source):
        self.metrics, self._stop = Metrics(MetricsSettings()), threading.Event()
        self._pool = ThreadPoolExecutor(1)
        arguments = (kafka, connect(kafka), [source], self._stop, self.metrics)
        self.result = self._pool.submit(run_sources, *arguments)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        self.result.result()

    def metric(self, name, **labels):
        if self.result.done():
            self.result.result()
        return self.metrics.registry.get_sample_value(f"tickwatch_{name}", labels) or 0

    def wait_until_ready(self):
        eventually(lambda: self.metric("ready"), "the worker to be ready")


class Rig:
    """A topic, a group and what has been sent to each partition."""

    def __init__(self, cluster, partitions=1, **settings):
        self.cluster, self.topic = cluster, cluster.topic("ticks", partitions)
        self.group = unique("group")
        self.state_topic, self.dead_letters = f"{self.group}.state", f"{self.group}.dead-letters"
        self.settings = {
            "broker": cluster.address,
            "topic": self.topic,
            "group": self.group,
            "alerts_topic": f"{self.group}.alerts",
            "session_timeout": 6,
        } | settings
        self.sent = {}

    def worker(self, stage=Checksum, initial=None, **settings):
        kafka = KafkaSettings(**self.settings | settings)
        return Worker(kafka, Source(self.topic, self.state_topic, stage, initial=initial))

    def send(self, values, partition=0):
        """Some values, or that many plain ones and then an alert."""
        sent = self.sent.setdefault(partition, [])
        if isinstance(values, int):
            values = [*(b"%d" % (len(sent) + each) for each in range(values)), b"alert"]
        sent += values
        self.cluster.produce(self.topic, [(b"key", value) for value in values], partition)

    def wait(self):
        self.cluster.wait_until_consumed(self.group, self.topic)

    def run(self, *arguments, **settings):
        """Consume all there is, and stop in good order."""
        with self.worker(*arguments, **settings) as worker:
            worker.wait_until_ready()
            self.wait()
        return worker

    def alerts(self, partition=0):
        messages = self.cluster.read(self.settings["alerts_topic"])
        alerts = [Alert.from_json(message.value()) for message in messages]
        return [alert.summary for alert in alerts if alert.symbol == f"P{partition}"]

    def assert_exact(self):
        for partition, values in self.sent.items():
            assert self.alerts(partition) == expected_alerts(values)

    def state(self):
        """The live records of the state topic."""
        latest = {each.key(): each.value() for each in self.cluster.read(self.state_topic)}
        return {key: value for key, value in latest.items() if value is not None}
