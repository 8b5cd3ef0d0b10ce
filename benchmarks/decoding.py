"""CPU time to turn a batch of Kafka records into columns, beside `orjson.loads` alone."""

import argparse
import time
from collections.abc import Callable

import numpy as np
import orjson
from confluent_kafka import Message
from feed_messages import FEEDS, Wording

from tickwatch.config.loading import load_settings
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.decoding.decoder import Decoder
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.ticks import Origin, Ticks

Batch = list[Message]
ORIGIN = Origin({"topic": "ticks", "partition": 0}, "offset")


def own_messages(count: int, symbols: int) -> list[bytes]:
    random = np.random.default_rng(0)
    names = [f"S{number:05}" for number in random.integers(symbols, size=count)]
    times = (1_710_408_600_000 + np.arange(count)) * 1_000_000
    prices = random.uniform(10, 500, count).round(2)
    return encode_ticks(Ticks.of(names, times, price=prices, size=100))


def feed_messages(feed: str, count: int) -> list[bytes]:
    return Wording(feed)(Market(500).tape(count=count))


def loads_alone(batch: Batch) -> None:
    for message in batch:
        orjson.loads(message.value())


def nanoseconds_each(work: Callable[[Batch], object], batches: list[Batch]) -> float:
    start = time.process_time_ns()
    for batch in batches:
        work(batch)
    return (time.process_time_ns() - start) / sum(map(len, batches))


def compare(values: list[bytes], size: int, rounds: int) -> tuple[float, float]:
    """The best of some rounds, in which the two take turns."""
    # Copied, since orjson leaves room behind each value and a consumer does not.
    records = [Message(value=bytes(memoryview(value)), offset=n) for n, value in enumerate(values)]
    batches = [records[start : start + size] for start in range(0, len(records), size)]
    decoder = Decoder(load_settings())
    assert sum(len(decoder.decode(batch, ORIGIN).ticks) for batch in batches) == len(values)
    ways = (lambda batch: decoder.decode(batch, ORIGIN), loads_alone)
    ours, theirs = np.min(
        [[nanoseconds_each(way, batches) for way in ways] for _ in range(rounds)], 0
    )
    return ours, theirs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=300_000)
    parser.add_argument("--batch", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    cases = {
        "tickwatch format, 500 symbols": own_messages(options.messages, 500),
        "tickwatch format, 50,000 symbols": own_messages(options.messages, 50_000),
        **{f"{feed} trades": feed_messages(feed, options.messages) for feed in FEEDS},
    }
    print("| Messages | To columns, ns | orjson.loads alone, ns | Ratio |\n|---|---|---|---|")
    for name, values in cases.items():
        ours, theirs = compare(values, options.batch, options.rounds)
        print(f"| {name} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
