"""Apache Kafka for tests and benchmarks: started here, or named by TEST_KAFKA_BROKER."""

import base64
import contextlib
import os
import shutil
import subprocess
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from .services import eventually, free_port, require_program

VERSION = "4.3.2"
POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>tickwatch</groupId><artifactId>test-broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>{artifact}</artifactId>
      <version>{version}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""
PROPERTIES = {
    "controller.listener.names": "CONTROLLER",
    "log.dirs": "data",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "log.cleaner.dedupe.buffer.size": 16 << 20,
    # Waits that suit a test and no real cluster.
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "log.cleaner.backoff.ms": 1000,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,
}
# Tests are over before the optimising compiler would pay for itself.
QUICK_START = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")


def jars(artifact="kafka_2.13"):
    """The folder of the broker's jars, or of "kafka-tools", which Maven fetches on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tickwatch-tests"
    folder = cache / f"{artifact.removesuffix('_2.13')}-{VERSION}"
    if not folder.exists():
        maven = require_program("mvn", "maven")
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            Path(work, "pom.xml").write_text(POM.format(artifact=artifact, version=VERSION))
            command = [maven, "-B", "-q", "dependency:copy-dependencies", "-DoutputDirectory=libs"]
            subprocess.run(command, cwd=work, check=True)
            with contextlib.suppress(OSError):  # another run got there first
                Path(work, "libs").rename(folder)
    return folder


def unique(name):
    """A topic or group name that no other test uses."""
    return f"{name}-{uuid.uuid4().hex[:8]}"


def committed(consumer, places):
    """The group's offsets. A broker that has just started is not yet its coordinator."""

    def answer():
        try:
            return [consumer.committed(places, 60)]
        except KafkaException as error:
            if error.args[0].code() != KafkaError.NOT_COORDINATOR:
                raise
            return None

    return eventually(answer, "the group's coordinator")[0]


class Cluster:
    """A running Kafka, and what tests do with it."""

    def __init__(self, address):
        self.address = address
        self.client = {
            "bootstrap.servers": address,
            "log_level": 2,
            "reconnect.backoff.max.ms": 500,
        }

    def topic(self, name="ticks", partitions=1, config=None):
        """Create a topic whose name starts with `name`, and return the whole name."""
        return self.create(unique(name), partitions, config)

    def create(self, topic, partitions=1, config=None, broker=None):
        """With a `broker`, that one alone holds it."""
        admin = AdminClient(self.client)
        placed = {"replica_assignment": [[broker]] * partitions} if broker else {}
        wanted = NewTopic(topic, partitions, config=config or {}, **placed)
        admin.create_topics([wanted])[topic].result(60)
        eventually(lambda: self.partitions(topic) == partitions, f"topic {topic}")
        return topic

    def partitions(self, topic):
        """How many the topic has; 0 if it does not exist."""
        return len(self.layout(topic))

    def layout(self, topic):
        """Each partition's leader and replicas."""
        admin = AdminClient(self.client)
        return list(admin.list_topics(topic, timeout=60).topics[topic].partitions.values())

    def produce(self, topic, messages, partition=-1):
        """Send (key, value) pairs, and wait until the broker has them."""
        failures = []
        producer = Producer(
            self.client
            | {
                "partitioner": "murmur2_random",
                "max.in.flight": 1,
                "queue.buffering.max.messages": 0,
                "message.max.bytes": 16 << 20,
                "delivery.report.only.error": True,
                "on_delivery": lambda error, _: failures.append(error),
            }
        )
        for key, value in messages:
            producer.produce(topic, value, key, partition)
        assert producer.flush(120) == 0
        assert not failures, failures[0]

    def read(self, topic, isolation="read_committed"):
        """Every message now visible in the topic, in order within each partition."""
        unfinished = set(range(self.partitions(topic)))
        options = {"isolation.level": isolation, "enable.partition.eof": True}
        found = []
        with self._consumer(unique("reader"), options) as consumer:
            places = [TopicPartition(topic, number) for number in unfinished]
            for place in places:
                place.offset = consumer.get_watermark_offsets(place, 60)[0]
            consumer.assign(places)
            while unfinished:
                for message in consumer.consume(10_000, 0.02):
                    if message.error() is None:
                        found.append(message)
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        unfinished.discard(message.partition())
        return found

    def ends(self, topic, isolation="read_uncommitted"):
        places = [TopicPartition(topic, number) for number in range(self.partitions(topic))]
        with self._consumer(unique("reader"), {"isolation.level": isolation}) as consumer:
            return [consumer.get_watermark_offsets(place, 60)[1] for place in places]

    def lag(self, group, topic, ends=None):
        """Offsets that the group has yet to commit, to reach the present ends or these."""
        ends = ends or self.ends(topic)
        places = [TopicPartition(topic, number) for number in range(len(ends))]
        with self._consumer(group, {"isolation.level": "read_uncommitted"}) as consumer:
            found = committed(consumer, places)
        return sum(max(ends[each.partition] - max(each.offset, 0), 0) for each in found)

    def wait_until_consumed(self, group, topic, seconds=180):
        """Until all that the topic holds now is committed."""
        ends = []

        def consumed():
            with contextlib.suppress(KafkaException):  # leaders and coordinators take a moment
                ends[:] = ends or self.ends(topic)
                return ends and self.lag(group, topic, ends) == 0

        eventually(consumed, f"{group} to commit all of {topic}", seconds)

    def _consumer(self, group, options):
        fixed = {"group.id": group, "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        return contextlib.closing(Consumer(self.client | fixed | options))


class Node:
    """One Kafka process, with its files in a folder."""

    def __init__(self, java, folder, cluster_id, properties):
        self._java, self.folder, self.process = java, folder, None
        folder.mkdir()
        lines = [f"{key}={value}\n" for key, value in properties.items()]
        (folder / "server.properties").write_text("".join(lines))
        storage = ["kafka.tools.StorageTool", "format", "-t", cluster_id, "-c", "server.properties"]
        subprocess.run(java + storage, cwd=folder, check=True, capture_output=True)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def start(self):
        with (self.folder / "log").open("w") as output:
            command = [*self._java, "kafka.Kafka", "server.properties"]
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=output, stderr=output)

        def started():
            assert self.process.poll() is None, self.log[-3000:]
            return "Kafka Server started" in self.log

        eventually(started, "Kafka to start", 240)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Broker(Cluster):
    """A cluster of our own, for the length of a `with` block.

    `listeners` maps further ports to their security protocols. Benchmarks pass `java_options=()`.
    A `restartable` one has its controller in a process apart, and may have several `brokers`,
    numbered from 1.
    """

    def __init__(
        self,
        properties=None,
        listeners=None,
        java_options=QUICK_START,
        restartable=False,
        brokers=1,
    ):
        ports, controller = [free_port() for _ in range(brokers)], f"127.0.0.1:{free_port()}"
        super().__init__(",".join(f"127.0.0.1:{port}" for port in ports))
        protocols = [f"{each}:{each}" for each in ("PLAINTEXT", *(listeners or {}).values())]
        common = PROPERTIES | {
            "controller.quorum.voters": f"{0 if restartable else 1}@{controller}",
            "listener.security.protocol.map": ",".join(["CONTROLLER:PLAINTEXT", *protocols]),
            **(properties or {}),
        }
        private, self._properties = f"CONTROLLER://{controller}", []
        if restartable:
            own = {"node.id": 0, "process.roles": "controller", "listeners": private}
            self._properties.append(common | own)
        for number, port in enumerate(ports, 1):
            served = {port: "PLAINTEXT"} | (listeners or {})
            public = ",".join(f"{protocol}://127.0.0.1:{each}" for each, protocol in served.items())
            own = {
                "node.id": number,
                "process.roles": "broker" if restartable else "broker,controller",
                "listeners": public if restartable else f"{public},{private}",
                "advertised.listeners": public,
            }
            self._properties.append(common | own)
        java = require_program("java", "default-jre-headless")
        self._java = [java, "-Xmx1g", *java_options, "-cp", f"{jars()}/*"]
        self.nodes = []

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="kafka-"))
        cluster_id = base64.urlsafe_b64encode(b"t" + os.urandom(15)).decode().rstrip("=")

        def formatted(properties):
            return Node(
                self._java, self.folder / str(properties["node.id"]), cluster_id, properties
            )

        try:
            with ThreadPoolExecutor() as pool:
                self.nodes = list(pool.map(formatted, self._properties))
                list(pool.map(Node.start, self.nodes))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.kill()
        shutil.rmtree(self.folder)

    @property
    def process(self):
        return self.nodes[-1].process

    def kill(self, number=1):
        """kill -9 a broker, and wait until the controller has noticed.

        A lone broker that comes back before it was missed can leave a transaction hanging.
        """
        controller = self.nodes[0]
        before = controller.log.count("Fencing broker")
        self.nodes[number].kill()
        eventually(lambda: controller.log.count("Fencing broker") > before, "the controller")

    def start(self, number=1):
        self.nodes[number].start()


@pytest.fixture(scope="session")
def kafka():
    """A cluster that all tests share: use `topic` and `unique` for names, and never stop it."""
    if address := os.environ.get("TEST_KAFKA_BROKER"):
        yield Cluster(address)
    else:
        with Broker() as broker:
            yield broker
