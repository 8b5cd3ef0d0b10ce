"""Trades whose sale condition says that their price is not the market's at this moment.

Late, average-price and out-of-sequence reports may lie far off. Such a print is kept from the
detectors and told apart. Vendors have codes of their own, so those are learned from their prints.
"""

import math
import re
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, look_ahead, tick_kernel
from ....detectors.state import Fields
from ..findings import Findings
from ..signals.day_move import JUMP_FLOOR, least_move

# Of the consolidated tapes: average price (B, W), cash, next day and seller's option (C, N, R),
# late or out of sequence (G, L, U, Z), prior reference and derived prices (P, 4), contingent
# trades (7, V) and price variation (H).
STANDARD_CODES = set("BWCNRGLUZP47VH")
STANDARD_WORDS = re.compile(
    r"(?<![a-z])late(?![a-z])|av(era)?g|out.?of.?seq|prior.?ref|sold.?last|derivativ|contingent"
)
REPORT = -1  # the code of its findings, which belong to no rule; their size is their materiality
KNOWN_CONDITIONS, PROBES = 1024, 8
HABITUAL_SHARE, TIMES_AS_OFTEN, FEWEST_STRAYS = 0.01, 10.0, 3.0
REMEMBERED_PRINTS = 10_000_000.0
FAMILIAR_PRINTS, COMMON_SHARE, SEASONED_PRINTS = 20.0, 0.2, 1000.0
LONGEST_RUN = 8  # prints in a row, after which the market itself must have gone there
TOLD_ABOVE = 5.0  # times the least jump: its condition explains a print, unless it is far off

CONDITION: Fields = [("key", np.int32), ("prints", np.float64), ("strays", np.float64)]
REPORTS: Fields = [("level", np.float64), ("price", np.float64), ("run", np.int64)]


def condition_key(condition: str) -> int:
    """Above 0, and odd for a standard condition of this kind."""
    codes = re.split(r"[,;|\s]+", condition.strip())
    if re.fullmatch(r"@[A-Z47]{1,3}|[FT][A-Z47]{1,2}", codes[0]):  # the tapes' four columns
        codes += list(codes[0])
    standard = STANDARD_CODES.intersection(codes) or STANDARD_WORDS.search(condition.lower())
    return (zlib.crc32(condition.encode(errors="replace")) >> 3) * 2 + 2 + bool(standard)


@inlined
def _place(conditions: NDArray[Any], key: int) -> int:
    """A condition's row. The first row counts all prints; a full stretch gives up its rarest."""
    rarest = 1 + (key >> 1) % (KNOWN_CONDITIONS - PROBES)
    for place in range(rarest, rarest + PROBES):
        if conditions[place].key == key:
            return place
        if conditions[place].prints < conditions[rarest].prints:
            rarest = place
    conditions[rarest].key, conditions[rarest].prints, conditions[rarest].strays = key, 0.0, 0.0
    return rarest


@inlined
def _is_suspect(condition: Record, everything: Record) -> bool:
    all_prints = everything.prints
    if condition.prints > COMMON_SHARE * all_prints:
        return False
    unfamiliar = condition.prints < FAMILIAR_PRINTS and all_prints > SEASONED_PRINTS
    share = min(HABITUAL_SHARE, TIMES_AS_OFTEN * everything.strays / all_prints)
    habitual = condition.strays >= max(FEWEST_STRAYS, share * condition.prints)
    return bool(condition.key & 1 or unfamiliar or habitual)


@inlined
def withhold(symbol: Record, judged: tuple[NDArray[np.float64], ...], row: int) -> None:
    """Keep a row from the detectors. `symbol` is a row of `REPORTS`."""
    prices, levels, moves, settled = judged
    prices[row] = levels[row] = moves[row] = np.nan
    symbol.run, settled[row] = symbol.run + 1, symbol.price


@inlined
def carry_on(symbol: Record, judged: tuple[NDArray[np.float64], ...], row: int) -> None:
    """Let a row pass, with its move taken from the last one that did."""
    prices, levels, moves, settled = judged
    if not math.isnan(prices[row]):
        if symbol.run:
            moves[row], settled[row] = levels[row] - symbol.level, prices[row]
        symbol.level, symbol.price, symbol.run = levels[row], prices[row], 0


@tick_kernel
def withhold_reports(
    symbols: NDArray[Any],
    conditions: NDArray[Any],
    instruments: NDArray[Any],
    slots: NDArray[np.int32],
    keys: NDArray[np.int32],
    given: tuple[NDArray[np.float64], ...],
    judged: tuple[NDArray[np.float64], ...],
    suspect: NDArray[np.bool_],
    findings: Findings,
) -> int:
    """Mark the prints with such a condition, and blank those that lie off the market."""
    day_moves, waits, resolutions = given
    prices, levels = judged[:2]
    found, everything = 0, conditions[0]
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        symbol, price = symbols[slots[row]], prices[row]
        everything.prints += 1.0
        if everything.prints > REMEMBERED_PRINTS:
            for place in range(KNOWN_CONDITIONS):
                conditions[place].prints *= 0.5
                conditions[place].strays *= 0.5
        if keys[row]:
            condition = conditions[_place(conditions, keys[row])]
            suspect[row] = _is_suspect(condition, everything)
            condition.prints += 1.0
            away = abs(levels[row] - symbol.level)
            if away > JUMP_FLOOR * day_moves[row] and symbol.price and day_moves[row]:
                size = away / least_move(JUMP_FLOOR, day_moves[row], waits[row], resolutions[row])
                condition.strays += size > 1.0
                everything.strays += size > 1.0
                if size > 1.0 and suspect[row] and symbol.run < LONGEST_RUN:
                    if size > TOLD_ABOVE * instruments[slots[row]].floor:
                        finding, found = findings[found], found + 1
                        finding.row, finding.slot, finding.code = row, slots[row], REPORT
                        finding.observed, finding.expected, finding.size = price, symbol.price, size
                    withhold(symbol, judged, row)
                    continue
        carry_on(symbol, judged, row)
    return found
