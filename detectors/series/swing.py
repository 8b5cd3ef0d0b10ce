"""The straightest run that ends now: a net move against the scatter of its own steps."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...config.section import Section
from ..compiling import look_ahead, tick_kernel
from ..contract import Detector, Observations, Scores
from ..state import Fields

WINDOW = 64
WARM_UP = 12
CLIP, ENERGY_RATE = 3.0, 0.005
PRIOR_STEPS = 8.0  # of usual size, added to a run's own, so that a short calm run is no marvel
BREAK = 30.0  # usual spacings; a run does not go on across a night


class Swing(Detector):
    """Looks back up to 64 steps, and names the level at which the run began.

    The score is a t-statistic of the run's steps, so neither a jump nor a wild stretch is a run.
    """

    class Parameters(Section):
        stride: int = Field(1, ge=1)  # observations to a step; several get past the bid-ask bounce
        shortest: int = Field(6, ge=2, le=WINDOW)  # steps

    score_range = (0.5, 50.0)
    usual_peak = 2.5
    tail, heaviest_tail = 0.26, 0.15

    def symbol_state(self) -> Fields:
        return [
            ("waiting", np.int64),  # observations since the last step
            ("count", np.int64),
            ("time", np.int64),
            ("known", np.int64),  # steps since the last break
            ("last", np.float64),
            ("spacing", np.float64),
            ("energy", np.float64),
            ("steps", np.float32, WINDOW),
        ]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        options = self.parameters.stride, self.parameters.shortest
        _score(self.table.rows, *options, observations.time, *observations.columns(), scores)


@tick_kernel
def _score(
    symbols: NDArray[Any],
    stride: int,
    shortest: int,
    times: NDArray[np.int64],
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    score, expected, scales, span = scores
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, 8 if stride > 1 else symbols.itemsize)
        value = values[row, 0]
        if not math.isfinite(value):
            continue
        symbol = symbols[slots[row]]
        symbol.waiting += 1
        if symbol.count and symbol.waiting < stride:
            continue
        symbol.waiting = 0
        step, passed = value - symbol.last, max(times[row] - symbol.time, 0)
        symbol.count, symbol.time, symbol.last = symbol.count + 1, times[row], value
        if symbol.count == 1:
            continue
        scale, rate = max(math.sqrt(symbol.energy), 0.5 * resolution[row]), 1.0 / (symbol.count - 1)
        if symbol.count > WARM_UP and passed > BREAK * symbol.spacing:
            symbol.known, step, passed = 0, 0.0, BREAK * symbol.spacing
        symbol.spacing += max(0.05, rate) * (passed - symbol.spacing)
        symbol.steps[symbol.count % WINDOW], symbol.known = step, min(symbol.known + 1, WINDOW)
        step = abs(step) / stretch[row]
        if symbol.count > WARM_UP:
            net = best = move = 0.0
            squares, length, variance = PRIOR_STEPS * scale * scale, 1, scale * scale
            for back in range(symbol.known):
                earlier = symbol.steps[(symbol.count - back) & (WINDOW - 1)]
                net, squares, steps = net + earlier, squares + earlier * earlier, back + 1.0
                scatter = squares * steps - net * net  # multiplied out, to spare the divisions
                if net * net * (steps + PRIOR_STEPS) > best * scatter and steps >= shortest:
                    variance = scatter / (steps + PRIOR_STEPS)
                    best, move, length = net * net / variance, net, back + 1
            score[row], expected[row] = math.sqrt(best), value - move
            scales[row], span[row] = math.sqrt(variance), length * stride
            step = min(step, CLIP * scale)
        symbol.energy += max(ENERGY_RATE, rate) * (step * step - symbol.energy)
