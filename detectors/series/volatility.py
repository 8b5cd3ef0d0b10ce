"""Recent moves against the usual ones."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...config.section import Section
from ..compiling import look_ahead, tick_kernel
from ..contract import Detector, Observations, Scores
from ..state import Fields

WARM_UP = 30
CLIP = 2.5


class Volatility(Detector):
    """Scores the size of recent moves as a multiple of the usual size."""

    class Parameters(Section):
        recent: float = Field(30, ge=2)  # moves, not counting unchanged prices
        usual: float = Field(500, ge=10)

    score_range = (0.5, 8.0)
    usual_peak = 2.0
    tail, heaviest_tail = 0.14, 0.12

    def symbol_state(self) -> Fields:
        return [("moves", np.int64), ("recent", np.float64), ("usual", np.float64)]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        chosen = self.parameters
        _score(self.table.rows, chosen.recent, chosen.usual, *observations.columns(), scores)


@tick_kernel
def _score(
    symbols: NDArray[Any],
    recent: float,
    usual: float,
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    score, _, scales, span = scores
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        size = abs(values[row, 0]) / stretch[row]
        if not math.isfinite(size):
            continue
        symbol = symbols[slots[row]]
        scale = max(symbol.usual, resolution[row])
        moved = size > 0.5 * resolution[row]
        if moved:
            symbol.moves += 1
            if symbol.moves > WARM_UP:
                size = min(size, CLIP * max(scale, symbol.recent))
            symbol.recent += max(1.0 / recent, 1.0 / symbol.moves) * (size - symbol.recent)
            symbol.usual += max(1.0 / usual, 1.0 / symbol.moves) * (size - symbol.usual)
        if symbol.moves > WARM_UP:
            score[row] = symbol.recent / scale
            scales[row], span[row] = scale, int(recent)
