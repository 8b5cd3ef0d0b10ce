"""Real `tickwatch run` processes on a topic of their own."""

import json
import signal
import subprocess
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tickwatch.config.loading import load_settings
from tickwatch.stream.decoding.encoding import encode_ticks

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

    def partitions(self):
        return _get(self.port, "metrics").count("\ntickwatch_ticks_total{")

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
    """

    def __init__(self, cluster, folder, partitions=1, settings=None, topic=None):
        self.cluster, self.group, self.monitors = cluster, unique("group"), []
        self.topic = topic or cluster.topic("ticks", partitions)
        self.alerts_topic, self.dead_letters = f"{self.group}.alerts", f"{self.group}.dead-letters"
        self.state_topic = f"{self.group}.{self.topic}.state"
        self._folder = folder
        self._chosen = {"kafka.session_timeout": 6} | (settings or {})

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for monitor in self.monitors:
            monitor.kill()

    @property
    def overrides(self):
        names = {"topic": self.topic, "group": self.group, "alerts_topic": self.alerts_topic}
        names["broker"] = self.cluster.address
        return self._chosen | {f"kafka.{key}": value for key, value in names.items()}

    @property
    def settings(self):
        """What the monitors use, for a replay to compare with."""
        return load_settings(None, self.overrides)

    def start(self, *flags, settings=None, port=None):
        name, port = self._folder / f"{self.group}-{len(self.monitors)}", port or free_port()
        chosen = self._chosen | (settings or {})
        config = name.with_suffix(".toml")
        config.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in chosen.items()))
        command = [TICKWATCH, "run", "--broker", self.cluster.address, "--topic", self.topic]
        command += ["--group", self.group, "--alerts-topic", self.alerts_topic]
        command += ["--metrics-port", str(port), "--config", config, *flags]
        self.monitors.append(Monitor(command, name.with_suffix(".log"), port))
        return self.monitors[-1]

    def publish(self, ticks, partition=-1):
        keys = [ticks.symbol.names[code] for code in ticks.symbol.codes.tolist()]
        self.cluster.produce(self.topic, zip(keys, encode_ticks(ticks), strict=True), partition)

    def wait(self):
        """Until every tick published is committed."""
        self.cluster.wait_until_consumed(self.group, self.topic, 300)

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
