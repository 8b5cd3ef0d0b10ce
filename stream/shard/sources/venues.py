"""The loop over the ticks of symbols that have several venues."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import tick_kernel
from ..directory import REFUSED
from ..signals.tape import Column
from .consensus import judge_listing
from .consolidated import judge_on_tape
from .listings import ON_TAPE, SEVERAL
from .presence import check_silent, note_tick, note_venue, pass_time


@tick_kernel
def compare_venues(
    listed: NDArray[Any],
    symbols: NDArray[Any],
    listings: NDArray[Any],
    records: NDArray[Any],
    venues: NDArray[Any],
    instruments: NDArray[Any],
    placed: tuple[NDArray[np.int32], ...],
    flags: NDArray[np.uint8],
    clocks: tuple[NDArray[np.int64], NDArray[np.int64]],
    trades: Column,
    judged: tuple[Column, Column, Column],
    scratch: Column,
    room: NDArray[Any],
) -> None:
    (slots, numbers, rows_listings), (stamps, times) = placed, clocks
    prices, spreads, bounces = judged
    for row in range(len(slots)):
        if numbers[row] == REFUSED:
            continue
        slot, number, listing = int(slots[row]), int(numbers[row]), int(rows_listings[row])
        place, venue, is_trade = (row, slot), venues[number], not math.isnan(trades[row])
        separate = flags[row] & (SEVERAL | ON_TAPE) == SEVERAL
        if separate or venue.symbols:
            note_venue(room, place, venue, number, times[row])
        if not flags[row]:
            continue
        symbol, instrument, own = symbols[slot], instruments[slot], records[listing]
        pass_time(symbol, times[row])
        if not separate:
            if is_trade and not math.isnan(prices[row]):
                known = listing, number
                prices[row] = judge_on_tape(
                    room, place, records, symbol, instrument, known, prices[row]
                )
            continue
        venue.symbols += own.ticks == 0
        note_tick(room, place, symbol, own, number, instrument.stale_after)
        each = int(listed[slot].first)
        if not math.isnan(prices[row]):
            chain, tick = (listings, records, each), (prices[row], spreads[row], is_trade)
            prices[row] = judge_listing(
                room, place, chain, symbol, instrument, listing, stamps[row], tick, scratch
            )
            bounces[row] = max(bounces[row], own.step)
        widths, quoting = 0.0, 0
        while each:
            other, theirs = records[each], int(listings[each].venue)
            if other.ticks and symbol.alive - other.alive > other.limit:
                least = instrument.stale_after
                check_silent(room, place, symbol, other, venues[theirs], theirs, least)
            if other.quoted or other.spread:
                widths, quoting = widths + other.spread, quoting + 1
            each = int(listings[each].next)
        if quoting and not math.isnan(spreads[row]):
            spreads[row] = widths / quoting
