"""Windows as the shape detectors see them: centred, and in units of the recent mean step.

A symbol's history is kept as steps between values, which single precision holds at any level.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..compiling import Record, kernel

Floats = NDArray[np.float32]
Real = TypeVar("Real", np.float32, np.float64)

CONTEXT_WINDOWS = 8
"""The scale spans this many windows: it follows volatility, yet one odd window moves it little."""

JUMP_PASSES = 2  # a jump inflates the first mean that it is measured against
LARGEST_STEP = 1e30
SMALLEST_SCALE = 1e-30


@kernel
def mean_step(
    steps: Floats, seen: int, count: int, channel: int, resolution: float, largest: float
) -> float:
    """The mean size of the `count` newest steps in a ring that has taken `seen` of them."""
    count, index, total = min(seen, count), seen % len(steps), 0.0
    for _ in range(count):
        index = (index or len(steps)) - 1
        total += min(abs(steps[index, channel]), largest)
    return max(total / count, resolution if channel == 0 else 0.0, SMALLEST_SCALE)


@kernel
def cut(
    steps: Floats, seen: int, context: int, resolution: float, jump_limit: float, window: Floats
) -> None:
    """Fill `window` (a row per bar, a column per channel) with the ring's newest values.

    Lone jumps are the point detectors' work. Left whole, those of a real tape would set the
    threshold, so the first channel's are cut to `jump_limit` of the window's mean steps.
    """
    length, channels = window.shape
    for channel in range(channels):
        scale, largest = mean_step(steps, seen, context, channel, resolution, np.inf), np.inf
        for _ in range(JUMP_PASSES if jump_limit and channel == 0 else 0):
            largest = jump_limit * mean_step(steps, seen, length - 1, 0, resolution, largest)
        index, value, total = seen % len(steps), 0.0, 0.0
        for position in range(length - 1, -1, -1):
            window[position, channel] = value
            total += value
            index = (index or len(steps)) - 1
            value -= min(max(steps[index, channel], -largest), largest) / scale
        for position in range(length):
            window[position, channel] -= total / length


@kernel
def record(
    symbol: Record, time: int, values: NDArray[np.float64], resolution: float, stretch: float
) -> bool:
    """Add an observation to a symbol's ring, unless one of its values is not finite."""
    for value in values:
        if not np.isfinite(value):
            return False
    for channel in range(len(symbol.previous)):
        # A channel beyond the signals is the time since the last bar, known from the second on.
        is_gap = channel == len(values)
        value = (float(time) - float(symbol.time)) * 1e-9 if is_gap else values[channel]
        step = value - symbol.previous[channel] if symbol.seen > is_gap else 0.0
        if channel == 0:
            step /= stretch
        step = min(max(step, -LARGEST_STEP), LARGEST_STEP)
        symbol.steps[symbol.seen % len(symbol.steps), channel] = step
        symbol.previous[channel] = value
    symbol.seen += 1
    symbol.time, symbol.resolution = time, resolution
    return True


@kernel
def multiply(weights: NDArray[Real], columns: NDArray[Real]) -> NDArray[Real]:
    """`weights @ columns`. Unlike BLAS, it rounds a column the same whatever stands beside it."""
    outputs, inputs = weights.shape
    product = np.zeros((outputs, columns.shape[1]), columns.dtype)
    for start in range(0, columns.shape[1], 512):  # a block that stays in the cache
        for output in range(outputs):
            sums = product[output, start : start + 512]
            for inner in range(inputs):
                weight, terms = weights[output, inner], columns[inner, start : start + 512]
                for index in range(len(sums)):
                    sums[index] += weight * terms[index]
    return product


def root_mean_square(columns: Floats) -> Floats:
    """Of each column. numpy's own sum changes its order when there is only one."""
    mean = np.full((1, len(columns)), 1 / len(columns), np.float32)
    return np.asarray(np.sqrt(multiply(mean, np.square(columns, order="C"))[0]))
