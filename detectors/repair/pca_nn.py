"""PCA-NN (Crépey, Lehdili, Madhar and Thomas): is there a bad value in a window, and where?

The largest reconstruction error says where. A small network on the errors around it, with a
learned cut-off, says whether. It reads them as fractions of that largest error, so one model
serves series of any price and volatility.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiling import kernel, vector_kernel
from ..state import Arrays

Floats = NDArray[np.float64]

REACHES = (3, 12, 40)  # how far to each side the noise around a suspect is measured
FEATURES = 11
LARGEST_FEATURE = 2.0
SHORTEST_WINDOW = 20
ARRAYS = (
    "minor_components",
    "variances",
    "hidden_weights",
    "hidden_bias",
    "output_weights",
    "cut_off",
)


class Network(NamedTuple):
    """A trained model, in the form that the kernels take."""

    projector: Floats  # takes a window to its weighted reconstruction errors; symmetric
    spread: Floats  # the usual error at each position, which evens out the ends' leverage
    hidden_weights: Floats
    hidden_bias: Floats
    output_weights: Floats
    cut_off: float

    @classmethod
    def of(cls, arrays: Arrays) -> "Network":
        """Kernels check no bounds, so arrays that do not fit together raise ValueError here."""
        if missing := set(ARRAYS) - set(arrays):
            raise ValueError(f"it lacks {', '.join(sorted(missing))}")
        minor, *rest = (np.array(arrays[name], np.float64, order="C") for name in ARRAYS)
        hidden = rest[2].size
        shapes = [(len(minor),), (hidden, FEATURES), (hidden,), (hidden,), (1,)]
        if minor.ndim != 2 or minor.shape[1] < SHORTEST_WINDOW or [a.shape for a in rest] != shapes:
            raise ValueError("its arrays have the wrong shapes")
        variances, weights, bias, output, cut_off = rest
        return cls(*error_weights(minor, variances), weights, bias, output, float(cut_off[0]))


def error_weights(minor_components: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """A network's `projector` and `spread`.

    The reconstruction error is the part of a window in the minor components. Each counts by the
    inverse of its variance, as a shock stands out most in those where ordinary moves are weakest.
    """
    projector = minor_components.T @ (minor_components / variances[:, None])
    return projector, np.sqrt(np.diag(projector))


@vector_kernel
def reconstruction_errors(window: Floats, projector: Floats, errors: Floats) -> None:
    level = window[len(window) // 2]  # taken off first, to keep the digits that matter
    for row in range(len(window)):
        total = 0.0
        for column in range(len(window)):
            total += projector[row, column] * (window[column] - level)
        errors[row] = total


@kernel
def largest_error(errors: Floats, spread: Floats, start: int, end: int) -> int:
    best = start
    for position in range(start + 1, end):
        if abs(errors[position]) * spread[best] > abs(errors[best]) * spread[position]:
            best = position
    return best


@kernel
def smallest_move(window: Floats) -> float:
    """The window's own sign of a price step; 0 if it moves too seldom to tell."""
    smallest, moves = np.inf, 0
    for position in range(1, len(window)):
        move = abs(window[position] - window[position - 1])
        if move > 0:
            smallest, moves = min(smallest, move), moves + 1
    return smallest if moves > 2 else 0.0


@kernel
def describe(
    errors: Floats, position: int, step: float, projector: Floats, spread: Floats, features: Floats
) -> None:
    """The errors that remain once the suspect is put right, as fractions of its own."""
    count = len(errors)
    peak = errors[position] / spread[position]
    if peak == 0:
        features[:] = LARGEST_FEATURE
        return
    shock = errors[position] / projector[position, position]
    features[:] = 0.0
    before = after = second_before = second_after = 0.0
    for other in range(count):
        left = (errors[other] - shock * projector[position, other]) / (spread[other] * peak)
        offset = other - position
        features[0] += abs(left) / count
        features[1] += left * left / count
        features[2] = max(features[2], abs(left))
        for index in range(len(REACHES)):
            if abs(offset) <= REACHES[index]:
                features[3 + index] += left * left
        # At an end of the window, the neighbour that exists stands in for the other.
        if offset == -1 or (offset == 1 and position == 0):
            before = left
        if offset == 1 or (offset == -1 and position == count - 1):
            after = left
        if offset == -2 or (offset == 2 and position < 2):
            second_before = left
        if offset == 2 or (offset == -2 and position >= count - 2):
            second_after = left
    features[1] = np.sqrt(features[1])
    for index in range(len(REACHES)):
        others = min(position, REACHES[index]) + min(count - 1 - position, REACHES[index])
        features[3 + index] = np.sqrt(features[3 + index] / others)
    features[6], features[7] = before + after, abs(before - after)
    features[8], features[9] = second_before + second_after, abs(second_before - second_after)
    features[10] = step / abs(shock)
    for index in range(FEATURES):
        features[index] = min(max(features[index], -LARGEST_FEATURE), LARGEST_FEATURE)


@kernel
def log_odds(errors: Floats, position: int, step: float, network: Network) -> float:
    """The network's score less its cut-off: above 0, the value at this position is bad."""
    features = np.empty(FEATURES)
    describe(errors, position, step, network.projector, network.spread, features)
    score = 0.0
    for unit in range(len(network.hidden_bias)):
        total = network.hidden_bias[unit]
        for index in range(FEATURES):
            total += network.hidden_weights[unit, index] * features[index]
        score += network.output_weights[unit] * max(total, 0.0)
    return score - network.cut_off


def examine(window: Floats, network: Network) -> tuple[int, float]:
    """The most suspect position of a window, and the log odds that its value is bad."""
    errors = np.empty(len(window))
    reconstruction_errors(window, network.projector, errors)
    position = largest_error(errors, network.spread, 0, len(window))
    return position, log_odds(errors, position, smallest_move(window), network)
