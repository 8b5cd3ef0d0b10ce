"""The `pca` watch with a model from `tickwatch fit`: PCA-NN's verdict on each newest value.

With nothing to look ahead to, it cannot tell a bad print from a jump that will hold.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...config.section import Section
from ..compiling import kernel
from ..contract import Detector, Observations, Scores
from ..state import Arrays, Fields
from .pca_nn import SHORTEST_WINDOW, Network, log_odds, reconstruction_errors

CLIP = 6.0


class PcaWithModel(Detector):
    """The score is the newest value's error in deviations, times the probability that it is bad."""

    class Parameters(Section):
        window: int = Field(206, ge=SHORTEST_WINDOW, le=1024)

    usual_peak = 3.0

    def symbol_state(self) -> Fields:
        window = self.parameters.window
        return [("count", np.int64), ("last", np.float64), ("moves", np.float64, window)]

    def use_model(self, arrays: Arrays) -> None:
        self._network = Network.of(arrays)
        if len(self._network.spread) != self.parameters.window:
            raise ValueError(f"it was trained with a window of {len(self._network.spread)}")

    def score_into(self, observations: Observations, scores: Scores) -> None:
        _score(self.table.rows, self._network, *observations.columns(), scores)


@kernel
def _score(
    symbols: NDArray[Any],
    network: Network,
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    size = len(network.spread)
    newest = size - 1
    window, errors = np.empty(size), np.empty(size)
    for row in range(len(slots)):
        symbol, value = symbols[slots[row]], values[row, 0]
        if not math.isfinite(value):
            continue
        move = (value - symbol.last) / stretch[row] if symbol.count else 0.0
        known = min(symbol.count - 1, size - 2)
        if known >= SHORTEST_WINDOW - 2:
            window[newest], window[newest - 1], energy = move, 0.0, 0.0
            for age in range(size - 2):  # a young symbol's few moves are used over again
                earlier = symbol.moves[(symbol.count - 1 - age % known) % size]
                window[newest - 2 - age] = window[newest - 1 - age] - earlier
                energy += earlier * earlier / (size - 2)
            reconstruction_errors(window, network.projector, errors)
            missed = errors[newest] / network.projector[newest, newest]
            scale = max(math.sqrt(energy), resolution[row])
            odds = log_odds(errors, newest, resolution[row], network)
            scores.score[row] = abs(missed) / scale / (1.0 + math.exp(min(-odds, 50.0)))
            scores.expected[row] = value - missed * stretch[row]
            scores.scale[row] = scale * stretch[row]
            move = min(max(move, -CLIP * scale), CLIP * scale)
        symbol.moves[symbol.count % size] = move
        symbol.count += 1
        symbol.last = value
