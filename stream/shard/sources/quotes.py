"""From trades and quotes to one price per row, setting aside invalid and crossed ones."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, look_ahead, tick_kernel
from ....detectors.state import Fields
from ...ticks import FROM_BOOK, NO_ASK, NO_BID, SECOND
from ..findings import Code, Findings, note, worth_telling

LARGEST, SMALLEST = 1e30, 1e-30
HABITUAL_SHARE, HABIT_RATE = 0.001, 0.00005
DEPTH_MARGIN, DEPTH_GROWTH, DEPTH_KEPT = 4.0, 1.5, 0.9999
SPREAD_RATE = 0.02
SHALLOW, MOMENT = 3.0, 2 * SECOND  # in usual spreads

QUOTES: Fields = [
    ("bid", np.float64),
    ("ask", np.float64),
    ("price", np.float64),  # the latest that lay within the quote
    ("crossed_at", np.int64),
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


@inlined
def _quoted_price(symbol: Record) -> float:
    """The mid. Beside trades, a quote moves the price only as far as it has to, so that neither
    the way from a trade to the mid nor a side that backs away is a move."""
    if not symbol.traded or not symbol.price:
        return float(0.5 * (symbol.bid + symbol.ask))
    low, high = min(symbol.bid, symbol.ask), max(symbol.bid, symbol.ask)
    return float(min(max(symbol.price, low), high))


@inlined
def _learn_crossing(symbol: Record, depth: float) -> None:
    rate = max(HABIT_RATE, 1.0 / symbol.quotes)
    symbol.crossed_share += rate * ((depth > 0.0) - symbol.crossed_share)
    if depth > 0.0:
        most = DEPTH_GROWTH * symbol.crossed_depth + (symbol.usual_spread or depth / 2)
        symbol.crossed_depth = max(symbol.crossed_depth * DEPTH_KEPT, min(depth, most))


@tick_kernel
def merge_quotes(
    tables: tuple[NDArray[Any], NDArray[Any]],
    instruments: NDArray[Any],
    slots: NDArray[np.int32],
    books: NDArray[np.int32],
    times: NDArray[np.int64],
    marks: NDArray[np.uint8],
    ignored: NDArray[np.bool_],
    given: tuple[NDArray[np.float64], ...],
    prices: NDArray[np.float64],
    spreads: NDArray[np.float64],
    bounces: NDArray[np.float64],
    in_force: NDArray[np.float64],
    findings: Findings,
) -> int:
    """Fill in the price to judge, the spread, and the least that trades and mids lie apart.

    Where there is a spread, `in_force` gets the bid and the ask.
    """
    (symbols, listings), (trades, bids, asks), found = tables, given, 0
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        prices[row], spreads[row], bounces[row] = np.nan, np.nan, 0.0
        if ignored[row]:
            continue
        slot, price, bid, ask = slots[row], trades[row], bids[row], asks[row]
        symbol = listings[books[row]] if books[row] else symbols[slot]
        quoted = _given(bid) or _given(ask)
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
        before = symbol.bid, symbol.ask
        if quoted:
            symbol.bid = bid if _given(bid) else symbol.bid
            symbol.ask = ask if _given(ask) else symbol.ask
        if quoted and symbol.bid and symbol.ask:
            depth, usual = symbol.bid - symbol.ask, symbol.usual_spread
            symbol.quotes += 1
            symbol.crossed_at = (symbol.crossed_at or times[row]) if depth > 0.0 else 0
            deep = depth > DEPTH_MARGIN * symbol.crossed_depth
            unusual = depth > 0.0 and (deep or symbol.crossed_share < HABITUAL_SHARE)
            # One side has moved, and the other is about to.
            one_sided = symbol.bid == before[0] or symbol.ask == before[1]
            brief = times[row] - symbol.crossed_at < MOMENT
            passing = unusual and one_sided and brief and depth < SHALLOW * usual
            if not passing:
                _learn_crossing(symbol, depth)
            if not unusual:
                rate = max(SPREAD_RATE, 1.0 / symbol.quotes)
                symbol.usual_spread += rate * (abs(depth) - usual)
                spreads[row] = max(-depth, 0.0)
                in_force[0, row], in_force[1, row] = symbol.bid, symbol.ask
                if not is_trade:
                    price, symbol.mid_used = _quoted_price(symbol), True
            elif not passing and worth_telling(symbol, times[row]):
                size = 1.0 + depth / (usual or depth)
                found = note(findings, found, row, slot, Code.CROSSED, symbol.bid, symbol.ask, size)
        symbol.traded |= is_trade
        prices[row] = price
        if symbol.bid <= price <= symbol.ask:
            symbol.price = price
        # The mid of a single book shifts within its spread whenever one order comes or goes.
        if (symbol.traded and symbol.mid_used) or marks[row] & FROM_BOOK:
            bounces[row] = 0.5 * symbol.usual_spread
    return found
