"""Gaps in a symbol's sequence numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import look_ahead, tick_kernel
from ....detectors.state import Fields
from ...ticks import ECHO
from ..findings import Code, Findings, note, worth_telling

LANES = 16  # each venue may number its trades, its echoes and its quotes by itself
LOWER_TO_RESTART = 3
HABITUAL_SHARE, HABIT_RATE = 0.5, 0.02

SEQUENCE: Fields = [
    ("steps", np.int64),
    ("gap_share", np.float64),
    ("offences", np.int64),
    ("told_at", np.int64),
    ("lower_run", np.int8, LANES),
    ("key", np.int32, LANES),
    ("last", np.int64, LANES),
]


@tick_kernel
def check_sequence(
    symbols: NDArray[Any],
    slots: NDArray[np.int32],
    times: NDArray[np.int64],
    numbers: NDArray[np.int64],
    venues: NDArray[np.int32],
    prices: NDArray[np.float64],
    marks: NDArray[np.uint8],
    findings: Findings,
) -> int:
    found = 0
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        number = numbers[row]
        if number < 0:
            continue
        symbol, lane = symbols[slots[row]], 0
        key = 2 * venues[row] + (1 if np.isnan(prices[row]) else 2)
        key = -key if marks[row] & ECHO else key
        while lane < LANES - 1 and symbol.key[lane] != key and symbol.key[lane] != 0:
            lane += 1
        if symbol.key[lane] != key:
            symbol.key[lane], symbol.last[lane] = key, number
            continue
        last = symbol.last[lane]
        symbol.lower_run[lane] = symbol.lower_run[lane] + 1 if number < last else 0
        if number <= last and symbol.lower_run[lane] < LOWER_TO_RESTART:
            continue  # a repeat, or a message that arrives after its gap was seen
        symbol.last[lane], symbol.lower_run[lane] = number, 0
        gap = number - 1 > last
        if gap:
            # One count may run through all of the symbol's venues, trades and quotes.
            for other in range(LANES):
                if other != lane and symbol.key[other] and last < symbol.last[other] < number:
                    last = symbol.last[other]
            gap = number - 1 > last
        # Numbers that mostly skip are shared with other symbols, and say nothing of loss.
        if gap and symbol.gap_share < HABITUAL_SHARE and worth_telling(symbol, times[row]):
            observed, expected = float(number), last + 1.0
            missing = float(number - 1 - last)
            found = note(
                findings, found, row, slots[row], Code.SEQUENCE_GAP, observed, expected, missing
            )
        symbol.steps += 1
        symbol.gap_share += max(HABIT_RATE, 1.0 / symbol.steps) * (gap - symbol.gap_share)
    return found
