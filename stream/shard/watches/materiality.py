"""Whether a move in the price is large enough to matter, however rare it is."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....config.watches import Watch
from ....detectors.calibration.thresholds import GLARING, MATTERS, TRIVIAL
from ....detectors.compiling import inlined, tick_kernel
from ....detectors.contract import Observations, Scores
from ..signals.day_move import DRIFT_FLOOR, JUMP_FLOOR, least_move
from ..signals.series import PRICE_SIGNALS, Series
from ..signals.tape import Column

FLOORS = {"price_jump": JUMP_FLOOR, "price_drift": DRIFT_FLOOR}
GLARING_SIZE = 4.0
DAY_SECONDS = 86_400.0


def seconds_of(span: int, gap: float, bar: float) -> float:
    """How long the strange stretch took. A single tick takes no time."""
    return (span - 1) * max(gap, bar) + (bar if bar > gap else 0.0)


_seconds_of = inlined(seconds_of)


def of_moves(
    watch: Watch,
    series: Series,
    observations: Observations,
    scores: Scores,
    instruments: NDArray[Any],
) -> tuple[Column, NDArray[np.int8]] | tuple[None, None]:
    """Each move over the least that matters, and whether that is enough at the symbol's budget."""
    if watch.kind not in FLOORS or watch.signal[0] not in PRICE_SIGNALS:
        return None, None
    sizes, matters = np.empty(len(series.slot)), np.full(len(series.slot), TRIVIAL, np.int8)
    columns = series.day_move, series.wait, series.gap, series.resolution, series.floor
    options = FLOORS[watch.kind], watch.bar or 0.0
    _weigh(*options, instruments, series.slot, columns, observations.values, scores, sizes, matters)
    return sizes, matters


@tick_kernel
def _weigh(
    share: float,
    bar: float,
    instruments: NDArray[Any],
    slots: NDArray[np.int32],
    columns: tuple[Column, ...],
    values: NDArray[np.float64],
    scores: Scores,
    sizes: Column,
    matters: NDArray[np.int8],
) -> None:
    day_moves, waits, gaps, resolutions, floors = columns
    for row in range(len(sizes)):
        move = abs(values[row, 0] - scores.expected[row])
        if move < share * day_moves[row] * floors[row]:  # nearly every tick
            continue
        wait = min(waits[row], 1.0)  # the yardstick counts a weekend, or a weekly bar, as one day
        days = max(_seconds_of(scores.span[row], gaps[row], bar) / DAY_SECONDS, wait)
        sizes[row] = move / least_move(share, day_moves[row], days, resolutions[row])
        if not sizes[row] < floors[row]:  # with no forecast, the size is unknown
            sudden = scores.span[row] == 1 and not instruments[slots[row]].levels
            glaring = sudden and sizes[row] > GLARING_SIZE * max(floors[row], 1.0)
            matters[row] = GLARING if glaring else MATTERS
