"""The LSTM's forecasts against weighted means: python benchmarks/forecasts.py FOLDER

Both are scored by the log-likelihood of each return under Student's t with five degrees of freedom,
whose standard deviation is at least a price step. One mean is the usual root mean
square at a rate of 0.06. The other has the rate, form and factor that are best in hindsight.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from desk import UNTRAINED
from scipy.signal import lfilter

from tickwatch.config.loading import load_settings
from tickwatch.stream.files.reading import read_ticks
from tickwatch.stream.shard.shard import Shard

RATES, POWERS, FACTORS = (0.2, 0.06, 0.02, 0.006, 0.002), (1, 2), (0.8, 1.0, 1.2, 1.4, 1.7)
USUAL, FIRST_TICKS = (0.06, 2, 1.0), 2000


def likelihood(errors, scales):
    return -np.log(scales) - 3 * np.log1p((errors / scales) ** 2 / 3)


def forecasts(path, settings):
    """The returns and their steps, with the LSTM's errors and scales."""
    parts = []

    def keep(watch, seen, scores):
        if watch == "jump_lstm":
            returns = seen.values[:, 0]
            parts.append([returns, seen.resolution, returns - scores.expected, scores.scale])
            parts[-1] = np.array(parts[-1])[:, np.isfinite(returns)]

    shard = Shard(load_settings(None, settings), on_scores=keep)
    for ticks in read_ticks([path], load_settings()):
        shard.process(ticks)
    return np.hstack(parts)


def weighted_mean(returns, steps, rate, power, factor):
    mean = lfilter([0, rate], [1, rate - 1], np.abs(returns) ** power) ** (1 / power)
    return likelihood(returns, np.maximum(factor * mean, steps))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of tapes, one instrument to a file")
    print("Gain in log-likelihood for each tick, over the usual weighted mean and the best\n")
    print(f"| Tape | First {FIRST_TICKS:,} ticks | Shipped weights | Training on the stream |")
    print("|---|--:|--:|--:|")
    for path in sorted(filter(Path.is_file, parser.parse_args().folder.glob("*"))):
        returns, steps, *shipped = forecasts(path, UNTRAINED)
        scored, trained = np.flatnonzero(np.isfinite(shipped[1])), forecasts(path, {})[2:]
        stretches, cells = (scored[:FIRST_TICKS], scored, scored), []
        means = [
            [each[rows].mean() for rows in stretches]
            for choice in (USUAL, *product(RATES, POWERS, FACTORS))
            for each in [weighted_mean(returns, steps, *choice)]
        ]
        for lstm, rows, theirs in zip(
            (shipped, shipped, trained), stretches, np.transpose(means), strict=True
        ):
            ours = likelihood(*lstm)[rows].mean()
            cells.append(f"{ours - theirs[0]:+.3f}, {ours - theirs.max():+.3f}")
        print(f"| {path.name.partition('.')[0]} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
