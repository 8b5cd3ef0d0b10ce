"""`tickwatch replay` of a Parquet file, beside the same ticks judged from memory on one thread.

    python benchmarks/replay.py [--file TICKS.csv.gz]

The replay is timed from start to exit. The rate in memory leaves out what a command does once:
its imports, loading the kernels, and the trainer's import of torch. The records must agree.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyarrow as pa
from pyarrow import parquet

from tickwatch.config.loading import load_settings
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.files.reading import read_ticks
from tickwatch.stream.replay import replay

TICKWATCH = Path(sys.executable).with_name("tickwatch")


def write_parquet(batches, path):
    def table(ticks):
        symbol = pa.array(list(ticks.symbol.names)).take(ticks.symbol.codes)
        stamps = pa.array(ticks.time, pa.timestamp("ns", "UTC"))
        return pa.table({"symbol": symbol, "ts": stamps, "price": ticks.price, "size": ticks.size})

    parquet.write_table(pa.concat_tables(map(table, batches)), path)


def timed(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def compare(name, path, repeats):
    settings = load_settings()
    batches, memory, command = list(read_ticks([path], settings)), [], []
    for _ in range(repeats):
        expected, seconds = timed(lambda: [each.to_json() for each in replay(batches, settings)])
        memory.append(seconds)
        run = [TICKWATCH, "replay", path]
        done, seconds = timed(lambda run=run: subprocess.run(run, check=True, capture_output=True))
        command.append(seconds)
        if done.stdout.splitlines() != expected:
            raise SystemExit(f"the replay of {name} gave other records")
    count = sum(map(len, batches))
    from_memory, from_file = (count / statistics.median(each) for each in (memory, command))
    rates = f"{from_memory:,.0f} | {from_file:,.0f} | {from_file / from_memory:.2f}"
    print(f"| {name} | {count:,} | {rates} | {os.getloadavg()[0]:.1f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--symbols", type=int, nargs="*", default=[1, 500])
    parser.add_argument("--ticks", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--file", type=Path, help="trades of your own, which are saved as Parquet")
    options = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each replay might compile its imports
    list(replay([Market(1).tape(count=450_000)], load_settings()))  # loads the kernels, and torch
    print("| Ticks of | Ticks | In memory, ticks/s | Replay, ticks/s | Ratio | Load |")
    print("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ticks.parquet")
        for symbols in options.symbols:
            write_parquet([Market(symbols).tape(count=options.ticks)], path)
            compare(f"{symbols:,} simulated symbol(s)", path, options.repeats)
        if options.file:
            write_parquet(read_ticks([options.file], load_settings()), path)
            compare(options.file.name, path, options.repeats)


if __name__ == "__main__":
    main()
