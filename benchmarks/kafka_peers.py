"""The programs that the Kafka benchmarks run beside tickwatch, each until it is killed.

    python benchmarks/kafka_peers.py NAME BROKER TOPIC GROUP

This file imports nothing of tickwatch, so that Quix Streams can have an environment of its own.
"""

import math
import sys
import tempfile
import time
from collections import defaultdict

import orjson
from confluent_kafka import Consumer, Producer, TopicPartition

GATHER_SECONDS = 0.003


def _consumer(broker, topic, group):
    consumer = Consumer(
        {
            "bootstrap.servers": broker,
            "group.id": group,
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "fetch.wait.max.ms": 100,
            "fetch.queue.backoff.ms": 10,
        }
    )
    consumer.subscribe([topic])
    return consumer


def bare(broker, topic, group):
    """Consume and parse. It commits ten times a second, only so that its progress shows."""
    consumer, due = _consumer(broker, topic, group), 0.0
    while True:
        for message in consumer.consume(1000, 0.05):
            orjson.loads(message.value())
        if time.monotonic() > due:
            due = time.monotonic() + 0.1
            if offsets := [p for p in consumer.position(consumer.assignment()) if p.offset > 0]:
                consumer.commit(offsets=offsets)


def relay(broker, topic, group):
    """Parse each tick, and pass on those with a negative price in a transaction."""
    consumer = _consumer(broker, topic, group)
    backoff = {"linger.ms": 0, "retry.backoff.ms": 5, "retry.backoff.max.ms": 50}
    producer = Producer({"bootstrap.servers": broker, "transactional.id": group} | backoff)
    producer.init_transactions()
    while True:
        messages = consumer.consume(1000, GATHER_SECONDS)
        if marked := [each for each in messages if orjson.loads(each.value())["price"] < 0]:
            producer.begin_transaction()
            for message in marked:
                alert = {
                    "kind": "invalid_price",
                    "status": "open",
                    "source": {"offset": message.offset()},
                }
                producer.produce(f"{group}.alerts", orjson.dumps(alert), message.key())
            offsets = [TopicPartition(messages[-1].topic(), 0, messages[-1].offset() + 1)]
            producer.send_offsets_to_transaction(offsets, consumer.consumer_group_metadata())
            producer.commit_transaction()


def reader(broker, topic, group):
    """Print the source offset of each committed alert of a negative price, and the time."""
    consumer = _consumer(broker, topic, group)
    while True:
        if (message := consumer.poll(0.1)) is not None:
            seen, alert = time.time(), orjson.loads(message.value())
            if (alert["kind"], alert["status"]) == ("invalid_price", "open"):
                print(alert["source"]["offset"], seen, flush=True)


def gatherer(broker, prefix, group):
    """Subscribe to every topic with this prefix, and print the topic of each message."""
    consumer = _consumer(broker, f"^{prefix}.*", group)
    while True:
        for message in consumer.consume(1000, 0.05):
            print(message.topic(), flush=True)


def _quix(broker, topic, group, is_strange, stateful):
    from quixstreams import Application

    with tempfile.TemporaryDirectory() as folder:
        application = Application(
            broker,
            consumer_group=group,
            auto_offset_reset="earliest",
            processing_guarantee="exactly-once",
            state_dir=folder,
            loglevel="WARNING",
        )
        ticks = application.dataframe(application.topic(topic))
        ticks.filter(is_strange, stateful=stateful).to_topic(application.topic(f"{group}.alerts"))
        application.run()


def quix_zscore(broker, topic, group):
    """One exponentially weighted z-score of returns for each symbol, in Quix's state store."""

    def is_strange(tick, state):
        last, variance = state.get("score", (tick["price"], 1e-8))
        change = math.log(tick["price"] / last)
        state.set("score", (tick["price"], 0.99 * variance + 0.01 * change**2))
        return change**2 > 36 * max(variance, 1e-8)

    _quix(broker, topic, group, is_strange, stateful=True)


def quix_river(broker, topic, group):
    """river's HalfSpaceTrees for each symbol, in memory: their state is not saved."""
    from river.anomaly import HalfSpaceTrees

    trees, prices = defaultdict(lambda: HalfSpaceTrees(seed=0)), {}

    def is_strange(tick):
        symbol, price = tick["symbol"], tick["price"]
        features = {
            "return": 0.5 + 0.5 * math.tanh(200 * math.log(price / prices.get(symbol, price)))
        }
        prices[symbol] = price
        score = trees[symbol].score_one(features)
        trees[symbol].learn_one(features)
        return score > 0.999

    _quix(broker, topic, group, is_strange, stateful=False)


if __name__ == "__main__":
    peers = {
        each.__name__: each for each in (bare, relay, reader, gatherer, quix_zscore, quix_river)
    }
    peers[sys.argv[1]](*sys.argv[2:])
