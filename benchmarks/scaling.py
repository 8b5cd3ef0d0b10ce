"""How the time and memory of `tickwatch replay` grow with a file's length and with its symbols."""

import argparse
import gzip
import os
import subprocess
import sys
import tempfile
from pathlib import Path

# A child's peak memory starts from its parent's, so heavy work stays out of this process.
REPEAT = """
import sys, pyarrow as pa, pyarrow.compute as pc
from pyarrow import csv
tape = csv.read_csv(sys.argv[1], convert_options=csv.ConvertOptions(
    column_types={"condition": pa.string()}))
week, place = 7 * 86_400_000, tape.column_names.index("ts")
shift = ((pc.max(tape["ts"]).as_py() - pc.min(tape["ts"]).as_py()) // week + 1) * week
options = csv.WriteOptions(quoting_style="none")
with csv.CSVWriter(sys.stdout.buffer, tape.schema, write_options=options) as writer:
    for copy in range(int(sys.argv[2])):
        writer.write(tape.set_column(place, "ts", pc.add(tape["ts"], copy * shift)))
"""
MARKET = """
import sys, numpy as np
symbols, random = int(sys.argv[1]), np.random.default_rng(0)
cents = random.integers(2_000, 20_000, symbols)
print("symbol,ts,price,size")
for step in range(int(sys.argv[2])):
    cents += random.integers(-1, 2, symbols)
    start = 1_710_408_600_000 + step * 10_000
    sys.stdout.writelines(
        f"S{at},{start + at * 10_000 // symbols},{price / 100},100\\n"
        for at, price in enumerate(cents.tolist())
    )
"""
READ = """
import sys
from tickwatch.config.loading import load_settings
from tickwatch.stream.files.reading import read_ticks
for ticks in read_ticks([sys.argv[1]], load_settings()):
    pass
"""
PYARROW = """
import sys, pyarrow as pa
from pyarrow import csv
texts = csv.ConvertOptions(column_types={"condition": pa.string(), "price": pa.float64()})
for batch in csv.open_csv(sys.argv[1], csv.ReadOptions(use_threads=False), convert_options=texts):
    pass
"""
TICKS_A_SYMBOL = 20


def make(path: Path, script: str, *arguments: object) -> int:
    """Write a script's output as gzip, and count its rows."""
    command, rows = [sys.executable, "-c", script, *map(str, arguments)], -1
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as maker,
        gzip.open(path, "wb", 3) as out,
    ):
        assert maker.stdout
        while chunk := maker.stdout.read(1 << 20):
            out.write(chunk)
            rows += chunk.count(b"\n")
    if maker.returncode:
        sys.exit(f"could not make {path.name}")
    return rows


def measure(*arguments: object) -> tuple[float, float]:
    """CPU seconds and peak MB of a Python process, start-up included."""
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read().decode())
    megabyte = 1 << 20 if sys.platform == "darwin" else 1 << 10
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / megabyte


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder with the tape in it")
    parser.add_argument("--tape", default="ticks/spy.csv.gz", help="a CSV with `ts` in ms")
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument("--symbols", type=int, default=100_000)
    options = parser.parse_args()
    tape, few = options.data / options.tape, options.symbols // 10
    cases = {
        "The tape": (REPEAT, tape, 1),
        f"The tape {options.copies} times": (REPEAT, tape, options.copies),
        f"{few:,} symbols": (MARKET, few, TICKS_A_SYMBOL),
        f"{options.symbols:,} symbols": (MARKET, options.symbols, TICKS_A_SYMBOL),
    }
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ticks.csv.gz")
        replay = ("-m", "tickwatch.cli", "replay", path, "--out", Path(folder, "alerts.jsonl"))
        make(path, MARKET, 10, TICKS_A_SYMBOL)
        measure(*replay)  # compiles the kernels
        print("CPU seconds and peak memory of each process, start-up included:\n")
        print(
            "| Input | Ticks | `replay` | Reading alone | pyarrow's reader |\n" + "|---" * 5 + "|"
        )
        for name, recipe in cases.items():
            rows = make(path, *recipe)
            runs = (measure(*replay), measure("-c", READ, path), measure("-c", PYARROW, path))
            cells = " | ".join(f"{seconds:.1f} s, {memory:,.0f} MB" for seconds, memory in runs)
            print(f"| {name} | {rows:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
