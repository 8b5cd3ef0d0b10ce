"""A bar's high and low: whether they fit its other prices, and whether the market went there."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, tick_kernel
from ....detectors.state import Fields
from ..findings import Code, Findings, note, worth_telling
from ..signals.day_move import JUMP_FLOOR, least_move
from ..signals.prices import BAND_STEPS, WIDEST_BAND

FLOAT_NOISE, COARSEST_ROUNDING = 1e-6, 0.005  # shares of the price; some vendors store 32 bits
HABITUAL_TIMES, HABITUAL_SHARE, DEPTH_MARGIN, DEPTH_KEPT = 3, 0.02, 3.0, 0.999
USUAL_RANGES, RANGE_RATE, RECENT_RATE, RANGE_CLIP = 10.0, 0.01, 0.2, 4.0
GRID_KEPT = 32
FEWEST_BARS, YOUTH = 5, 20.0
RECORD_MARGIN, RECORD_GROWTH, RECORD_KEPT = 2.0, 1.5, 0.9995
LARGEST = 1e30
OPEN, CLOSE = 0, 1

RANGES: Fields = [
    ("bars", np.int64),
    ("grid", np.float64),  # the last decimal place of the highs and lows
    ("finer_close", np.bool_),  # the previous close lay off that grid, as an adjusted one does
    ("outside", np.int64, 2),  # how often the open, and the close, lay outside the range
    ("depth", np.float64, 2),  # and how far
    ("anchor", np.float64),  # the previous bar's close, or its open if closes are adjusted
    ("high", np.float64),
    ("low", np.float64),
    ("measured", np.int64),
    ("usual_range", np.float64),
    ("recent_range", np.float64),
    ("record", np.float64),  # the longest wick of late, learned a little at a time
    ("offences", np.int64),
    ("told_at", np.int64),
]


@inlined
def _on_grid(value: float, grid: float) -> bool:
    return bool(abs(value - grid * np.rint(value / grid)) <= 0.1 * FLOAT_NOISE * abs(value))


@inlined
def _is_habitual(symbol: Record, which: int) -> bool:
    return bool(symbol.outside[which] >= max(HABITUAL_TIMES, HABITUAL_SHARE * symbol.bars))


@inlined
def _lies_outside(symbol: Record, which: int, value: float, high: float, low: float) -> bool:
    """Settlement prices and adjusted closes leave the range all the time, and that is learned."""
    size, excess = max(abs(high), abs(low)), max(value - high, low - value)
    symbol.depth[which] *= DEPTH_KEPT
    if not excess > max(min(0.99 * symbol.grid, COARSEST_ROUNDING * size), FLOAT_NOISE * size):
        return False
    depth, adjusted = excess / (size or excess), which == CLOSE and symbol.finer_close
    usual = _is_habitual(symbol, which) and depth <= DEPTH_MARGIN * symbol.depth[which]
    presumed = symbol.bars == 0 or (adjusted and value < low)
    symbol.outside[which] += HABITUAL_TIMES if presumed else 1
    symbol.depth[which] = max(symbol.depth[which], depth)
    return not (usual or presumed)


@inlined
def _fault(
    symbol: Record, bar: NDArray[np.float64], close: float, volume: float, levels: bool
) -> tuple[Code, float, float]:
    """What is wrong with a bar, the value and its bound; or NOTHING."""
    opening, high, low = bar[0], bar[1], bar[2]
    for value in (low, high):
        if abs(value) >= LARGEST or (value <= 0.0 and not levels):
            return Code.NO_PRICE_IN_BAR, value, np.nan
    if high < low:
        return Code.HIGH_BELOW_LOW, high, low
    code, value = Code.NOTHING, np.nan
    if high >= low:
        if symbol.bars % GRID_KEPT == 0:  # so that one odd value is forgotten
            symbol.grid = min(10.0 * symbol.grid, 1.0) or 1.0
        while not (_on_grid(high, symbol.grid) and _on_grid(low, symbol.grid)):
            symbol.grid /= 10.0
        if _lies_outside(symbol, OPEN, opening, high, low):
            code, value = Code.OPEN_OUTSIDE, opening
        if _lies_outside(symbol, CLOSE, close, high, low):
            code, value = Code.CLOSE_OUTSIDE, close
        symbol.bars, symbol.finer_close = symbol.bars + 1, not _on_grid(close, symbol.grid)
    if volume < 0.0:
        return Code.NEGATIVE_VOLUME, volume, 0.0
    return code, value, high if value > high else low


@inlined
def _distance(upper: float, lower: float, levels: bool) -> float:
    return upper - lower if levels else math.log(upper / lower)


@inlined
def _learn_range(symbol: Record, size: float, wick: float, step: float) -> None:
    if symbol.measured >= FEWEST_BARS:
        usual = max(symbol.usual_range, symbol.recent_range, step)
        size = min(size, RANGE_CLIP * usual)
        wick = min(wick, RECORD_GROWTH * max(symbol.record, RANGE_CLIP * usual))
    symbol.measured += 1
    symbol.usual_range += max(RANGE_RATE, 1.0 / symbol.measured) * (size - symbol.usual_range)
    symbol.recent_range += max(RECENT_RATE, 1.0 / symbol.measured) * (size - symbol.recent_range)
    symbol.record = max(RECORD_KEPT * symbol.record, wick)


@tick_kernel
def check_ranges(
    symbols: NDArray[Any],
    instruments: NDArray[Any],
    slots: NDArray[np.int32],
    times: NDArray[np.int64],
    is_bar: NDArray[np.bool_],
    bars: NDArray[np.float64],
    given: tuple[NDArray[np.float64], ...],
    findings: Findings,
) -> int:
    """A wick's finding has its far end, the nearer close, and its size over the least told."""
    closes, volumes, judged, day_moves, waits, steps = given
    found = 0
    for row in range(len(slots)):
        if not is_bar[row]:
            continue
        slot, close = slots[row], closes[row]
        symbol, instrument = symbols[slot], instruments[slot]
        opening, high, low, levels = bars[row, 0], bars[row, 1], bars[row, 2], instrument.levels
        if not abs(close) < LARGEST or (close <= 0.0 and not levels):
            continue  # that is an invalid price
        if high == 0.0 and low == 0.0 and not abs(volumes[row]) > 0.0:
            continue  # how some vendors write a bar without trades
        code, value, bound = _fault(symbol, bars[row], close, volumes[row], levels)
        if code != Code.NOTHING and worth_telling(symbol, times[row]):
            found = note(findings, found, row, slot, code, value, bound, 1.0)
        if code in (Code.NO_PRICE_IN_BAR, Code.HIGH_BELOW_LOW) or not high >= low:
            continue

        inside = low <= opening <= high
        anchor = min(max(close, low), high)
        if inside and _is_habitual(symbol, CLOSE):
            anchor = opening
        before = symbol.anchor if symbol.measured else opening if inside else anchor
        top, bottom = max(anchor, before), min(anchor, before)
        # A ticker repeats the day's high and low, which are news only once.
        above = _distance(high, top, levels) if high != symbol.high else 0.0
        below = _distance(bottom, low, levels) if low != symbol.low else 0.0
        symbol.anchor, symbol.high, symbol.low = anchor, high, low
        if math.isnan(judged[row]):  # its trades are judged themselves, or its close is far off
            continue
        wick, step, body = max(above, below, 0.0), steps[row], _distance(top, bottom, levels)
        tip, base = (high, top) if above > below else (low, bottom)
        rare = least = np.inf
        if symbol.measured >= FEWEST_BARS:
            usual = max(symbol.usual_range, symbol.recent_range, 0.5 * body, step)
            rare = max(USUAL_RANGES * usual, RECORD_MARGIN * symbol.record)
            rare *= 1.0 + YOUTH / symbol.measured
            least = max(rare, least_move(JUMP_FLOOR, day_moves[row], min(waits[row], 1.0), step))
        band = max(math.log1p(instrument.price_band), min(rare, WIDEST_BAND), BAND_STEPS * step)
        if wick > band and not levels:
            found = note(findings, found, row, slot, Code.WICK_OUT_OF_BAND, tip, base, wick / band)
        elif wick > least * instrument.floor:
            found = note(findings, found, row, slot, Code.WICK, tip, base, wick / least)
        _learn_range(symbol, _distance(high, low, levels), wick, step)
    return found
