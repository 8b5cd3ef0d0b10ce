"""The hit rate of `cnn` on the UCR anomaly archive, beside a nearest-neighbour baseline."""

from pathlib import Path

from ._ucr import hit_rate


def run(data: Path) -> float:
    return hit_rate("cnn", data)
