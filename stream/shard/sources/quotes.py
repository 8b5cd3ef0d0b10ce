"""From trades and quotes to one price per row, setting aside invalid and crossed ones."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import inlined, look_ahead, tick_kernel
from ....detectors.state import Fields
from ...ticks import NO_ASK, NO_BID
from ..findings import Code, Findings, note, worth_telling

LARGEST, SMALLEST = 1e30, 1e-30
HABITUAL_SHARE, HABIT_RATE = 0.001, 0.00005
DEPTH_MARGIN, DEPTH_GROWTH, DEPTH_KEPT = 4.0, 1.5, 0.9999
SPREAD_RATE = 0.02

QUOTES: Fields = [
    ("bid", np.float64),
    ("ask", np.float64),
    ("quotes", np.int64),
    ("traded", np.bool_),
    ("mid_used", np.bool_),
    ("usual_spread", np.float64),
    ("crossed_share", np.float64),
    ("crossed_depth", np.float64),
    ("offences", np.int64),
    ("told_at", np.int64),
]


@inlined
def _valid(value: float, levels: bool) -> bool:
    return abs(value) < LARGEST if levels else SMALLEST < value < LARGEST


@inlined
def _given(side: float) -> bool:
    return side != 0.0 and not math.isnan(side)


@tick_kernel
def merge_quotes(
    symbols: NDArray[Any],
    instruments: NDArray[Any],
    slots: NDArray[np.int32],
    times: NDArray[np.int64],
    trades: NDArray[np.float64],
    bids: NDArray[np.float64],
    asks: NDArray[np.float64],
    marks: NDArray[np.uint8],
    ignored: NDArray[np.bool_],
    prices: NDArray[np.float64],
    spreads: NDArray[np.float64],
    bounces: NDArray[np.float64],
    findings: Findings,
) -> int:
    """Fill in the price to judge, the spread, and the least that trades and mids lie apart."""
    found = 0
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        prices[row], spreads[row], bounces[row] = np.nan, np.nan, 0.0
        if ignored[row]:
            continue
        slot, price, bid, ask = slots[row], trades[row], bids[row], asks[row]
        symbol, quoted = symbols[slot], _given(bid) or _given(ask)
        levels = instruments[slot].levels
        is_trade = not math.isnan(price)
        emptied = marks[row] & (NO_BID | NO_ASK)
        if emptied:
            symbol.bid = 0.0 if emptied & NO_BID else symbol.bid
            symbol.ask = 0.0 if emptied & NO_ASK else symbol.ask
        if not quoted and not is_trade and (emptied or bid == 0.0 or ask == 0.0):
            continue  # an empty book
        suspect, invalid = price, (is_trade or not quoted) and not _valid(price, levels)
        for side in (bid, ask):
            if _given(side) and not _valid(side, levels):
                suspect, invalid = side, True
        if invalid:
            if worth_telling(symbol, times[row]):
                size = float(symbol.offences)
                found = note(findings, found, row, slot, Code.INVALID_PRICE, suspect, np.nan, size)
            continue
        if quoted:
            symbol.bid = bid if _given(bid) else symbol.bid
            symbol.ask = ask if _given(ask) else symbol.ask
        if quoted and symbol.bid and symbol.ask:
            depth, usual = symbol.bid - symbol.ask, symbol.usual_spread
            deep = depth > DEPTH_MARGIN * symbol.crossed_depth
            unusual = depth > 0.0 and (deep or symbol.crossed_share < HABITUAL_SHARE)
            symbol.quotes += 1
            rate = max(HABIT_RATE, 1.0 / symbol.quotes)
            symbol.crossed_share += rate * ((depth > 0.0) - symbol.crossed_share)
            if depth > 0.0:
                learned = min(depth, DEPTH_GROWTH * symbol.crossed_depth + (usual or depth / 2))
                symbol.crossed_depth = max(symbol.crossed_depth * DEPTH_KEPT, learned)
            if not unusual:
                rate = max(SPREAD_RATE, 1.0 / symbol.quotes)
                symbol.usual_spread += rate * (abs(depth) - usual)
                spreads[row] = max(-depth, 0.0)
                if not is_trade:
                    price, symbol.mid_used = 0.5 * (symbol.bid + symbol.ask), True
            elif worth_telling(symbol, times[row]):
                size = 1.0 + depth / (usual or depth)
                found = note(findings, found, row, slot, Code.CROSSED, symbol.bid, symbol.ask, size)
        symbol.traded |= is_trade
        prices[row] = price
        if symbol.traded and symbol.mid_used:
            bounces[row] = 0.5 * symbol.usual_spread
    return found
