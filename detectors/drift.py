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
LEAST_HABIT, RANDOM_WALK_HABIT, HORIZONS_TO_TRUST = 0.2, 3.0, 4.0


class Drift(Detector):
    """Scores a level's distance from its exponential means. A single jump counts for little."""

    class Parameters(Section):
        shortest: float = Field(40, ge=2)  # observations; each further horizon is `ratio` longer
        ratio: float = Field(3, gt=1)

    score_range = (0.5, 50.0)
    usual_peak = 2.5
    tail, heaviest_tail = 0.15, 0.14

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
            continue
        push = min(max(symbol.push / scale, -PUSH_CLIP), PUSH_CLIP)
        seen, largest, per_observation = symbol.count - WARM_UP, -1.0, RANDOM_WALK_HABIT
        for index in range(HORIZONS):
            horizon = horizons[index]
            symbol.distance[index] = kept[index] * symbol.distance[index] + move
            symbol.scaled[index] = kept[index] * symbol.scaled[index] + push
            # Until a horizon has passed several times, it leans on the next shorter one.
            trust = seen / (seen + HORIZONS_TO_TRUST * horizon)
            habit = trust * symbol.habit[index] + (1.0 - trust) * per_observation * horizon
            habit, squared = max(habit, LEAST_HABIT * horizon), symbol.scaled[index] ** 2
            per_observation = habit / horizon
            if squared > largest * habit:
                largest, span[row] = squared / habit, int(horizon)
                expected[row], scales[row] = (
                    value - symbol.distance[index],
                    scale * math.sqrt(habit),
                )
            rate = max(min(HABIT_RATE, HABIT_PER_HORIZON / horizon), 1.0 / seen)
            symbol.habit[index] += rate * (min(squared, HABIT_CLIP * habit) - symbol.habit[index])
        # On a price that hardly ever moves, a step or two is still no drift.
        score[row] = min(math.sqrt(largest), abs(value - expected[row]) / (2.0 * resolution[row]))
