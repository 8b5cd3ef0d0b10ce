"""What routing by symbol costs, on Apache Kafka: rate, latency, and a start on many topics.

    python benchmarks/kafka_routing.py [rate] [latency] [start]

rate     One worker on one core, with the default watches and four shards, reads the same ticks from
         a keyed topic of four partitions, and from four topics with any keys. It is timed from
         joining its group until 98% are judged and committed. Its CPU time, training included,
         depends less on what else the machine is doing.
latency  As in kafka_latency.py. The relay reads four topics, and the router an idle fifth too.
start    From starting the process until a tick of each topic is judged and committed, beside a bare
         consumer that has read one of each.
"""

import argparse
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import kafka_latency
import numpy as np
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic
from kafka_rig import (
    Deployment,
    cpu_seconds,
    eventually,
    family,
    filled_topic,
    on_one_core,
    peer,
    start_broker,
    unique,
)

from tickwatch.config.kafka import KafkaSettings
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.kafka.broker.publisher import Publisher
from tickwatch.stream.ticks import Ticks

SYMBOLS, INPUTS = 500, 4
SETTINGS = {"kafka.session_timeout": 15, "metrics.symbol_limit": 0}  # keeps our scrapes cheap


def row(measure, contender, result, ratio=""):
    print(
        f"| {measure} | {contender} | {result} | {ratio} | {os.getloadavg()[0]:.1f} |", flush=True
    )


def scattered_topics(broker, count):
    """A pattern of topics, each with a random share of every symbol's trades."""
    name, plain, chance = unique("ticks"), {"compression.type": "none"}, np.random.default_rng(0)
    topics = [broker.create(f"{name}-{number}") for number in range(INPUTS)]
    publishers = [
        Publisher(KafkaSettings(broker=broker.address, topic=topic, client=plain))
        for topic in topics
    ]
    for ticks in Market(SYMBOLS).ticks(count=count):
        chosen = chance.integers(INPUTS, size=len(ticks))
        for number, publisher in enumerate(publishers):
            publisher.send(ticks[chosen == number])
    for publisher in publishers:
        publisher.flush()
    return f"{name}*"


def judged_at_least(monitor, count):
    """How many ticks, once they are so many."""
    deadline = time.monotonic() + 300
    while (judged := monitor.metric("ticks_total")) < count:
        if time.monotonic() > deadline:
            raise SystemExit(f"the monitor stalled:\n{monitor.log}")
        time.sleep(0.15)
    return judged


def ticks_per_second(broker, folder, topic, count):
    """By the clock, and by the worker's CPU time."""
    with Deployment(broker, folder, INPUTS, SETTINGS, topic) as deployment:
        with on_one_core():
            monitor = deployment.start()
        eventually(lambda: "watching" in monitor.log, "the monitor to start", 300)
        began, before = time.monotonic(), cpu_seconds(family(monitor.process.pid))
        judged = judged_at_least(monitor, 0.98 * count)
        seconds, used = time.monotonic() - began, cpu_seconds(family(monitor.process.pid)) - before
        monitor.stop()
    return judged / seconds, judged / used


def rate(broker, folder, options):
    count = options.ticks
    topics = filled_topic(broker, SYMBOLS, count, INPUTS), scattered_topics(broker, count)
    rounds = [
        [ticks_per_second(broker, folder, topic, count) for topic in topics]
        for _ in range(options.repeats)
    ]
    measures = "Ticks a second", "Ticks a second of CPU time"
    for measure, (direct, routed) in zip(measures, np.median(rounds, axis=0).T, strict=True):
        row(measure, "direct", f"{direct:,.0f}")
        row("", "routed", f"{routed:,.0f}", f"{routed / direct:.2f}")


def latency(broker, folder, options):
    tape = broker, *kafka_latency.marked_tape(options.rate, options.seconds), options.rate
    contenders = {
        "bare relay": partial(kafka_latency.of_relay, *tape, inputs=INPUTS),
        "direct": partial(kafka_latency.of_tickwatch, *tape),
        "routed": partial(kafka_latency.of_tickwatch, *tape, inputs=INPUTS),
    }
    measured = kafka_latency.in_turn(contenders, options.repeats)
    relayed = measured["bare relay"]
    measure = f"Median and p99 ms at {options.rate:,} a second"
    for name, times in measured.items():
        median, high = np.percentile(times, [50, 99])
        row(measure, name, f"{median:.0f}, {high:.0f}", f"{high / np.percentile(relayed, 99):.1f}")
        measure = ""


def start(broker, folder, options):
    name, admin, producer = unique("many"), AdminClient(broker.client), Producer(broker.client)
    topics = [f"{name}-{number}" for number in range(options.topics)]
    for request in admin.create_topics([NewTopic(topic, 1) for topic in topics]).values():
        request.result(120)
    ticks = Ticks.of(topics, np.full(len(topics), time.time_ns()), price=1.0)
    for topic, message in zip(topics, encode_ticks(ticks), strict=True):
        producer.produce(topic, message, "trades")
    if producer.flush(120):
        raise SystemExit("the broker did not take a tick for every topic")

    began, read = time.monotonic(), folder / "read"
    with read.open("w") as output, peer("gatherer", broker, name, unique("bare"), stdout=output):
        eventually(lambda: read.read_text().count("\n") >= len(topics), "the bare consumer")
        bare = time.monotonic() - began
    with Deployment(broker, folder, INPUTS, SETTINGS, f"{name}*") as deployment:
        began, monitor = time.monotonic(), deployment.start()
        judged_at_least(monitor, len(topics))
        seconds = time.monotonic() - began
        monitor.stop()
    row(f"Seconds to start on {len(topics):,} topics", "bare consumer", f"{bare:.1f}")
    row("", "routed", f"{seconds:.1f}")


def main():
    measures = {each.__name__: each for each in (rate, latency, start)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("measures", nargs="*", default=list(measures))
    parser.add_argument("--ticks", type=int, default=4_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rate", type=int, default=10_000, help="of the latency runs")
    parser.add_argument("--seconds", type=float, default=15.0, help="of each latency run")
    parser.add_argument("--topics", type=int, default=1000)
    options = parser.parse_args()
    if unknown := set(options.measures) - set(measures):
        parser.error(f"no such measure: {', '.join(unknown)}")
    print("| Measure | Contender | Result | Ratio | Load |\n|---|---|--:|--:|--:|")
    with start_broker() as broker, tempfile.TemporaryDirectory() as folder:
        for name in options.measures:
            measures[name](broker, Path(folder), options)


if __name__ == "__main__":
    main()
