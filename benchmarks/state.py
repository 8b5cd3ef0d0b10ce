"""What state costs, with real `tickwatch run` processes on Apache Kafka and the default watches.

    python benchmarks/state.py [--symbols 5000] [--ticks 50000000]

Restore time runs from the assignment of a partition to the moment its shard can take ticks, with
two snapshots in the state topic. Beside it stands a plain consumer reading that topic. Memory is
the worker's resident size as it follows a simulated market of 500 symbols with planted faults.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from kafka_rig import Deployment, eventually, megabytes, start_broker

from tickwatch.evaluation.simulation.simulator import Market

TICKS_PER_SYMBOL = 200  # before each of the two snapshots


def restore(broker, folder, symbols, repeats=3):
    count = symbols * TICKS_PER_SYMBOL
    with Deployment(broker, folder) as deployment:
        tape = Market(symbols, quotes=True).tape(count=2 * count)
        for half in (tape[:count], tape[count:]):
            deployment.publish(half)
            monitor = deployment.start(settings={"kafka.snapshot_interval": "1h"})
            deployment.wait()
            monitor.stop()  # takes a snapshot
        seconds = []
        for _ in range(repeats):
            monitor = deployment.start().wait_until_ready()
            assert monitor.metric("restores_total", snapshot="latest") == 1
            assert eventually(lambda each=monitor: each.metric("symbols"), "a status") == symbols
            seconds.append(monitor.metric("restore_duration_seconds_sum"))
            monitor.stop()
    began = time.monotonic()
    stored = broker.read(deployment.state_topic)
    reading = time.monotonic() - began
    latest = b"snapshot/%d/" % len(tape)
    size = sum(len(each.value()) for each in stored if each.key().startswith(latest))
    print(f"{symbols:,} symbols: {size / 1e6:.1f} MB of state, {size / symbols / 1000:.1f} KB each")
    print(f"restored in {statistics.median(seconds):.2f} s (median of {repeats})")
    print(f"a plain consumer reads the state topic in {reading:.2f} s")


def memory(broker, folder, count):
    with Deployment(broker, folder, settings={"kafka.snapshot_interval": 10}) as deployment:
        monitor = deployment.start().wait_until_ready()
        command = [sys.executable, "-m", "tickwatch.cli", "publish", "--broker", broker.address]
        command += ["--topic", deployment.topic, "--simulate", "500", "--speed", "0"]
        with subprocess.Popen([*command, "--count", str(count)]) as publisher:
            try:
                print("\n| Ticks | Median MB | Highest MB |\n|--:|--:|--:|")
                for tenth in range(1, 11):
                    sizes = [megabytes(monitor.process.pid)]
                    while monitor.metric("messages_total") < count * tenth // 10:
                        assert not publisher.poll(), "the publisher failed"
                        time.sleep(0.5)
                        sizes.append(megabytes(monitor.process.pid))
                    cells = f"{statistics.median(sizes):.0f} | {max(sizes):.0f}"
                    print(f"| {count * tenth // 10:,} | {cells} |", flush=True)
            finally:
                publisher.terminate()
        monitor.stop()


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--symbols", type=int, default=5000, help="to restore; 0 skips it")
    parser.add_argument("--ticks", type=int, default=50_000_000, help="for memory; 0 skips it")
    options = parser.parse_args(arguments)
    with start_broker() as broker, tempfile.TemporaryDirectory() as folder:
        if options.symbols:
            restore(broker, Path(folder), options.symbols)
        if options.ticks:
            memory(broker, Path(folder), options.ticks)


if __name__ == "__main__":
    main()
