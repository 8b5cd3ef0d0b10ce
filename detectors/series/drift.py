"""A run of small moves in one direction, over several horizons."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...config.section import Section
from ..compiling import Record, look_ahead, tick_kernel
from ..contract import Detector, Observations, Scores
from ..state import Fields

HORIZONS = 4
WARM_UP, LEARN_EVERY = 30, 16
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
            ("weight", np.float64, HORIZONS),
            ("habit", np.float64, HORIZONS),
        ]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        horizons = self.parameters.shortest * self.parameters.ratio ** np.arange(HORIZONS)
        _score(self.table.rows, horizons, 1 - 1 / horizons, *observations.columns(), scores)


@tick_kernel
def _learn_habits(symbol: Record, horizons: NDArray[np.float64], seen: int) -> None:
    """Each horizon's mean squared sum of pushes."""
    for index in range(HORIZONS):
        rate = max(min(HABIT_RATE, HABIT_PER_HORIZON / horizons[index]), 1.0 / seen)
        squared = min(symbol.scaled[index] ** 2, HABIT_CLIP / symbol.weight[index] ** 2)
        symbol.habit[index] += LEARN_EVERY * rate * (squared - symbol.habit[index])


@tick_kernel
def _weigh_horizons(symbol: Record, horizons: NDArray[np.float64], seen: int) -> None:
    """Until a horizon has passed several times, it leans on the next shorter one."""
    per_observation = RANDOM_WALK_HABIT
    for index in range(HORIZONS):
        trust = seen / (seen + HORIZONS_TO_TRUST * horizons[index])
        own = symbol.habit[index] / horizons[index]
        per_observation = max(trust * own + (1.0 - trust) * per_observation, LEAST_HABIT)
        symbol.weight[index] = 1.0 / math.sqrt(per_observation * horizons[index])


@tick_kernel
def _score(
    symbols: NDArray[Any],
    horizons: NDArray[np.float64],
    kept: NDArray[np.float64],
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    score, expected, scales, span = scores
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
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
        seen, largest, chosen = symbol.count - WARM_UP, 0.0, 0
        if seen == 1:
            _weigh_horizons(symbol, horizons, seen)
        for index in range(HORIZONS):
            symbol.distance[index] = kept[index] * symbol.distance[index] + move
            symbol.scaled[index] = kept[index] * symbol.scaled[index] + push
            size = abs(symbol.scaled[index]) * symbol.weight[index]
            chosen, largest = index if size > largest else chosen, max(size, largest)
        distance = symbol.distance[chosen]
        expected[row], scales[row] = value - distance, scale / symbol.weight[chosen]
        span[row] = int(horizons[chosen])
        if seen % LEARN_EVERY == 0:
            _learn_habits(symbol, horizons, seen)
            _weigh_horizons(symbol, horizons, seen)
        # On a price that hardly ever moves, a step or two is still no drift.
        score[row] = min(largest, abs(distance) / (2.0 * resolution[row]))
