"""How fast a symbol ticks: its pauses, its days of trading, and the alerts that it can afford."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import look_ahead, tick_kernel
from ....detectors.state import Fields
from ...ticks import DAY, SECOND

GAP_RATE, GAP_CLIP = 0.005, 50.0
IDLE_DAY_SLACK = DAY // 12  # so that a 25-hour day between daily bars is not taken for idle
REMEMBERED_DAYS = 10.0
MOST_ALERTS_PER_TICK = 0.02  # a budget of five a day means nothing on daily bars

PACE: Fields = [
    ("count", np.int64),
    ("last", np.int64),
    ("confirmed", np.int64),
    ("gap", np.float64),
    ("days", np.float64),
    ("recent_ticks", np.float64),
    ("recent_days", np.float64),
]


@tick_kernel
def track_pace(
    symbols: NDArray[Any],
    instruments: NDArray[Any],
    slots: NDArray[np.int32],
    times: NDArray[np.int64],
    shard_times: NDArray[np.int64],
    prices: NDArray[np.float64],
    pauses: NDArray[np.float64],
    gaps: NDArray[np.float64],
    days: NDArray[np.float64],
    allowances: NDArray[np.float64],
) -> None:
    """Fill in each pause in usual gaps, the usual gap in seconds, the days, the daily budget."""
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        look_ahead(instruments, slots, row, instruments.itemsize)
        symbol, pauses[row] = symbols[slots[row]], 1.0
        if not math.isnan(prices[row]):
            # A time that the shard has not yet borne out may be wrong, and earns no budget.
            confirmed = min(times[row], shard_times[row])
            if symbol.count:
                seconds = max(times[row] - symbol.last, 0) / SECOND
                pauses[row] = seconds / max(symbol.gap, 1e-3)
                if symbol.count > 2:
                    seconds = min(seconds, GAP_CLIP * symbol.gap + 1.0)
                symbol.gap += max(GAP_RATE, 1.0 / symbol.count) * (seconds - symbol.gap)
                gap = max(confirmed - symbol.confirmed, 0)
                if gap > DAY:  # whole days without a tick are not days of trading
                    gap -= (gap - IDLE_DAY_SLACK) // DAY * DAY
                passed = gap / DAY
                kept = 1.0 - passed / REMEMBERED_DAYS
                symbol.days += passed
                symbol.recent_days = kept * symbol.recent_days + passed
                symbol.recent_ticks = kept * symbol.recent_ticks + 1.0
            symbol.count += 1
            symbol.last, symbol.confirmed = times[row], confirmed
        most = MOST_ALERTS_PER_TICK * (symbol.recent_ticks + 1e-9) / (symbol.recent_days + 1e-18)
        gaps[row], days[row] = symbol.gap, symbol.days
        allowances[row] = min(instruments[slots[row]].budget, most)
