"""A pump: orders pour in, volume follows, and the price is bought up."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...config.section import Duration, Section
from ..compiling import look_ahead, tick_kernel
from ..contract import Detector, Observations, Scores
from ..state import Fields

WARM_UP, WARM_UP_BURSTS = 20, 10.0
LONGEST_PAUSE = 3600.0  # a night does not make the usual pace slower
REFERENCE_BURSTS = 5.0
FEWEST_TIMES_USUAL, FEWEST_ARRIVALS = 3.0, 5.0
CLIP = 6.0
HALF_HOUR, CLOSE_BY = 1800 * 10**9, 120 * 10**9
A_CROWD, LARGEST_CROWD = 100.0, 5.0  # arrivals in a burst: a few orders make no pump, however rare


class Pump(Detector):
    """Takes the signals level, volume and activity, in that order.

    The score is the multiple of the usual trade arrivals, times the cube root of that of volume,
    times the square root of the price's rise in usual moves. Arrivals weigh most because one
    large order can make the other two, and a crowd is what marks a pump. A rally builds
    and a pump strikes, so the score is cut to the share of recent arrivals that are in the burst.
    """

    class Parameters(Section):
        burst: Duration = 60.0
        usual: Duration = 86_400.0
        least_rise: float = Field(0.01, ge=0)
        on_the_hour: float = Field(2.0, gt=0)  # organisers announce a pump for a round time
        full_hour: float = Field(8.0, gt=0)  # on top of that, unless `on_the_hour` is off

    signals = range(3, 4)
    score_range = (200.0, 1e7)
    usual_peak = 20.0
    tail = 1.0

    def symbol_state(self) -> Fields:
        sums = ("seconds", "arrivals", "volume", "usual_arrivals", "usual_volume", "energy")
        levels = ("level", "reference", "build_up")
        return [
            ("count", np.int64),
            ("time", np.int64),
            *((name, np.float64) for name in sums + levels),
        ]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        chosen = self.parameters
        full_hour = chosen.full_hour if chosen.on_the_hour > 1 else 1.0
        options = chosen.burst, chosen.usual, chosen.least_rise, chosen.on_the_hour, full_hour
        _score(self.table.rows, *options, observations.time, *observations.columns(), scores)


@tick_kernel
def _score(
    symbols: NDArray[Any],
    burst: float,
    usual: float,
    least_rise: float,
    on_the_hour: float,
    full_hour: float,
    times: NDArray[np.int64],
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    score, expected, scales, _ = scores
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        level = values[row, 0]
        if not math.isfinite(level + values[row, 1] + values[row, 2]):
            continue
        symbol = symbols[slots[row]]
        if symbol.count == 0:
            symbol.time, symbol.level, symbol.reference = times[row], level, level
        passed = min(max(times[row] - symbol.time, 0) / 1e9, LONGEST_PAUSE)
        # What fades from the burst feeds the usual pace, so a burst is not its own yardstick.
        faded, kept = -math.expm1(-passed / burst), 1.0 / (1.0 + passed / usual)
        symbol.seconds = kept * symbol.seconds + passed
        symbol.usual_arrivals = kept * symbol.usual_arrivals + faded * symbol.arrivals
        symbol.usual_volume = kept * symbol.usual_volume + faded * symbol.volume
        arrivals = math.exp(min(values[row, 2], 100.0))
        symbol.arrivals += arrivals - faded * symbol.arrivals
        symbol.volume += math.exp(min(values[row, 1], 100.0)) - faded * symbol.volume
        caught_up = -math.expm1(-passed / (REFERENCE_BURSTS * burst))
        symbol.build_up += arrivals - caught_up * symbol.build_up
        symbol.reference += caught_up * (symbol.level - symbol.reference)
        scale, move = max(math.sqrt(symbol.energy), resolution[row]), level - symbol.level
        symbol.count += 1
        if symbol.count > WARM_UP:
            move = min(abs(move), CLIP * scale)
            score[row], expected[row], scales[row] = 0.0, symbol.reference, scale
            bursts, rise = symbol.seconds / burst, level - symbol.reference
            crowd = symbol.arrivals * bursts / (symbol.usual_arrivals + 1e-300)
            crowded = crowd > FEWEST_TIMES_USUAL and symbol.arrivals > FEWEST_ARRIVALS
            if crowded and rise > least_rise and bursts > WARM_UP_BURSTS:
                surge = symbol.volume * bursts / (symbol.usual_volume + 1e-300)
                rise /= scale * stretch[row]
                score[row] = crowd * surge ** (1 / 3) * math.sqrt(rise)
                score[row] *= symbol.arrivals / symbol.build_up
                score[row] *= min(symbol.arrivals / A_CROWD, LARGEST_CROWD)
                score[row] *= on_the_hour if times[row] % HALF_HOUR < CLOSE_BY else 1.0
                if (times[row] + CLOSE_BY) % (2 * HALF_HOUR) < 2 * CLOSE_BY:
                    score[row] *= full_hour
        symbol.energy += max(0.002, 1.0 / symbol.count) * (move * move - symbol.energy)
        symbol.time, symbol.level = times[row], level
