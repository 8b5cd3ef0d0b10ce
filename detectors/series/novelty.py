"""A value unlike any that the series has taken lately."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...config.section import Section
from ..compiling import tick_kernel
from ..contract import Detector, Observations, Scores
from ..state import Fields

LANDMARKS = 128
WARM_UP = 30
NARROWEST_RANGE = 3.0  # in steps


class Novelty(Detector):
    """Scores the distance to the nearest remembered value, in hundredths of the range.

    Spikes and plateaus that recur are familiar to it, however tall. It is blind to a jump
    between familiar values.
    """

    class Parameters(Section):
        memory: int = Field(5000, ge=100)  # observations
        smoothing: int = Field(1, ge=1)  # above 1, it judges a mean of about this many values

    score_range = (2.0, 2000.0)
    usual_peak = 2.0
    tail = 0.5
    has_floor = True

    def symbol_state(self) -> Fields:
        return [
            ("count", np.int64),
            ("mean", np.float64),
            ("born", np.int64, LANDMARKS),
            ("seen", np.int64, LANDMARKS),
            ("landmarks", np.float64, LANDMARKS),
            ("highs", np.float64, 2),  # of the raw values, in this half of the memory and the last
            ("lows", np.float64, 2),
        ]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        options = self.parameters.memory, self.parameters.smoothing
        _score(self.table.rows, *options, *observations.columns(), scores)


@tick_kernel
def _score(
    symbols: NDArray[Any],
    memory: int,
    smoothing: int,
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    score, expected, scales, span = scores
    for row in range(len(slots)):
        value = values[row, 0]
        if not math.isfinite(value):
            continue
        symbol = symbols[slots[row]]
        if symbol.count % memory == 0:
            symbol.highs[1] = symbol.highs[0] if symbol.count else value
            symbol.lows[1] = symbol.lows[0] if symbol.count else value
            symbol.highs[0] = symbol.lows[0] = symbol.mean if symbol.count else value
        symbol.count += 1
        symbol.mean += (value - symbol.mean) / min(symbol.count, smoothing)
        # A mean creeps to a new level, so its latest landmarks do not yet make it familiar.
        nearest = familiar = oldest = 0
        distance = novelty = np.inf
        for index in range(LANDMARKS):
            if symbol.seen[index] < symbol.seen[oldest]:
                oldest = index
            if symbol.seen[index] > max(symbol.count - memory, 0):
                apart = abs(symbol.mean - symbol.landmarks[index])
                if apart < distance:
                    distance, nearest = apart, index
                if apart < novelty and symbol.count - symbol.born[index] > smoothing // 2:
                    novelty, familiar = apart, index
        width = max(symbol.highs[0], symbol.highs[1]) - min(symbol.lows[0], symbol.lows[1])
        if symbol.count > WARM_UP + smoothing and novelty < np.inf:
            flat = width < NARROWEST_RANGE * resolution[row]
            if flat:  # a flat series may take a step without being strange
                width, novelty = NARROWEST_RANGE * resolution[row], novelty - 1.01 * resolution[row]
            score[row], scales[row] = 100.0 * max(novelty, 0.0) / width, width / 100.0
            expected[row], span[row] = symbol.landmarks[familiar], smoothing
        if distance > width / LANDMARKS:
            nearest, symbol.landmarks[oldest], symbol.born[oldest] = (
                oldest,
                symbol.mean,
                symbol.count,
            )
        symbol.seen[nearest] = symbol.count
        symbol.highs[0], symbol.lows[0] = max(symbol.highs[0], value), min(symbol.lows[0], value)
