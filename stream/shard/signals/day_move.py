"""How far a symbol moves in a usual day, which is the yardstick for all its other moves.

It is realised volatility from five-minute moves, since ticks bounce between bid and ask. A young
symbol is sampled more often, so it has an estimate from its first ticks on.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, look_ahead, tick_kernel
from ....detectors.state import Fields
from ...ticks import DAY

SAMPLE_DAYS, YOUNG_SAMPLES = 5 / 1440, 12
REMEMBERED_DAYS, FEWEST_REMEMBERED = 5.0, 60.0
CLIP, CLIP_PER_ROOT_DAY = 0.3, 4.0  # in usual days' moves; one event must not become the usual
FEWEST_STEPS = 5.0
JUMP_FLOOR, DRIFT_FLOOR, FLOOR_PER_ROOT_DAY = 0.12, 0.5, 3.0
HOT_BYTES = 32

DAY_MOVE: Fields = [
    ("move", np.float64),
    ("due", np.float64),  # in days of trading, as are the other clocks here
    ("last", np.int64),
    ("born", np.int64),
    ("sampled", np.float64),
    ("first_sampled", np.float64),
    ("level", np.float64),
    ("samples", np.int64),
    ("squares", np.float64),
    ("days", np.float64),
    ("centre", np.float64),
    ("scatter", np.float64),
]


@inlined
def least_move(share: float, day_move: float, days: float, step: float) -> float:
    """The move that matters, if it took this many days. `share` is the floor of its kind."""
    return max(day_move * (share + FLOOR_PER_ROOT_DAY * math.sqrt(days)), FEWEST_STEPS * step)


@tick_kernel
def _sample(symbol: Record, level: float, now: float, step: float, not_prices: bool) -> None:
    passed, size = now - symbol.sampled, abs(level - symbol.level)
    if symbol.samples > YOUNG_SAMPLES:
        limit = symbol.move * (CLIP + CLIP_PER_ROOT_DAY * math.sqrt(passed))
        size = min(size, max(limit, FEWEST_STEPS * step))
    kept = 1.0 - min(passed / REMEMBERED_DAYS, 1.0 / FEWEST_REMEMBERED)
    symbol.squares, symbol.days = kept * symbol.squares + size * size, kept * symbol.days + passed
    symbol.move = math.sqrt(symbol.squares / symbol.days)
    weight, away = passed / symbol.days, level - symbol.centre
    symbol.centre += weight * away
    symbol.scatter = (1.0 - weight) * (symbol.scatter + weight * away * away)
    if not_prices and symbol.days > 1.0:
        # A rate or a load comes back to its usual level, so its small moves do not add up.
        symbol.move = min(symbol.move, 2.0 * math.sqrt(symbol.scatter))


@inlined
def follow_day_move(symbol: Record, level: float, days: float, step: float, levels: bool) -> None:
    """Take a sample, if one is due."""
    if days <= symbol.due and symbol.samples:
        return
    if symbol.samples:
        _sample(symbol, level, days, step, levels)
    else:
        symbol.first_sampled, symbol.centre = days, level
    symbol.level, symbol.sampled, symbol.samples = level, days, symbol.samples + 1
    symbol.due = days + min((days - symbol.first_sampled) / YOUNG_SAMPLES, 0.999 * SAMPLE_DAYS)


@tick_kernel
def track_day_moves(
    symbols: NDArray[Any],
    instruments: NDArray[Any],
    slots: NDArray[np.int32],
    times: NDArray[np.int64],
    given: tuple[NDArray[np.float64], ...],
    day_moves: NDArray[np.float64],
    waits: NDArray[np.float64],
) -> None:
    """Fill in the day's move as known before each tick, and the days since the previous one."""
    prices, settled, levels, resolutions, days = given
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, HOT_BYTES)
        symbol = symbols[slots[row]]
        day_moves[row], waits[row] = symbol.move, 0.0
        if math.isnan(prices[row]):
            continue
        if symbol.samples:
            waits[row] = min(max(times[row] - symbol.last, 0) / DAY, days[row] + 1e-9)
        symbol.last = times[row]
        if days[row] > symbol.due or not symbol.samples:
            not_prices = instruments[slots[row]].levels
            # The median of three prices passes over a stray print, but lags too far on bars.
            middle = settled[row] if waits[row] < SAMPLE_DAYS / 10 else prices[row]
            away = middle - prices[row] if not_prices else math.log(middle / prices[row])
            symbol.born = symbol.born or times[row]
            follow_day_move(symbol, levels[row] + away, days[row], resolutions[row], not_prices)
