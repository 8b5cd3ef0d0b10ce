"""From prices to the levels and returns that detectors see, behind the price band.

A price outside the band is withheld from the detectors. If the next ones stay out too, it is the
new level (a split, a change of unit, a reused ticker), and the series carries on without a jump.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, look_ahead, tick_kernel
from ....detectors.state import Fields
from ..findings import Code, Findings, note

BAND_MOVES, BAND_STEPS, WIDEST_BAND = 12.0, 4.5, math.log(1.9)
TICKS_TO_ACCEPT = 3
ENERGY_RATE, CLIP = 0.005, 4.0
STEP_QUANTILE, STEP_RATE = 0.25, 0.02
FIRST_STEP = 0.001  # relative; a first move may be this large and still count as one step
UNREST_RATE, UNREST_SHARE = 0.15, 0.3
DIFFUSION = 0.5  # the share of a tick's variance that grows with the pause before it
ROUNDING = 1e-9

PRICES: Fields = [
    ("count", np.int64),
    ("price", np.float64),
    ("earlier", np.float64, 2),
    ("position", np.float64),  # the log of the price, or the value itself if it is not a price
    ("offset", np.float64),
    ("doubted", np.float64),
    ("energy", np.float64),
    ("recent_energy", np.float64),
    ("step", np.float64),
    ("moves", np.int64),
    ("outside", np.int64),
    ("outside_position", np.float64),
]


@tick_kernel
def _decimal_grid(one: float, other: float) -> float:
    """The largest power of ten that divides both numbers, if it is not far below them."""
    grid = 10.0 ** min(math.floor(math.log10(max(abs(one), abs(other)))), 0)
    for _ in range(4):
        if max(abs(one / grid - round(one / grid)), abs(other / grid - round(other / grid))) < 1e-6:
            return grid
        grid /= 10.0
    return 0.0


@inlined
def _first_step(symbol: Record, price: float) -> float:
    grid = _decimal_grid(price, symbol.price)
    return float(
        min(abs(price - symbol.price), max(FIRST_STEP * abs(symbol.price), grid)) or abs(price)
    )


@inlined
def learn_step(symbol: Record, size: float) -> None:
    """Track a low quantile of the moves. The least move would be fooled by sub-penny prints."""
    symbol.moves += 1
    rate = max(STEP_RATE, 2.0 / (symbol.moves + 2))
    if size > symbol.step:
        symbol.step = min(size, symbol.step * (1.0 + rate * STEP_QUANTILE))
    else:
        symbol.step = max(size, symbol.step * (1.0 - rate * (1.0 - STEP_QUANTILE)))


@tick_kernel
def track_prices(
    symbols: NDArray[Any],
    instruments: NDArray[Any],
    slots: NDArray[np.int32],
    pauses: NDArray[np.float64],
    bounces: NDArray[np.float64],
    prices: NDArray[np.float64],
    levels: NDArray[np.float64],
    returns: NDArray[np.float64],
    resolutions: NDArray[np.float64],
    stretches: NDArray[np.float64],
    unrest: NDArray[np.float64],
    settled: NDArray[np.float64],
    counts: NDArray[np.int64],
    findings: Findings,
) -> int:
    """Fill in the columns from `levels` on, and blank the prices that are withheld."""
    found = 0
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        look_ahead(instruments, slots, row, instruments.itemsize)
        slot, price = slots[row], prices[row]
        symbol, instrument = symbols[slot], instruments[slot]
        levels[row], returns[row], resolutions[row], stretches[row] = np.nan, np.nan, 1.0, 1.0
        unrest[row], not_prices = 1.0, instrument.levels
        if not math.isnan(price):
            if symbol.count == 0:
                symbol.price = symbol.earlier[0] = symbol.earlier[1] = price
                symbol.position = price if not_prices else math.log(price)
            size, position = abs(price - symbol.price), symbol.position
            moved = size > ROUNDING * abs(price)
            if moved:
                position = price if not_prices else math.log(price)
            move, step = position - symbol.position, symbol.step
            if moved and step == 0.0:
                step = _first_step(symbol, price)
            resolution = max(instrument.price_step or step, bounces[row], ROUNDING * abs(price))
            resolution = max(resolution if not_prices else resolution / symbol.price, 1e-15)
            scale, stretch = max(math.sqrt(symbol.energy), resolution), 1.0
            if pauses[row] > 1.0:
                growing = DIFFUSION * max(symbol.energy / (scale * scale), 0.05)
                stretch = math.sqrt(1.0 + growing * (pauses[row] - 1.0))
            band = 0.0
            if moved and not not_prices and abs(move) > 0.5 * min(instrument.price_band, 1.0):
                usual = min(BAND_MOVES * math.sqrt(symbol.energy) * stretch, WIDEST_BAND)
                band = max(math.log1p(instrument.price_band), usual)
                band = max(band, math.log1p(BAND_STEPS * resolution))
            if band and abs(move) > band:
                same = symbol.outside and abs(position - symbol.outside_position) < band
                if not same:
                    excess = abs(move) / band
                    found = note(
                        findings, found, row, slot, Code.OUT_OF_BAND, price, symbol.price, excess
                    )
                symbol.outside, symbol.outside_position = symbol.outside + 1, position
                if symbol.outside < TICKS_TO_ACCEPT:
                    prices[row] = price = np.nan
                else:
                    symbol.offset -= move
                    symbol.price = symbol.earlier[0] = price
                    symbol.moves, symbol.doubted, step, moved, move = 0, 0.0, 0.0, False, 0.0
                    symbol.energy *= 1.0 if same else CLIP  # prices in free fall widen the band
        if not math.isnan(price):
            symbol.step, symbol.outside = step, 0
            if moved:
                learn_step(symbol, size)
            limit = CLIP * scale * stretch
            if symbol.recent_energy > scale * scale:
                excess = symbol.recent_energy / (scale * scale) - 1.0
                unrest[row] = math.sqrt(1.0 + UNREST_SHARE * excess)
            # The way back from a stray print is no second jump.
            if abs(move + symbol.doubted) < 0.5 * abs(move):
                move += symbol.doubted
            symbol.doubted = move if abs(move) > limit else 0.0
            if symbol.count:
                learned = min(abs(move), limit if symbol.moves > 10 else np.inf) / stretch
                rate = max(ENERGY_RATE, 1.0 / symbol.count)
                symbol.energy += rate * (learned * learned - symbol.energy)
                symbol.recent_energy += UNREST_RATE * (learned * learned - symbol.recent_energy)
            symbol.count += 1
            symbol.earlier[1], symbol.earlier[0] = symbol.earlier[0], symbol.price
            symbol.price, symbol.position = price, position
            levels[row], returns[row] = position + symbol.offset, move
            resolutions[row], stretches[row] = resolution, stretch
        low, high = (
            min(symbol.earlier[0], symbol.earlier[1]),
            max(symbol.earlier[0], symbol.earlier[1]),
        )
        settled[row], counts[row] = min(max(symbol.price, low), high), symbol.count
    return found
