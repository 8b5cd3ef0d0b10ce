"""A feed that keeps ticking with a price that has stopped moving."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import look_ahead, tick_kernel
from ....detectors.state import Fields
from ...ticks import SECOND
from ..findings import Code, Findings, note

FEWEST_TICKS, MARGIN, YOUTH, KEPT = 20, 4.0, 30.0, 0.9995
LONGEST_GAP = 20.0  # usual gaps; a night does not make a price more frozen

FROZEN: Fields = [
    ("trade", np.float64),
    ("mid", np.float64),
    ("spread", np.float64),
    ("time", np.int64),
    ("changes", np.int64),
    ("run", np.float64),
    ("seconds", np.float64),
    ("longest_run", np.float64),
    ("frozen", np.bool_),
]


@tick_kernel
def check_frozen(
    symbols: NDArray[Any],
    instruments: NDArray[Any],
    slots: NDArray[np.int32],
    times: NDArray[np.int64],
    gaps: NDArray[np.float64],
    prices: NDArray[np.float64],
    trades: NDArray[np.float64],
    spreads: NDArray[np.float64],
    findings: Findings,
) -> int:
    found = 0
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        slot, price = slots[row], prices[row]
        if math.isnan(price):
            continue
        symbol = symbols[slot]
        spread = symbol.spread if math.isnan(spreads[row]) else spreads[row]
        passed, symbol.time = max(times[row] - symbol.time, 0) / SECOND, times[row]
        is_trade = not math.isnan(trades[row])
        before = symbol.trade if is_trade else symbol.mid
        if price != before or spread != symbol.spread:
            if symbol.frozen:
                found = note(findings, found, row, slot, Code.THAWED, price, before, 1.0)
                symbol.run = min(symbol.run, 2.0 * symbol.longest_run + FEWEST_TICKS)
            symbol.longest_run = max(symbol.longest_run * KEPT, symbol.run, 1.0)
            symbol.trade, symbol.mid = (price, symbol.mid) if is_trade else (symbol.trade, price)
            symbol.spread, symbol.changes = spread, symbol.changes + 1
            symbol.run, symbol.seconds, symbol.frozen = 1.0, 0.0, False
            continue
        symbol.run += 1.0
        symbol.seconds += min(passed, LONGEST_GAP * gaps[row])
        lasting = symbol.run > FEWEST_TICKS and symbol.seconds > instruments[slot].stale_after
        # A series that has never moved is flat by nature.
        if lasting and not symbol.frozen and symbol.changes > 2:
            limit = MARGIN * symbol.longest_run * (1.0 + YOUTH / symbol.changes)
            if symbol.run > limit:
                symbol.frozen = True
                found = note(
                    findings, found, row, slot, Code.FROZEN, price, symbol.seconds, symbol.run
                )
    return found
