"""From a tick's `produce` to a read_committed reader seeing its alert. kafka_speed.py runs this.

Among the trades of 500 symbols, 25 a second have a negative price, which tickwatch and a bare
transactional relay both answer. The clock starts after a prelude, in which the first training
imports torch. Later trainings, and snapshots, fall within the timed part.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import orjson
from confluent_kafka import Producer
from kafka_rig import Deployment, eventually, peer, unique

from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.decoding.encoding import encode_ticks

SYMBOLS = 500
SHARDS = 4  # on the routed path
PRELUDE = 150_000
ALERTS_PER_SECOND = 25


def marked_tape(rate, seconds):
    """Messages, and the offsets of those to be answered: the first ends the prelude."""
    tape = Market(SYMBOLS, rate=rate / SYMBOLS).tape(count=PRELUDE + int(rate * seconds))
    marked = np.arange(PRELUDE - 1, len(tape), rate // ALERTS_PER_SECOND)
    # A symbol whose incident is still open would raise no new alert, so each mark has its own.
    keys, values = [tape.symbol.names[code] for code in tape.symbol.codes], encode_ticks(tape)
    for offset in marked.tolist():
        keys[offset] = f"MARK{offset}"
        tick = {"symbol": keys[offset], "ts": int(tape.time[offset]), "price": -1.0}
        values[offset] = orjson.dumps(tick)
    return list(zip(keys, values, strict=True)), marked


def latencies(broker, topics, alerts_topic, messages, marked, rate):
    """Milliseconds for each marked tick after the prelude.

    The topics take the messages in turn. Their number must divide the distance between marks.
    """
    producer, count = Producer(broker.client | {"linger.ms": 0, "max.in.flight": 1}), len(topics)
    for topic in topics:
        producer.list_topics(topic, 60)

    def send(first, last):
        for index in range(first, last):
            producer.produce(topics[index % count], messages[index][1], messages[index][0])
        producer.poll(0)

    with (
        tempfile.NamedTemporaryFile("w") as output,
        peer("reader", broker, alerts_topic, unique("reader"), stdout=output),
    ):

        def seen():
            """By the number of the message. All marks are in one topic."""
            lines = map(str.split, Path(output.name).read_text().split("\n")[:-1])
            return {int(offset) * count + marked[0] % count: float(at) for offset, at in lines}

        for first in range(0, PRELUDE, 50_000):
            send(first, first + 50_000)
            producer.flush(60)
        eventually(lambda: marked[0] in seen(), "the prelude", 300)
        sent_at, done, began = np.zeros(len(messages)), PRELUDE, time.monotonic()
        while done < len(messages):
            time.sleep(0.001)
            due = min(PRELUDE + int((time.monotonic() - began) * rate), len(messages))
            sent_at[done:due] = time.time()
            send(done, due)
            done = due
        producer.flush(60)
        eventually(lambda: set(marked.tolist()) <= set(seen()), "every alert")
        times = seen()
    return np.array([times[index] - sent_at[index] for index in marked[1:]]) * 1000


def of_relay(broker, messages, marked, rate, inputs=1):
    name, group = unique("ticks"), unique("relay")
    topics = [broker.create(f"{name}-{number}") for number in range(inputs)]
    broker.create(f"{group}.alerts")
    with peer("relay", broker, f"^{name}-.*", group):
        return latencies(broker, topics, f"{group}.alerts", messages, marked, rate)


def of_tickwatch(broker, messages, marked, rate, snapshot_interval=5.0, inputs=1):
    """Several `inputs` have an idle one besides."""
    settings = {"kafka.snapshot_interval": snapshot_interval, "kafka.session_timeout": 15}
    name, routed = unique("ticks"), inputs > 1
    shards = SHARDS if routed else 1
    # Far more often than by default, so that even the slower run has trainings to get through.
    # Each shard counts its own ticks, and must have used its first weights within the prelude.
    settings["watches.jump_lstm.parameters.first_training"] = 25_000 // shards
    settings["watches.jump_lstm.parameters.retrain_every"] = 200_000 // shards
    topics = [broker.create(f"{name}-{number}") for number in range(inputs + routed)]
    with (
        tempfile.TemporaryDirectory() as folder,
        Deployment(
            broker, Path(folder), SHARDS, settings, f"{name}*" if routed else topics[0]
        ) as deployment,
    ):
        monitor = deployment.start().wait_until_ready()
        judged = latencies(broker, topics[:inputs], deployment.alerts_topic, messages, marked, rate)
        monitor.stop()
    return judged


def in_turn(contenders, rounds):
    """Each one's latencies over all rounds. The first round is dropped: Java compiles during it."""
    times = [[measure() for measure in contenders.values()] for _ in range(1 + rounds)]
    return dict(zip(contenders, np.concatenate(times[1:], axis=1), strict=True))


def report(broker, rates, seconds, snapshot_interval, rounds):
    print("\n| Ticks/s | Contender | Alerts | Median ms | p99 ms | Longest ms | p99 to relay's |")
    print("|--:|---|--:|--:|--:|--:|--:|")
    for rate in rates:
        tape = broker, *marked_tape(rate, seconds), rate
        contenders = {
            "bare relay": partial(of_relay, *tape),
            "tickwatch": partial(of_tickwatch, *tape, snapshot_interval),
        }
        measured = in_turn(contenders, rounds)
        for name, times in measured.items():
            median, high, longest = np.percentile(times, [50, 99, 100])
            ratio = high / np.percentile(measured["bare relay"], 99)
            cells = f"{len(times)} | {median:.0f} | {high:.0f} | {longest:.0f} | {ratio:.1f}"
            print(f"| {rate:,} | {name} | {cells} |", flush=True)
