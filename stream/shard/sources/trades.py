"""Trades against the quote in force.

A trade outside it is held back until the next quote or trade shows whether the market has moved.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, look_ahead, tick_kernel
from ....detectors.state import Fields
from ...ticks import DAY, MINUTE, NO_ASK, NO_BID, SECOND
from ..findings import worth_telling
from ..rules.frozen import KEPT, MARGIN
from ..rules.reports import carry_on, withhold
from ..signals.day_move import JUMP_FLOOR, least_move
from ..signals.tape import Column
from .faults import NO_VENUE, OFF_MARKET, QUOTE_MOVES, QUOTE_STUCK, tell
from .listings import ON_TAPE, SEVERAL

REPORTING_DELAY = 5 * SECOND  # a trade may belong to any quote of the last one or two of these
QUOTE_DELAY, PATIENCE, IN_FORCE_FOR = 2 * SECOND, 30 * SECOND, 5 * MINUTE
FEWEST_QUOTES = 10
HELD_BEYOND = 0.5  # of the least distance that matters
REPEATS, TRADES_PAST_REPEATED, TRADES_PAST = 10, 3, 20
UNREST_RATE, UNREST_MARGIN = 0.1, 8.0

QUOTE_IN_FORCE: Fields = [
    ("quotes", np.int64),
    ("time", np.int64),
    ("bid", np.float64),
    ("ask", np.float64),
    ("period", np.int64),
    ("low", np.float64, 2),
    ("high", np.float64, 2),
    ("unrest", np.float32),  # the size of its last few moves
    ("longest_run", np.float32),
    ("most_passed", np.float32),
    # Since it last changed.
    ("changed", np.int64),
    ("repeats", np.int32),
    ("passed", np.int32),  # by trades, each at a new price outside it
    ("first_passed", np.int64),
    ("trade", np.float64),
    ("stuck", np.bool_),
    # Trades that are being held back.
    ("away", np.int32),
    ("left", np.int64),
    ("held", np.float64),
    ("least", np.float64),
    ("opposed", np.bool_),
    ("offences", np.int64),
    ("told_at", np.int64),
]


@inlined
def _age(book: Record, time: int) -> None:
    period = time // REPORTING_DELAY
    if period != book.period:
        recent = period == book.period + 1
        book.low[1], book.high[1] = (book.low[0], book.high[0]) if recent else (book.bid, book.ask)
        book.low[0], book.high[0], book.period = book.bid, book.ask, period


@inlined
def _outside(book: Record, price: float) -> float:
    return float(
        max(price - max(book.high[0], book.high[1]), min(book.low[0], book.low[1]) - price)
    )


@tick_kernel
def _tell_held(room: NDArray[Any], place: tuple[int, int], book: Record, venue: int) -> None:
    side = book.ask if book.held > book.ask else book.bid
    values = book.held, side, _outside(book, book.held) / book.least
    if values[2] >= 1.0:
        tell(room, place, OFF_MARKET, (venue, np.int64(book.away)), book.left, values)


@inlined
def _take_quote(
    room: NDArray[Any],
    place: tuple[int, int],
    book: Record,
    venue: int,
    time: int,
    quote: tuple[float, float],
) -> bool:
    """Returns whether the quote has changed."""
    bid, ask = min(quote), max(quote)
    if not book.time:
        book.bid, book.ask, book.period = bid, ask, 0
    _age(book, time)
    changed = bid != book.bid or ask != book.ask or not book.time
    book.quotes, book.time, book.repeats = book.quotes + 1, time, book.repeats + 1
    if changed:
        if book.stuck:
            tell(room, place, QUOTE_MOVES, (venue, NO_VENUE), book.changed, (bid, ask, 1.0))
        else:
            book.longest_run = max(book.longest_run * KEPT, book.repeats)
            book.most_passed = max(book.most_passed * KEPT, book.passed)
        book.unrest += UNREST_RATE * (min(abs(bid - book.bid), abs(ask - book.ask)) - book.unrest)
        book.bid, book.ask, book.changed, book.stuck = bid, ask, time, False
        book.low[0], book.high[0] = min(book.low[0], bid), max(book.high[0], ask)
        book.repeats = book.passed = 0
    if book.away:
        if _outside(book, book.held) <= HELD_BEYOND * book.least:
            book.away = 0
        elif not book.opposed and time - book.left >= QUOTE_DELAY:
            book.opposed = True
            _tell_held(room, place, book, venue)
    return bool(changed)


@inlined
def _check_stuck(
    room: NDArray[Any],
    place: tuple[int, int],
    book: Record,
    venue: int,
    time: int,
    price: float,
    seconds: float,
) -> None:
    if price != book.trade and not book.bid <= price <= book.ask:
        book.first_passed = book.first_passed if book.passed else time
        book.passed += 1
        repeated = book.repeats >= max(REPEATS, MARGIN * book.longest_run)
        enough = TRADES_PAST_REPEATED if repeated else max(TRADES_PAST, MARGIN * book.most_passed)
        if book.passed >= enough and time - book.first_passed > seconds * SECOND and not book.stuck:
            book.stuck, book.away = True, 0
            values = price, 0.5 * (book.bid + book.ask), float(book.passed)
            tell(room, place, QUOTE_STUCK, (venue, np.int64(book.repeats)), book.changed, values)
    book.trade = price


@inlined
def _is_held(
    room: NDArray[Any],
    place: tuple[int, int],
    book: Record,
    venue: int,
    time: int,
    trade: tuple[float, float],
) -> bool:
    price, least = trade
    if _outside(book, price) <= HELD_BEYOND * least:
        if book.away and not book.opposed:
            _tell_held(room, place, book, venue)
        book.away = 0
        return False
    if not book.away:
        book.left, book.opposed = time, False
    if not book.away or book.opposed or _outside(book, price) > _outside(book, book.held):
        book.held, book.least = price, least
    book.away += 1
    if book.opposed and worth_telling(book, time):
        _tell_held(room, place, book, venue)
    # With no word from the quote for this long, it is the quote that is out of date.
    return bool(book.opposed or time - book.left < PATIENCE)


@tick_kernel
def check_trades(
    symbols: NDArray[Any],
    listings: NDArray[Any],
    series: NDArray[Any],
    instruments: NDArray[Any],
    placed: tuple[NDArray[np.int32], ...],
    times: NDArray[np.int64],
    marks: tuple[NDArray[np.uint8], NDArray[np.uint8]],
    reported: NDArray[np.bool_],
    given: tuple[Column, ...],
    judged: tuple[Column, ...],
    room: NDArray[Any],
) -> None:
    (slots, books, venues), (feed_marks, flags) = placed, marks
    trades, bids, asks, spreads, day_moves, resolutions = given
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        slot, time, quoted = int(slots[row]), times[row], not math.isnan(spreads[row])
        book = listings[books[row]] if books[row] else symbols[slot]
        if not quoted and not book.quotes and not series[slot].price:
            continue
        place, price, held = (row, slot), trades[row], False
        venue = int(venues[row]) if flags[row] & (SEVERAL | ON_TAPE) == SEVERAL else NO_VENUE
        if feed_marks[row] & (NO_BID | NO_ASK):
            book.time = book.away = 0
        elif quoted:
            changed = _take_quote(room, place, book, venue, time, (bids[row], asks[row]))
            held = book.away + book.passed > 0 and not changed and math.isnan(price)
        if book.time and book.quotes >= FEWEST_QUOTES and not math.isnan(price + judged[0][row]):
            instrument, age = instruments[slot], time - book.time
            _age(book, time)
            if not reported[row]:
                _check_stuck(room, place, book, venue, time, price, instrument.stale_after)
            least = least_move(JUMP_FLOOR, day_moves[row], age / DAY, resolutions[row])
            least *= instrument.floor * (1.0 if instrument.levels else book.ask)
            least = max(least, UNREST_MARGIN * book.unrest)
            if book.stuck or age > IN_FORCE_FOR or not instrument.off_market:
                book.away = 0
            elif reported[row]:
                held = _outside(book, price) > HELD_BEYOND * least
            else:
                held = _is_held(room, place, book, venue, time, (price, least))
        if held and series[slot].price:
            withhold(series[slot], judged, row)
        else:
            carry_on(series[slot], judged, row)
