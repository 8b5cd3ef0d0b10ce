"""Kernel change points (Harchaoui and Cappé; Arlot, Celisse and Harchaoui), and their watch.

It needs several bars on each side of a change, so it is late by design, and it passes over a
change so gradual that a straight line describes it as well as a step.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.groups import KernelWatch
from .cross_section import FEWEST_MEMBERS, CrossSection, Finding, Floats, GroupDetector, push

SHORTEST_REGIME = 8  # bars; anything briefer is a jump, which other watches report
RECENT = 0.25  # the part of the window in which a change is still news
CLIP = 3.0
LEAST_PART = 0.2  # of the leading member's share, for another to be named


def gram_matrix(values: Floats, kernel: str) -> Floats:
    """The kernel between each two rows, centred. The RBF's width is the median distance."""
    centred = values - values.mean(axis=0)
    gram: Floats = centred @ centred.T
    if kernel == "rbf":
        squares = np.diag(gram)[:, None] + np.diag(gram) - 2 * gram
        apart = squares[squares > 1e-12 * squares.max()]
        gram = np.exp(-squares / (np.median(apart) if len(apart) else 1.0))
        gram -= gram.mean(axis=0)
        gram -= gram.mean(axis=1, keepdims=True)
    return gram


def segment_costs(gram: Floats, shortest: int) -> Floats:
    """The scatter of rows `start` to `end` - 1 about their mean, at [start, end]."""
    sums = np.zeros((len(gram) + 1,) * 2)
    sums[1:, 1:] = gram.cumsum(axis=0).cumsum(axis=1)
    trace = np.append(0.0, np.diag(gram).cumsum())
    length = np.arange(len(sums)) - np.arange(len(sums))[:, None]
    block = np.diag(sums) + np.diag(sums)[:, None] - 2 * sums
    costs = trace - trace[:, None] - block / np.maximum(length, 1)
    return np.where(length >= shortest, costs, np.inf)


def price_of_a_change(gram: Floats, penalty: float) -> float:
    """What a change must save. For one series, `penalty` times its variance times log n.

    With many series a chance split saves their total variance, give or take the Frobenius norm
    of their covariance. Only the second grows with log n, so a few changed among many still show.
    """
    count = len(gram)
    margin = max(penalty * np.log(count) - 1, 0.0) * np.linalg.norm(gram)
    return float(np.trace(gram) + margin) / count


def best_partition(costs: Floats, price: float) -> list[int]:
    """The starts of all segments but the first, at the least total of costs and prices."""
    total, previous = np.zeros(len(costs)), np.zeros(len(costs), np.int64)
    for end in range(1, len(costs)):
        choices = total[:end] + costs[:end, end]
        previous[end] = choices.argmin()
        total[end] = choices[previous[end]] + price
    starts = [int(previous[-1])]
    while starts[-1]:
        starts.append(int(previous[starts[-1]]))
    return starts[-2::-1]


def steps_among(changes: list[int], gram: Floats) -> list[int]:
    """Leave out those where a line does as well, since a trend would come out as a staircase."""

    def explained(shape: Floats, block: Floats) -> float:
        centred = shape - shape.mean()
        return float(centred @ block @ centred / (centred @ centred))

    kept = []
    edges = [0, *changes, len(gram)]
    for (start, change), end in zip(pairwise(edges), edges[2:], strict=False):
        block, time = gram[start:end, start:end], np.arange(start, end, dtype=np.float64)
        if explained(np.where(time >= change, 1.0, 0.0), block) > explained(time, block):
            kept.append(change)
    return kept


def change_points(
    values: Floats, kernel: str = "linear", penalty: float = 3.0, shortest: int = 2
) -> list[int]:
    """The rows at which a new regime starts. `values` has a column for each series."""
    gram = gram_matrix(values, kernel)
    price = price_of_a_change(gram, penalty)
    if not price > 0:
        return []
    return steps_among(best_partition(segment_costs(gram, shortest), price), gram)


def shares(before: Floats, after: Floats) -> Floats:
    """Each column's share of what a change saves under the linear kernel."""
    squares: Floats = (after.mean(axis=0) - before.mean(axis=0)) ** 2
    return squares / (squares.sum() or 1.0)


class KernelChange(GroupDetector):
    """Looks for a recent change in the members' drift and volatility.

    The score is what the latest change saves over its price: 1 or more for a change point.
    """

    score_range = (0.05, 50.0)
    usual_peak = 0.6
    least_score = 1.0

    def __init__(self, settings: KernelWatch) -> None:
        self._settings, self.block = settings, int(RECENT * settings.window)
        super().__init__([("bars", np.int64), ("move", np.float64, settings.window)], [])

    def judge(self, section: CrossSection, members: NDArray[Any], group: Any) -> Finding:
        settings, window = self._settings, self._settings.window
        present = np.isfinite(section.moves)
        push(members["move"], section.moves / section.stretch)
        members["bars"] += present | (members["bars"] > 0)
        attended = np.isfinite(members["move"]).mean(axis=1) >= 0.5
        known = (members["bars"] >= window) & attended
        if known.sum() < FEWEST_MEMBERS:
            return Finding.blank()
        moves = members["move"][known].T
        features = _drift_and_volatility(moves, section.resolution[known])
        gram = gram_matrix(features, settings.kernel)
        price = price_of_a_change(gram, settings.penalty)
        if not price > 1e-9:
            return Finding.on_group(0.0, 0.0, 0.0, 1, np.zeros(len(members)))
        costs = segment_costs(gram, SHORTEST_REGIME)
        changes = best_partition(costs, price)
        earliest = window - max(int(RECENT * window), SHORTEST_REGIME + 2)
        start = max(changes[:-1], default=0)
        if changes and changes[-1] >= earliest:
            change = changes[-1]
        else:  # no news, but calibration needs to see how near it came
            start = changes[-1] if changes else 0
            change = earliest + int((costs[start] + costs[:, -1])[earliest:].argmin())
        saved = costs[start, -1] - costs[start, change] - costs[change, -1]
        score = max(saved / price, 0.0)
        if change not in steps_among(changes, gram):
            score = min(score, 0.99)
        if score == 0:
            return Finding.on_group(0.0, 0.0, 0.0, 1, np.zeros(len(members)))

        parts = np.zeros(len(members))
        parts[known] = shares(features[start:change], features[change:]).reshape(2, -1).sum(axis=0)
        parts[parts < LEAST_PART * parts.max()] = 0.0
        named = np.nan_to_num(moves[:, parts[known] >= parts[known].max() * LEAST_PART]) ** 2
        before, after = named[start:change].mean() ** 0.5, named[change:].mean() ** 0.5
        return Finding.on_group(score, after, before, window - change, parts)


def _drift_and_volatility(moves: Floats, resolution: Floats) -> Floats:
    """Two columns for each member: its scaled moves, and the roots of their sizes.

    Both have about unit variance on ordinary data. A missing bar takes the member's mean.
    """
    scale = np.maximum(1.25 * np.nanmean(np.abs(moves), axis=0), resolution)
    scaled = (moves / scale).clip(-CLIP, CLIP)
    features = np.hstack([scaled, np.sqrt(np.abs(scaled)) / 0.35])
    return np.where(np.isfinite(features), features, np.nanmean(features, axis=0))
