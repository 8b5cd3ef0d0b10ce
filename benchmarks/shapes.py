"""What the shape detectors cost, beside river's HalfSpaceTrees: python benchmarks/shapes.py"""

import time

import numpy as np
from river.anomaly import HalfSpaceTrees

from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector

SYMBOLS, BARS, HISTORY, WINDOW = 100, 300, 2048, 32
SIGNALS = {"signature": 2, "cnn": 1, "lipschitz": 1, "sparse": 1}  # as in the full profile


def walks(bars: int, symbols: int, signals: int) -> Observations:
    values = np.random.default_rng(0).normal(size=(bars, symbols, signals)).cumsum(axis=0)
    return Observations.of(values.reshape(-1, signals), slot=np.tile(np.arange(symbols), bars))


def row(name: str, signals: int) -> str:
    detector = create_detector(name, {"window": WINDOW}, signals)
    detector.fit(walks(256, 1, signals))  # starts the training process and compiles
    started = time.perf_counter()
    detector.use_model(detector.fit(walks(HISTORY, 8, signals)))
    training = time.perf_counter() - started
    stream = walks(BARS, SYMBOLS, signals)
    detector.update(stream)
    started = time.process_time()
    for first in range(0, len(stream), SYMBOLS):
        detector.update(stream[first : first + SYMBOLS])
    each = (time.process_time() - started) / len(stream)
    state = detector.table.rows.itemsize / 1024
    return f"| `{name}` | {each * 1e6:.1f} | {training:.1f} | {state:.0f} |"


def peer_row() -> str:
    trees = HalfSpaceTrees(seed=0)
    windows = [dict(enumerate(each)) for each in np.random.default_rng(0).random((5000, WINDOW))]
    started = time.process_time()
    for window in windows:
        trees.score_one(window)
        trees.learn_one(window)
    each = (time.process_time() - started) / len(windows)
    return f"| river's HalfSpaceTrees, on the same window | {each * 1e6:.1f} | - | - |"


if __name__ == "__main__":
    print("| Detector | µs a bar | Seconds a training | KiB a symbol |\n|---|---|---|---|")
    for name, signals in SIGNALS.items():
        print(row(name, signals), flush=True)
    print(peer_row())
