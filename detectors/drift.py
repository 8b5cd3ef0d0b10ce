"""A run of small moves in one direction, over several horizons."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..config.section import Section
from .compiling import kernel
from .contract import Detector, Observations, Scores
from .state import Fields

HORIZONS = 4
WARM_UP = 30
CLIP = 3.0
ENERGY_RATE, HABIT_RATE = 0.01, 0.0002


class Drift(Detector):
    """Scores a level's distance from its exponential means. A single jump counts for little."""

    class Parameters(Section):
        shortest: float = Field(16, ge=2)  # observations; each further horizon is `ratio` longer
        ratio: float = Field(3, gt=1)

    usual_peak = 3.5

    def symbol_state(self) -> Fields:
        return [
            ("count", np.int64),
            ("last", np.float64),
            ("energy", np.float64),
            ("distance", np.float64, HORIZONS),
            ("scaled", np.float64, HORIZONS),
            ("habit", np.float64, HORIZONS),
        ]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        horizons = self.parameters.shortest * self.parameters.ratio ** np.arange(HORIZONS)
        _score(self.table.rows, horizons, *observations.columns(), scores)


@kernel
def _score(
    symbols: NDArray[Any],
    horizons: NDArray[np.float64],
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    score, expected, scales, span = scores
    kept = 1.0 - 1.0 / horizons
    for row in range(len(slots)):
        value = values[row, 0]
        if not math.isfinite(value):
            continue
        symbol = symbols[slots[row]]
        move = (value - symbol.last) / stretch[row] if symbol.count else 0.0
        symbol.count += 1
        symbol.last = value
        scale = max(math.sqrt(symbol.energy), resolution[row])
        if symbol.count > WARM_UP:
            move = min(max(move, -CLIP * scale), CLIP * scale)
        symbol.energy += max(ENERGY_RATE, 1.0 / symbol.count) * (move * move - symbol.energy)
        if symbol.count <= WARM_UP:
            for index in range(HORIZONS):
                symbol.habit[index] = horizons[index] / 2  # a random walk's
            continue
        rate, largest, chosen = max(HABIT_RATE, 1.0 / (symbol.count + 200)), 0.0, 0
        for index in range(HORIZONS):
            symbol.distance[index] = kept[index] * symbol.distance[index] + move
            symbol.scaled[index] = kept[index] * symbol.scaled[index] + move / scale
            squared, habit = symbol.scaled[index] ** 2, max(symbol.habit[index], 1.0)
            if squared / habit > largest:
                largest, chosen = squared / habit, index
            symbol.habit[index] += rate * (min(squared, CLIP * CLIP * habit) - symbol.habit[index])
        score[row], span[row] = math.sqrt(largest), int(horizons[chosen])
        expected[row] = value - symbol.distance[chosen]
        scales[row] = scale * math.sqrt(max(symbol.habit[chosen], 1.0))
