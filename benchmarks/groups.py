"""What each group watch costs for a bar: python benchmarks/groups.py"""

import time

import numpy as np

from tickwatch.config.loading import load_settings
from tickwatch.stream.groups.stage import Group
from tickwatch.stream.shard.incidents.screening.floors import Floors

BARS, TIMED = 600, 120
MINUTE = 60 * 10**9
WATCHES = ("peers", "market_move", "kernel", "topology")


def milliseconds(members):
    random = np.random.default_rng(0)
    moves = 0.001 * (random.normal(size=(BARS, members)) + random.normal(size=(BARS, 1)))
    bars = [
        (bar * MINUTE, [(f"S{member}", bar * MINUTE, price) for member, price in enumerate(prices)])
        for bar, prices in enumerate((100 * np.exp(moves.cumsum(axis=0))).tolist())
    ]
    group = Group(
        "all", load_settings(None, {f"groups.{name}.enabled": True for name in WATCHES}), Floors()
    )
    group.judge(bars[:-TIMED])
    group.seconds.clear()
    group.judge(bars[-TIMED:])
    began = time.perf_counter()
    for bar in range(BARS - TIMED, BARS):
        np.corrcoef(moves[bar - 60 : bar].T)
    seconds = [*(group.seconds[name] for name in WATCHES), time.perf_counter() - began]
    return [1000 * each / TIMED for each in seconds]


if __name__ == "__main__":
    print(f"{'ms a bar':14}" + "".join(f"{name:>13}" for name in (*WATCHES, "np.corrcoef")))
    for members in (10, 70, 300):
        print(f"{f'{members} members':14}" + "".join(f"{x:13.2f}" for x in milliseconds(members)))
