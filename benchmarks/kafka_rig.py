"""What the Kafka benchmarks share: a broker, topics of ticks, and programs to watch. Linux only."""

import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

from confluent_kafka import Producer
from feed_messages import OWN, Wording

from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.kafka.broker.clients import PRODUCER, send
from tickwatch.stream.kafka.stage import Record

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.kafka import Broker, committed, unique
from support.monitor import Deployment, scrape
from support.services import eventually

__all__ = ["Deployment", "committed", "eventually", "scrape", "unique"]


def start_broker():
    """Apache Kafka with Java's usual compiler, for a `with` block."""
    return Broker(java_options=())


def filled_topic(broker, symbols, count, partitions=1, feed=OWN):
    """A topic of simulated trades, in our JSON or a feed's, keyed by symbol and uncompressed."""
    topic, worded = broker.topic("ticks", partitions), Wording(feed)
    producer = Producer(broker.client | PRODUCER)
    for ticks in Market(symbols).ticks(count=count):
        for symbol, message in zip(ticks.symbol.tolist(), worded(ticks), strict=True):
            send(producer, Record(topic, symbol.encode(), message))
    if producer.flush(120):
        raise SystemExit("the broker did not take all the ticks")
    return topic


@contextmanager
def peer(name, broker, topic, group, python=sys.executable, **options):
    """A program of kafka_peers.py, running."""
    script = Path(__file__).with_name("kafka_peers.py")
    process = subprocess.Popen([python, script, name, broker.address, topic, group], **options)
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        process.kill()
        process.wait()


@contextmanager
def on_one_core():
    """Processes started within share one core, with all their threads and children."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def family(pid):
    """The process and its descendants."""
    found = [pid]
    for children in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            found += [each for child in children.read_text().split() for each in family(int(child))]
    return found


def cpu_seconds(pids):
    ticks = 0
    for pid in pids:
        with suppress(OSError):
            fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
            ticks += int(fields[11]) + int(fields[12])
    return ticks / os.sysconf("SC_CLK_TCK")


def megabytes(pid, field="VmRSS"):
    """Resident memory now, or with "VmHWM" at its peak."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6
