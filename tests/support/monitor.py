"""Real `tickwatch run` processes on a topic of their own."""

import fnmatch
import json
import signal
import subprocess
import threading
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from confluent_kafka.admin import AdminClient
from prometheus_client.parser import text_string_to_metric_families

from tickwatch.config.loading import load_settings
from tickwatch.sinks.metrics import Metrics
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.kafka.worker import run_worker
from tickwatch.stream.replay import replay

from .kafka import unique
from .services import TICKWATCH, eventually, free_port


def _get(port, route):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/{route}", timeout=60) as reply:
            return reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.read().decode()
    except OSError:
        return ""


def scrape(port, name, **labels):
    """The sum of a metric's series with these labels; 0 if nothing answers."""
    return sum(
        sample.value
        for family in text_string_to_metric_families(_get(port, "metrics"))
        for sample in family.samples
        if sample.name == f"tickwatch_{name}" and labels.items() <= sample.labels.items()
    )


def comparable(alerts):
    """Alerts in an order of their own, without those that the wall clock raises."""
    silences = {
        each["incident"] for each in alerts if each["kind"] == "stale" and each["symbol"] == "*"
    }
    kept = [each for each in alerts if each["incident"] not in silences]
    return sorted(kept, key=lambda each: (each["id"], each["summary"]))


def without_source(alerts):
    return comparable([each | {"source": None} for each in alerts])


def replayed(tape, settings):
    return without_source(json.loads(each.to_json()) for each in replay([tape], settings))


class Monitor:
    """One `tickwatch run`."""

    def __init__(self, command, log, port):
        self._log, self.port = log, port
        with log.open("w") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output)

    @property
    def log(self):
        return self._log.read_text()

    def metric(self, name, **labels):
        assert self.process.poll() is None, self.log
        return scrape(self.port, name, **labels)

    def readiness(self):
        """What /readyz says; empty if nothing answers."""
        assert self.process.poll() is None, self.log
        return _get(self.port, "readyz")

    def partitions(self, topic):
        lines = _get(self.port, "metrics").splitlines()
        return sum(
            each.startswith("tickwatch_ticks_total{") and f'"{topic}"' in each for each in lines
        )

    def wait_until_ready(self):
        eventually(lambda: self.metric("ready"), "the monitor to be ready", 300)
        return self

    def stop(self):
        self.process.terminate()
        assert self.process.wait(90) == 0, self.log
        assert "Traceback" not in self.log, self.log

    def kill(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()


class Deployment:
    """A topic, a group and its monitors, which end with the `with` block.

    `settings` has dotted keys. Pass the `topic` of another deployment to share its input.
    A `topic` that ends in a star is a pattern; then `partitions` is the number of shards.
    """

    def __init__(self, cluster, folder, partitions=1, settings=None, topic=None):
        self.cluster, self.group, self.monitors = cluster, unique("group"), []
        self.topic = topic or cluster.topic("ticks", partitions)
        self.alerts_topic, self.dead_letters = f"{self.group}.alerts", f"{self.group}.dead-letters"
        self.state_topic = f"{self.group}.{self.topic}.state"
        self._folder = folder
        self._chosen = {"kafka.session_timeout": 6} | (settings or {})
        self.routed = self.topic.endswith("*") or self._chosen.get("kafka.route")
        self.sharded = f"{self.group}.routed" if self.routed else self.topic
        if self.routed:
            self.state_topic = f"{self.sharded}.state"
            self._chosen = {"kafka.shards": partitions} | self._chosen

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for monitor in self.monitors:
            monitor.kill()

    @property
    def overrides(self):
        names = {"group": self.group, "alerts_topic": self.alerts_topic}
        names["broker"] = self.cluster.address
        read = {"inputs": [self.topic]} if self.routed else {"kafka.topic": self.topic}
        return read | {f"kafka.{key}": value for key, value in names.items()} | self._chosen

    @property
    def settings(self):
        """What the monitors use, for a replay to compare with."""
        return load_settings(None, self.overrides)

    def start(self, *flags, settings=None, port=None):
        name, port = self._folder / f"{self.group}-{len(self.monitors)}", port or free_port()
        chosen = self._chosen | (settings or {})
        config = name.with_suffix(".toml")
        config.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in chosen.items()))
        broker = chosen.get("kafka.broker", self.cluster.address)
        command = [TICKWATCH, "run", "--broker", broker, "--topic", self.topic]
        command += ["--group", self.group, "--alerts-topic", self.alerts_topic]
        command += ["--metrics-port", str(port), "--config", config, *flags]
        self.monitors.append(Monitor(command, name.with_suffix(".log"), port))
        return self.monitors[-1]

    @contextmanager
    def running(self, history=None, **changes):
        """A worker in this process, which starts sooner. Gives its metrics once it is ready."""
        settings, stop = load_settings(None, self.overrides | changes), threading.Event()
        metrics = Metrics(settings.metrics)
        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(run_worker, settings, stop, metrics, history)
            try:
                eventually(lambda: result.done() or metrics.not_ready is None, "readiness", 300)
                if not result.done():
                    yield metrics
            finally:
                stop.set()
                result.result()

    def consume(self, history=None, **changes):
        with self.running(history, **changes):
            self.wait()

    def publish(self, ticks, partition=-1):
        keys = [ticks.symbol.names[code] for code in ticks.symbol.codes.tolist()]
        self.cluster.produce(self.topic, zip(keys, encode_ticks(ticks), strict=True), partition)

    def wait(self):
        """Until every tick published is committed."""
        admin = AdminClient(self.cluster.client)
        for topic in fnmatch.filter(admin.list_topics(timeout=60).topics, self.topic):
            self.cluster.wait_until_consumed(self.group, topic, 300)
        if self.routed:
            self.cluster.wait_until_consumed(self.sharded, self.sharded, 300)

    def alerts(self):
        """The committed alert records, as dictionaries."""
        return [json.loads(each.value()) for each in self.cluster.read(self.alerts_topic)]


def _toml(value):
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)} = {_toml(each)}" for key, each in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)
