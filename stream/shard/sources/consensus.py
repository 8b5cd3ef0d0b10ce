"""One price from several venues, and the venue that leaves it.

A tick far from the consensus is held back until another venue has spoken. If that one follows, the
market has moved. If it stays, the tick was a bad print or the start of a divergence.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, tick_kernel
from ...ticks import DAY, HOUR, MINUTE, SECOND
from ..rules.frozen import FEWEST_TICKS
from ..signals.day_move import JUMP_FLOOR, follow_day_move, least_move
from ..signals.prices import learn_step
from .faults import ADOPTED, BAD_PRINT, DISPUTED, DIVERGED, FROZEN, LAGGING, NO_VENUE, SOUND, tell
from .presence import (
    Place,
    change_state,
    check_lag,
    is_late,
    note_change,
    note_repeat,
    recover,
    remember,
)

Chain = tuple[NDArray[Any], NDArray[Any], int]  # listings, their records, and the symbol's first

YOUNG_TICKS = 10
HELD_BEYOND, TOGETHER_WITHIN = 0.6, 0.25  # of the least distance that matters
SCATTER_MARGIN, SCATTER_RATE, OFFSET_MEMORY = 8.0, 0.01, 2 * HOUR
FRESH, QUOTE_SPEAKS_FOR, ABSENT_SECONDS = 2 * SECOND, MINUTE, 600.0
PATIENCE, DIVERGES_AFTER, ADOPTED_AFTER = 30 * SECOND, 5 * SECOND, 6 * HOUR
LONGEST_LAG = 90 * SECOND
BACK_TICKS, BACK_FOR = 3, 10 * SECOND
CLEARLY_FARTHER = 3.0


@inlined
def _has_a_say(symbol: Record, other: Record) -> bool:
    present = symbol.alive - other.alive < max(ABSENT_SECONDS, 3.0 * other.gap)
    return bool(other.compared >= YOUNG_TICKS and other.fault == SOUND and present)


@tick_kernel
def _poll(chain: Chain, symbol: Record, own: int) -> tuple[int, int]:
    """How many other listings have a say, and the busiest of them."""
    listings, records, each = chain
    count, busiest = 0, 0
    while each:
        if each != own and _has_a_say(symbol, records[each]):
            count += 1
            busiest = each if not busiest or records[each].gap < records[busiest].gap else busiest
        each = listings[each].next
    return count, busiest


@inlined
def _price_of(level: float, levels: bool, grid: float) -> float:
    price = level if levels else math.exp(level)
    return float(np.rint(price / grid) * grid) if grid else price


@tick_kernel
def _settle(chain: Chain, symbol: Record, own: int, near: float, room: NDArray[np.float64]) -> None:
    """The median of the listings that have just spoken, and the mean of two."""
    listings, records, each = chain
    level = records[own].level - records[own].offset
    room[0], count = level, 1
    while each:
        other = records[each]
        if each != own and not other.away and _has_a_say(symbol, other):
            theirs = other.level - other.offset
            symbol.agreed = level if abs(theirs - level) < near else symbol.agreed
            if symbol.time - other.changed <= FRESH and other.change >= symbol.jumped:
                place = count
                while place and room[place - 1] > theirs:
                    room[place], place = room[place - 1], place - 1
                room[place], count = theirs, count + 1
        each = listings[each].next
    symbol.consensus = 0.5 * (room[(count - 1) // 2] + room[count // 2])


@tick_kernel
def _is_followed(chain: Chain, symbol: Record, number: int) -> bool:
    """Whether the market has gone where this listing went. If so, the consensus goes too."""
    listings, records, each = chain
    own = records[number]
    following, staying, nearest, first = 0, 0, own.distance, own.left_change
    while each:
        other = records[each]
        if each != number and _has_a_say(symbol, other):
            if other.away and other.distance * own.distance > 0.0 and other.repeats < 2:
                following, first = following + 1, min(first, other.left_change)
                theirs = other.level - other.offset - symbol.consensus
                nearest = theirs if abs(theirs) < abs(nearest) else nearest
            elif not other.away and other.change > own.left_change:
                staying += 1
        each = listings[each].next
    unopposed = not staying and symbol.time - own.left > PATIENCE
    if not (unopposed or (following and following >= staying)):
        return False
    symbol.consensus, symbol.jumped, each = symbol.consensus + nearest, first, chain[2]
    while each:
        if records[each].fault == SOUND:
            records[each].away = 0
        each = listings[each].next
    return True


@tick_kernel
def _tell_print(room: NDArray[Any], place: Place, symbol: Record, own: Record, venue: int) -> None:
    """A listing's excursion is over. It was a bad print if the market stayed where it was."""
    calm = abs(symbol.consensus - own.left_from) < 0.5 * abs(own.farthest)
    if calm and own.farthest_size >= 1.0 and own.fault == SOUND:
        values = own.farthest_price, symbol.price, own.farthest_size
        tell(room, place, BAD_PRINT, (venue, NO_VENUE), own.left, values)
    own.away = 0


@tick_kernel
def _blame(
    room: NDArray[Any], place: Place, chain: Chain, symbol: Record, away: int, stayer: int
) -> None:
    """Of two, the one at fault is the one that left the place where both last stood."""
    listings, records, _ = chain
    own, other = records[away], records[stayer]
    voters, _ = _poll(chain, symbol, away)
    pair = int(listings[away].venue), int(listings[stayer].venue) if voters == 1 else NO_VENUE
    values = own.price, other.price if voters == 1 else symbol.price, own.size
    mine, theirs = (
        abs(own.level - own.offset - symbol.agreed),
        abs(other.level - other.offset - symbol.agreed),
    )
    if own.repeats >= 2 and own.changed < own.left:
        values = own.price, symbol.price, own.repeats
        change_state(room, place, own, FROZEN, pair, own.changed, values)
    elif voters > 1 or mine > CLEARLY_FARTHER * theirs:
        change_state(room, place, own, DIVERGED, pair, own.left, values)
    elif theirs > CLEARLY_FARTHER * mine:
        values = other.price, own.price, own.size
        change_state(room, place, other, DIVERGED, (pair[1], pair[0]), own.left, values)
        symbol.consensus, symbol.jumped, own.away = own.level - own.offset, symbol.changes, 0
    else:
        change_state(room, place, own, DISPUTED, pair, own.left, values)


@tick_kernel
def _review(room: NDArray[Any], place: Place, chain: Chain, symbol: Record, stayer: int) -> None:
    """A listing has just borne the consensus out, which speaks against those that are away."""
    listings, records, each = chain
    while each and records[stayer].fault == SOUND:
        other = records[each]
        wait = LONGEST_LAG if other.fault == LAGGING else DIVERGES_AFTER
        if other.away and other.fault in (SOUND, LAGGING) and symbol.time - other.left >= wait:
            if other.priced - other.left >= DIVERGES_AFTER // 2:
                if other.size >= 1.0:
                    _blame(room, place, chain, symbol, each, stayer)
            elif symbol.time - other.left > max(PATIENCE, 3.0 * other.gap * SECOND):
                _tell_print(room, place, symbol, other, listings[each].venue)
                other.change = 0  # its last price is still the bad one
        each = listings[each].next


@inlined
def _depart(symbol: Record, own: Record, distance: float, size: float, alone: float) -> None:
    """`alone` is the size of the distance for a single print, given the listing's own pause."""
    if not own.away:
        own.left, own.left_change, own.left_from = symbol.time, symbol.changes, symbol.consensus
        own.farthest = own.farthest_size = 0.0
    own.away, own.distance, own.size, own.back = own.away + 1, distance, size, 0
    if abs(distance) > abs(own.farthest):
        own.farthest, own.farthest_price, own.farthest_size = distance, own.price, alone


@inlined
def _learn_offset(own: Record, senior: bool, distance: float, least: float, passed: int) -> None:
    """The senior listing's offset only fades, or all of them could wander off together."""
    rate = min(passed / OFFSET_MEMORY, 0.1)
    if senior:
        own.offset -= rate * own.offset
    else:
        own.offset += max(rate, 1.0 / own.compared) * min(max(distance, -least), least)
    own.scatter += max(SCATTER_RATE, 1.0 / own.compared) * (abs(distance) - own.scatter)


@inlined
def _take(own: Record, price: float, spread: float, levels: bool, time: int) -> tuple[bool, bool]:
    """Keep a price. Returns whether anything has changed, and whether a second has begun."""
    moved = price != own.price
    changed = moved or (spread == spread and spread != own.spread)
    new_second = remember(own, time) if own.compared else False
    if moved and own.compared:
        size = abs(price - own.price)
        own.step = own.step or min(size, 1e-3 * abs(price)) or size
        learn_step(own, size)
        if own.moves & 63 == 1:
            own.grid = 10.0 ** math.floor(math.log10(own.step) + 1e-6)
    if moved or not own.compared:
        own.price, own.level = price, price if levels else math.log(price)
    own.spread = spread if spread == spread else own.spread
    return changed, new_second


@tick_kernel
def judge_listing(
    room: NDArray[Any],
    place: Place,
    chain: Chain,
    symbol: Record,
    instrument: Record,
    number: int,
    stamp: int,
    tick: tuple[float, float, bool],
    scratch: NDArray[np.float64],
) -> float:
    """Take in a listing's price and spread. Returns the price to judge, or NaN for none."""
    listings, records, first = chain
    own, venue, time = records[number], int(listings[number].venue), symbol.time
    (price, spread, is_trade), levels = tick, instrument.levels
    if is_late(room, place, symbol, own, venue, stamp):
        return np.nan
    if is_trade and time - own.quoted < QUOTE_SPEAKS_FOR:  # its trades are held against its quote
        return symbol.price if symbol.confirmed and own.fault == SOUND and not own.away else np.nan
    own.quoted = own.quoted if is_trade else time
    changed, new_second = _take(own, price, spread, levels, time)
    passed, own.priced = time - own.priced if own.compared else 0, time
    if changed:
        note_change(room, place, symbol, own, venue)
    else:
        note_repeat(room, place, symbol, own, venue, instrument.stale_after)
    own.compared += 1
    if not symbol.confirmed:
        # The series so far was the first venue's, and must carry on from there.
        symbol.waited += 1
        if number != first and symbol.waited <= YOUNG_TICKS:
            own.compared = 0
            return np.nan
        symbol.consensus = symbol.agreed = own.level
        symbol.confirmed, symbol.price, own.compared = time, price, YOUNG_TICKS

    unit = 1.0 if levels else price
    step, (voters, busiest) = own.step / unit, _poll(chain, symbol, number)
    widths = (own.spread + (records[busiest].spread if busiest else 0.0)) / unit
    noise = max(SCATTER_MARGIN * own.scatter, widths, 1e-12)
    days = (time - symbol.confirmed) / DAY
    least = max(instrument.floor * least_move(JUMP_FLOOR, symbol.move, days, step), noise)
    distance = own.level - own.offset - symbol.consensus
    if own.compared < YOUNG_TICKS:
        own.compared = 1 if abs(distance) > least else own.compared
        own.offset += distance / own.compared
        own.scatter = abs(distance) if own.compared > 1 else 0.0
        own.compared = own.compared if voters else YOUNG_TICKS
        return float(symbol.price)
    if new_second and changed and voters and abs(distance) < least:
        other = records[busiest]
        current = other.priced >= time - passed - SECOND and other.repeats < FEWEST_TICKS
        if current and not other.away:
            check_lag(room, place, own, other, (venue, int(listings[busiest].venue)), step, least)

    if voters and abs(distance) > HELD_BEYOND * least:
        alone = instrument.floor * least_move(JUMP_FLOOR, symbol.move, passed / DAY, step)
        _depart(symbol, own, distance, abs(distance) / least, abs(distance) / max(alone, least))
        if own.fault == SOUND and own.size < 1.0:
            _learn_offset(own, number == first, distance, least, passed)
        if own.fault == SOUND and changed and _is_followed(chain, symbol, number):
            symbol.confirmed, symbol.price = time, _price_of(symbol.consensus, levels, own.grid)
            return float(symbol.price)
        if own.fault in (DIVERGED, DISPUTED) and time - own.since > ADOPTED_AFTER:
            values = own.price, symbol.price, own.size
            tell(room, place, ADOPTED, (venue, NO_VENUE), own.since, values)
            own.offset, own.fault, own.away = own.offset + distance, SOUND, 0
        return np.nan

    if own.away:
        _tell_print(room, place, symbol, own, venue)
    if voters and own.fault in (DIVERGED, DISPUTED):
        own.back_since = own.back_since if own.back else time
        own.back += 1
        if own.back >= BACK_TICKS and time - own.back_since >= BACK_FOR:
            recover(room, place, own, venue)
    if voters and own.fault != SOUND:
        return np.nan
    if voters:
        _learn_offset(own, number == first, distance, least, passed)
    if changed:
        _settle(chain, symbol, number, TOGETHER_WITHIN * least, scratch)
        _review(room, place, chain, symbol, number)
        symbol.price = _price_of(symbol.consensus, levels, own.grid)
    symbol.confirmed = time
    follow_day_move(symbol, symbol.consensus, symbol.trading_days, step, levels)
    return float(symbol.price)
