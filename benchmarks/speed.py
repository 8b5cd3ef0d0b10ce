"""tickwatch's speed beside its peers: same ticks, same core, same run, medians of repeats.

    pip install -r benchmarks/requirements.txt
    python benchmarks/speed.py [--replay TICKS.csv.gz] [--kafka [FLAGS OF kafka_speed.py]]

tickwatch runs all its default watches and rules, from a cold shard, trains its LSTM, and makes
alert records. A peer gets ready-made returns, keeps a model per symbol, and only scores them.
With many symbols a peer is timed on the ticks of a few, which flatters it.
"""

import argparse
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from kafka_rig import on_one_core

from tickwatch.config.loading import load_settings
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.files.reading import read_ticks
from tickwatch.stream.shard.shard import Shard

TICKWATCH = Path(sys.executable).with_name("tickwatch")
BATCH = 10_000
PEER_SYMBOLS, PEER_WARM_UP, PEER_SECONDS = 4, 300, 1.0
TREES = "river HalfSpaceTrees"


def half_space_trees():
    from river import anomaly

    model = anomaly.HalfSpaceTrees(seed=0)

    def step(value):
        features = {"return": 0.5 + 0.5 * math.tanh(value / 4)}
        model.score_one(features)
        model.learn_one(features)

    return step


def change_finder():
    import changefinder

    return changefinder.ChangeFinder(r=0.005, order=1, smooth=5).update


def random_cut_forest():
    from krcf import RandomCutForest

    model = RandomCutForest({"dimensions": 1, "shingle_size": 4, "random_seed": 0})

    def step(value):
        model.score([value])
        model.update([value])

    return step


PEERS = {
    TREES: half_space_trees,
    "changefinder": change_finder,
    "Random Cut Forest (krcf)": random_cut_forest,
}


def returns_of(ticks):
    """Standardised returns of the busiest symbols."""
    series = []
    for code in np.argsort(-np.bincount(ticks.symbol.codes))[:PEER_SYMBOLS]:
        moves = np.diff(np.log(ticks.price[ticks.symbol.codes == code]))
        series.append(np.resize(moves / moves.std(), 200_000).tolist())
    return series


def time_peer(make, series):
    steps = [make() for _ in series]
    rows = zip(*series, strict=True)
    for number, row in enumerate(rows):
        if number == PEER_WARM_UP:
            began = time.perf_counter()
        for step, value in zip(steps, row, strict=True):
            step(value)
        if number > PEER_WARM_UP and time.perf_counter() - began > PEER_SECONDS:
            break
    return (number + 1 - PEER_WARM_UP) * len(steps) / (time.perf_counter() - began)


def time_shard(ticks):
    shard = Shard(load_settings())
    began = time.perf_counter()
    for start in range(0, len(ticks), BATCH):
        for alert in shard.process(ticks[start : start + BATCH]).alerts:
            alert.to_json()
    rate = len(ticks) / (time.perf_counter() - began)
    if failed := shard.status().failed_watches:
        raise SystemExit(f"not every watch ran: {failed}")
    return rate


def time_checkout(folder, symbols, count):
    """Another version's own `time_shard`, in a process of its own. The folder is `tickwatch`."""
    rates = f"[time_shard(Market({symbols}).tape(count=each)) for each in (450_000, {count})]"
    command = [sys.executable, "-c", f"from speed import *; print({rates}[-1])"]
    env = os.environ | {"PYTHONPATH": str(folder.resolve().parent)}
    return float(subprocess.check_output(command, cwd=folder / "benchmarks", env=env))


def medians(contenders, repeats):
    rounds = [{name: run() for name, run in contenders.items()} for _ in range(repeats)]
    return {name: statistics.median(each[name] for each in rounds) for name in contenders}


def in_memory(sizes, count, repeats, checkout):
    print("| Symbols | Contender | Ticks/s | Times the fastest peer |\n|--:|---|--:|--:|")
    time_shard(Market(1).tape(count=450_000))  # loads the kernels, and torch in the trainer
    for symbols in sizes:
        ticks = Market(symbols).tape(count=count)
        series = returns_of(ticks)
        contenders = {"tickwatch": lambda ticks=ticks: time_shard(ticks)}
        if checkout:
            contenders["the other version"] = partial(time_checkout, checkout, symbols, count)
        for name, make in PEERS.items():
            contenders[name] = lambda make=make, series=series: time_peer(make, series)
        rates = medians(contenders, repeats)
        fastest = max(rates[name] for name in PEERS)
        for name, rate in rates.items():
            print(f"| {symbols:,} | {name} | {rate:,.0f} | {rate / fastest:.1f} |", flush=True)


def seconds_of(*arguments):
    began = time.perf_counter()
    subprocess.run([TICKWATCH, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def whole_commands(path, repeats):
    """From start to exit: imports, reading the file, and importing torch to train."""
    batches = list(read_ticks([path], load_settings()))
    count, series = sum(map(len, batches)), returns_of(batches[len(batches) // 2])
    with tempfile.TemporaryDirectory() as folder:
        small = Path(folder, "small.csv")
        rows = (f"{1_767_600_000 + row},{100 + row % 3 / 100}\n" for row in range(1000))
        small.write_text("ts,price\n" + "".join(rows))
        seconds_of("replay", path)
        contenders = {
            "replay": lambda: seconds_of("replay", path),
            TREES: lambda: time_peer(half_space_trees, series),
            "small": lambda: seconds_of("replay", small),
            "help": lambda: seconds_of("--help"),
        }
        found = medians(contenders, repeats)
    rate = count / found["replay"]
    print(f"\nreplay of {count:,} ticks: {found['replay']:.2f} s, {rate:,.0f} ticks/s")
    print(f"{TREES} on its returns: {found[TREES]:,.0f} ticks/s; ratio {rate / found[TREES]:.1f}")
    print(f"replay of 1,000 ticks: {found['small']:.2f} s; --help: {found['help']:.2f} s\n")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--symbols", type=int, nargs="*", default=[1, 500, 50_000])
    parser.add_argument("--ticks", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--checkout", type=Path, help="of another version, to time as well")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="trades to time a replay on")
    parser.add_argument("--kafka", nargs=argparse.REMAINDER, help="also through Apache Kafka")
    options = parser.parse_args()
    with on_one_core():
        if options.symbols:
            in_memory(options.symbols, options.ticks, options.repeats, options.checkout)
        if options.replay:
            whole_commands(options.replay, options.repeats)
    if options.kafka is not None:
        import kafka_speed

        kafka_speed.main(options.kafka)


if __name__ == "__main__":
    main()
