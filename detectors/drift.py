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
SMOOTHING = 0.3  # takes out the bid-ask bounce, and lets the scale follow autocorrelation
CLIP, PUSH_CLIP, HABIT_CLIP = 4.0, 2.0, 9.0
ENERGY_RATE, HABIT_RATE, HABIT_PER_HORIZON = 0.01, 0.0002, 0.02
LEAST_HABIT = 0.2


class Drift(Detector):
    """Scores a level's distance from its exponential means. A single jump counts for little."""

    class Parameters(Section):
        shortest: float = Field(40, ge=2)  # observations; each further horizon is `ratio` longer
        ratio: float = Field(3, gt=1)

    score_range = (0.5, 50.0)
    usual_peak = 2.5
    tail = 0.15

    def symbol_state(self) -> Fields:
        return [
            ("count", np.int64),
            ("last", np.float64),
            ("energy", np.float64),
            ("push", np.float64),
            ("push_energy", np.float64),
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
        rate = max(ENERGY_RATE, 1.0 / symbol.count)
        symbol.energy += rate * (move * move - symbol.energy)
        symbol.push += SMOOTHING * (move - symbol.push)
        scale = max(math.sqrt(symbol.push_energy), SMOOTHING * SMOOTHING * resolution[row])
        symbol.push_energy += rate * (symbol.push**2 - symbol.push_energy)
        if symbol.count <= WARM_UP:
            for index in range(HORIZONS):
                symbol.habit[index] = horizons[index] / SMOOTHING  # about a random walk's
            continue
        push = min(max(symbol.push / scale, -PUSH_CLIP), PUSH_CLIP)
        rate, largest, chosen = max(HABIT_RATE, 1.0 / (symbol.count + 200)), 0.0, 0
        for index in range(HORIZONS):
            symbol.distance[index] = kept[index] * symbol.distance[index] + move
            symbol.scaled[index] = kept[index] * symbol.scaled[index] + push
            squared = symbol.scaled[index] ** 2
            habit = max(symbol.habit[index], LEAST_HABIT * horizons[index])
            if squared / habit > largest:
                largest, chosen = squared / habit, index
            learned = min(squared, HABIT_CLIP * habit) - symbol.habit[index]
            symbol.habit[index] += min(rate, HABIT_PER_HORIZON / horizons[index]) * learned
        score[row], span[row] = math.sqrt(largest), int(horizons[chosen])
        expected[row] = value - symbol.distance[chosen]
        scales[row] = scale * math.sqrt(max(symbol.habit[chosen], LEAST_HABIT * horizons[chosen]))
