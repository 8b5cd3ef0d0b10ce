"""What `replay --report` adds to a replay, on simulated ticks."""

import argparse
import tempfile
import time
from pathlib import Path

from tickwatch.config.loading import load_settings
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.sinks.report.report import Report
from tickwatch.stream.shard.shard import Shard, warm_kernels


def measure(symbols: int, count: int, page: Path) -> tuple[float, float]:
    """CPU seconds spent detecting, and on the report."""
    market = Market(symbols)
    shard, report = Shard(load_settings(), trace=True), Report("simulated")
    detecting = reporting = 0.0
    faults = market.faults(after=1800, every=600)
    for ticks in market.ticks(count=count, faults=faults, batch=65_536):
        started = time.process_time()
        result = shard.process(ticks)
        judged = time.process_time()
        report.add(result.trace, result.alerts)
        detecting += judged - started
        reporting += time.process_time() - judged
    started = time.process_time()
    report.write(page, shard.status())
    return detecting, reporting + time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=10_000_000)
    count = parser.parse_args().ticks
    warm_kernels(load_settings())
    print("| Symbols | Ticks | Detecting, CPU s | Report, CPU s | Page, MB |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        for symbols in 1, 500, 50_000:
            detecting, reporting = measure(symbols, count, page)
            size = page.stat().st_size / 1e6
            print(f"| {symbols:,} | {count:,} | {detecting:.1f} | {reporting:.1f} | {size:.1f} |")


if __name__ == "__main__":
    main()
