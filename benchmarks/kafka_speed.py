"""Ticks a second through Apache Kafka: tickwatch, a bare loop and Quix Streams; then latency.

    python benchmarks/kafka_speed.py [--quix PYTHON] [--symbols 1 500 50000] [--feeds Binance]

Each contender reads the same two-partition topic from its start. Its rate is taken from outside,
by the offsets that it commits, after the first fifth of the ticks (Quix Streams: after
50,000). One worker is pinned to one core with all its threads and its training process; two
workers share the machine with the broker. tickwatch has its default watches, and a short snapshot
interval so that snapshots fall within the run. On a busy machine, go by the CPU time.

Quix Streams pins an older confluent-kafka, so give it an environment of its own:

    python -m venv quix && quix/bin/pip install quixstreams river orjson
"""

import argparse
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import kafka_latency
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import AdminClient
from feed_messages import FEEDS, OWN
from kafka_rig import (
    Deployment,
    committed,
    cpu_seconds,
    family,
    filled_topic,
    megabytes,
    on_one_core,
    peer,
    start_broker,
    unique,
)

PARTITIONS = 2
QUIX_SECONDS = 9  # two of its checkpoints
QUIX_WARM_UP = 50_000  # ticks, by which it has built its trees
BARE = "bare loop (consume, orjson)"


class Speed(NamedTuple):
    ticks_per_second: float
    cpu_microseconds: float  # a tick, over the contender's threads and child processes
    broker_cores: float
    peak_megabytes: float  # of its largest process, training aside


def watch(broker, topic, group, process, first, last, seconds=120.0):
    """The speed between the first commit beyond offset `first` and the last one before `last`."""
    options = {"group.id": group, "isolation.level": "read_uncommitted"}
    places = [TopicPartition(topic, number) for number in range(PARTITIONS)]
    marks, done, deadline = [], 0, time.monotonic() + 300
    with closing(Consumer(broker.client | options)) as observer:
        while len(marks) < 2 or marks[-1][0] - marks[0][0] < seconds:
            if process.poll() is not None or time.monotonic() > deadline:
                raise SystemExit(f"{process.args} stopped or stalled")
            time.sleep(0.02)
            before, done = done, sum(max(each.offset, 0) for each in committed(observer, places))
            if done >= last:
                break
            if done > max(first, before):
                own, brokers = cpu_seconds(family(process.pid)), cpu_seconds([broker.process.pid])
                marks.append((time.monotonic(), done, own, brokers))
    if len(marks) < 2:
        raise SystemExit("the run was too short to time; raise --ticks")
    wall, ticks, own, brokers = (
        end - start for start, end in zip(marks[0], marks[-1], strict=True)
    )
    workers = [pid for pid in family(process.pid) if not is_trainer(pid)]
    peak = max(megabytes(pid, "VmHWM") for pid in workers)
    return Speed(ticks / wall, own / ticks * 1e6, brokers / wall, peak)


def is_trainer(pid):
    return b"training.process" in Path(f"/proc/{pid}/cmdline").read_bytes()


def time_tickwatch(broker, topic, count, workers, snapshot_interval):
    settings = {"kafka.snapshot_interval": snapshot_interval, "kafka.session_timeout": 15}
    with (
        tempfile.TemporaryDirectory() as folder,
        Deployment(broker, Path(folder), settings=settings, topic=topic) as deployment,
    ):
        if workers == 1:
            with on_one_core():
                monitor = deployment.start()
        else:
            monitor = deployment.start("--workers", str(workers), "--metrics-port", "0")
        speed = watch(broker, topic, deployment.group, monitor.process, count // 5, count)
        monitor.stop()
    delete(broker, deployment.state_topic)
    return speed


def time_peer(name, broker, topic, count, python=None):
    group = unique(name)
    with ExitStack() as stack:
        with on_one_core():
            process = stack.enter_context(
                peer(name, broker, topic, group, python or sys.executable)
            )
        if python:
            return watch(broker, topic, group, process, QUIX_WARM_UP, count, QUIX_SECONDS)
        return watch(broker, topic, group, process, count // 5, count)


def delete(broker, topic):
    admin = AdminClient(broker.client)
    admin.delete_topics([topic])[topic].result(60)


def measure(broker, symbols, count, repeats, quix=None, snapshot_interval=5.0, feed=OWN, workers=2):
    """The median Speed of each contender. Quix Streams, slow and steady, runs once."""
    topic = filled_topic(broker, symbols, count, PARTITIONS, feed)
    contenders = {
        BARE: partial(time_peer, "bare", broker, topic, count),
        "tickwatch, 1 worker": partial(time_tickwatch, broker, topic, count, 1, snapshot_interval),
    }
    if symbols > 1 and workers > 1:  # a symbol belongs to one worker
        several = partial(time_tickwatch, broker, topic, count, workers, snapshot_interval)
        contenders[f"tickwatch, {workers} workers"] = several
    contenders[BARE]()  # warms the broker's compiler and the page cache
    rounds = [{name: run() for name, run in contenders.items()} for _ in range(repeats)]
    speeds = {
        name: Speed(*map(statistics.median, zip(*(each[name] for each in rounds), strict=True)))
        for name in contenders
    }
    if quix:
        speeds["Quix Streams, a z-score"] = time_peer("quix_zscore", broker, topic, count, quix)
    if quix and symbols <= 1000:  # the trees take about a megabyte for each symbol
        speeds["Quix Streams, HalfSpaceTrees"] = time_peer("quix_river", broker, topic, count, quix)
    delete(broker, topic)
    return speeds


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--symbols", type=int, nargs="*", default=[1, 500, 50_000])
    parser.add_argument("--feeds", nargs="*", choices=FEEDS, default=["Binance"], help="of 500")
    parser.add_argument("--workers", type=int, default=2, help="beside the run with one")
    parser.add_argument("--ticks", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--snapshot-interval", type=float, default=5.0, metavar="SECONDS")
    parser.add_argument("--quix", metavar="PYTHON", help="an interpreter that has Quix Streams")
    parser.add_argument("--rates", type=int, nargs="*", default=[10_000, 50_000], help="of latency")
    parser.add_argument("--seconds", type=float, default=20.0, help="of each latency run")
    options = parser.parse_args(arguments)
    with start_broker() as broker:
        cases = [(OWN, each) for each in options.symbols] + [(each, 500) for each in options.feeds]
        if cases:
            print("| Messages | Symbols | Contender | Ticks/s | Of bare | CPU µs/tick ", end="")
            print("| Of bare, by CPU | Broker cores | Peak MB |\n|---|--:|---|" + "--:|" * 6)
        for feed, symbols in cases:
            speeds = measure(
                *(broker, symbols, options.ticks, options.repeats),
                quix=options.quix if feed == OWN else None,
                snapshot_interval=options.snapshot_interval,
                feed=feed,
                workers=options.workers,
            )
            bare = speeds[BARE]
            for name, (rate, cpu, cores, peak) in speeds.items():
                cells = f"{rate:,.0f} | {rate / bare.ticks_per_second:.2f} | {cpu:.2f}"
                cells += f" | {bare.cpu_microseconds / cpu:.2f} | {cores:.2f} | {peak:,.0f}"
                print(f"| {feed} | {symbols:,} | {name} | {cells} |", flush=True)
        if options.rates:
            kafka_latency.report(
                broker, options.rates, options.seconds, options.snapshot_interval, options.repeats
            )


if __name__ == "__main__":
    main()
