"""Which watch catches what on real tapes: python benchmarks/choosing.py --data DIR

Runs `tickwatch evaluate` on tapes of DIR/ticks and adds up the planted faults of both periods.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from statistics import mean

from tickwatch.evaluation.simulation.faults import STATISTICAL_KINDS as KINDS

MIXES = {
    "market": "",
    "market-one-jump-watch": """
        watches.jump_sdar.enabled = false
        watches.jump_lstm.enabled = false
        watches.jump_pca.enabled = false
        watches.jump_uq.share = 4
    """,
    "market-and-sparse": """
        profile = "full"
        watches.shape_signature.enabled = false
        watches.shape_cnn.enabled = false
        watches.shape_lipschitz.enabled = false
        watches.shape_sparse.share = 1
    """,
}


def evaluate(tape: Path, *flags: str) -> list[dict]:
    command = [sys.executable, "-m", "tickwatch.cli", "evaluate", str(tape), "--json", "-", *flags]
    figures = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(figures)["candidates"]


def print_table(candidates: list[dict]) -> None:
    planted, caught = defaultdict(Counter), defaultdict(Counter)
    false_alerts, costs = defaultdict(list), defaultdict(list)
    for candidate in candidates:
        name = Path(candidate["name"]).stem
        costs[name].append(candidate["nanoseconds_per_tick"])
        for detection in (candidate[period]["detection"] for period in ("selection", "test")):
            false_alerts[name].append(detection["false_per_symbol_day"])
            for kind, counts in detection["by_kind"].items():
                planted[name][kind] += counts["events"]
                caught[name][kind] += counts["caught"]
    print("| | " + " | ".join(KINDS) + " | false a day | ns a tick |")
    print("|---" * (len(KINDS) + 3) + "|")
    for name, counts in planted.items():
        shares = [f"{caught[name][k] / counts[k]:.0%}" if counts[k] else "-" for k in KINDS]
        rest = f"{mean(false_alerts[name]):.1f} | {mean(costs[name]):,.0f}"
        print(f"| {name} | {' | '.join(shares)} | {rest} |")
    print("| faults planted | " + " | ".join(str(counts[kind]) for kind in KINDS) + " | | |\n")


def main() -> None:
    parser = argparse.ArgumentParser(description="Which watch catches what on real tapes.")
    parser.add_argument("--data", type=Path, required=True, help="the folder of data sets")
    parser.add_argument("--tapes", nargs="+", default=["ibm", "bac"])
    parser.add_argument("--max-ticks", default="600000", help="of each tape")
    arguments = parser.parse_args()
    tapes = [arguments.data / f"ticks/{name}.csv.gz" for name in arguments.tapes]
    for tape in tapes:
        if not tape.is_file():
            parser.error(f"there is no {tape}")
    alone, mixed = [], []
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{name}.toml") for name in MIXES]
        for file, settings in zip(files, MIXES.values(), strict=True):
            file.write_text(settings)
        compare = [f"--config={files[0]}", *(f"--compare={file}" for file in files[1:])]
        for tape in tapes:
            print(tape.name, file=sys.stderr)
            alone += evaluate(tape, "--profile=full", f"--max-ticks={arguments.max_ticks}")
            mixed += evaluate(tape, *compare, f"--max-ticks={arguments.max_ticks}")
    print_table(alone)
    print_table(mixed)


if __name__ == "__main__":
    main()
