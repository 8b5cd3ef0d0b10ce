"""Books from snapshots and deltas: their faults, and their tops as quotes.

While a book is not trusted, its sides collect the latest change to each level instead, deletions
included. Laid over a snapshot that was fetched meanwhile, they bring it up to date.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, tick_kernel
from ....detectors.state import Fields
from ...book_updates import ASKS, BIDS, DELTA, FETCHED, NO_TIME
from ...ticks import ABSENT, FROM_BOOK, MINUTE, NO_ASK, NO_BID, SECOND, UNJUDGED
from ..findings import Code, Findings, note
from .checksums import CHECKSUMS, DIFFERS, verify
from .liquidity import LIQUIDITY, check_liquidity
from .sides import SIDES, Sides, best, clear, keep_best, put, rank

CALM = 2 * MINUTE
LONGEST_FETCH = MINUTE
MOST_FINDINGS = 3  # at one row

BOOK: Fields = [
    ("slot", np.int64),
    ("venue", np.int64),  # from 1; 0 if this row is free
    ("trusted", np.bool_),
    ("had_snapshot", np.bool_),
    ("collecting", np.bool_),
    ("after_delta", np.bool_),
    ("seq", np.int64),
    ("time", np.int64),
    ("depth", np.int64),
    ("collected_after", np.int64),  # the number that the collected changes follow
    ("collected_since", np.int64),
    ("began_anew", np.bool_),
    ("fault", np.int64),  # the code of the last loss, until it is made good
    ("fault_numbers", np.float64, 2),
    ("fault_time", np.int64),
    ("fault_told", np.bool_),
    ("crossed_at", np.int64),  # last, while that is an incident
    ("top", np.float64, 2),  # as last passed on; 0 is none
    *SIDES,
    *CHECKSUMS,
    *LIQUIDITY,
]


@inlined
def _lose(book: Record, code: Code, observed: float, expected: float) -> None:
    book.trusted = book.collecting = False
    book.fault, book.fault_time, book.low_since = (
        code.value,
        book.time,
        book.low_since * book.drained,
    )
    book.fault_numbers[0], book.fault_numbers[1] = observed, expected


@inlined
def _check(book: Record, sides: Sides, update: Record) -> None:
    if 0 < book.depth <= sides.shape[1]:
        if max(book.count[BIDS], book.count[ASKS]) > book.depth:
            keep_best(book, sides, book.depth)
        book.horizon[BIDS] = book.horizon[ASKS] = -np.inf  # the feed has dropped those too
    if verify(book, sides, update, update.kind != DELTA) == DIFFERS:
        _lose(book, Code.CHECKSUM_FAILED, np.nan, np.nan)


@tick_kernel
def _take_delta(
    book: Record, sides: Sides, update: Record, levels: NDArray[Any], time: int
) -> None:
    numbered = update.seq >= 0 and book.seq >= 0 and (book.after_delta or book.had_snapshot)
    if numbered and update.previous != book.seq:
        is_old = update.seq <= book.seq
        if is_old and not (book.after_delta and time > book.time + SECOND):
            return  # the snapshot has it, or it is sent again
        if is_old or update.previous > book.seq:
            book.time = max(book.time, time)
            _lose(book, Code.DELTAS_LOST, float(update.previous), float(book.seq))
    book.seq, book.time, book.after_delta = update.seq, max(book.time, time), True
    if not book.trusted:
        full = max(book.horizon[BIDS], book.horizon[ASKS]) > -np.inf
        if not book.collecting or (full and time - book.collected_since > LONGEST_FETCH):
            clear(book)
            book.began_anew, book.collecting, book.collected_since = book.collecting, True, time
            book.collected_after = update.previous if update.previous >= 0 else ABSENT
    for level in levels:
        put(book, sides, level, book.trusted and level.size == 0.0, True)
    if book.trusted:
        _check(book, sides, update)


@tick_kernel
def _take_snapshot(book: Record, sides: Sides, update: Record, levels: NDArray[Any]) -> None:
    behind = update.kind == FETCHED and book.after_delta and 0 <= update.seq < book.seq
    if behind and not book.collecting:
        return
    if behind and update.seq < book.collected_after:
        if not (book.began_anew or book.fault):
            _lose(book, Code.DELTAS_LOST, float(book.collected_after), float(update.seq))
            book.collecting = True
        return
    if not behind:
        clear(book)
        book.seq, book.after_delta = update.seq, False
    for place in range(len(levels) - 1, -1, -1):  # worst first, so that each goes on the end
        level = levels[place]
        if level.size > 0.0 and rank(level.price, level.side & 1) > book.horizon[level.side & 1]:
            put(book, sides, level, False, not behind)
    keep_best(book, sides, sides.shape[1])
    book.trusted, book.had_snapshot, book.collecting = True, True, False
    book.fault, book.depth = 0, update.depth
    if not behind:
        _check(book, sides, update)


@inlined
def _tell_faults(book: Record, row: int, time: int, findings: Findings, found: int) -> int:
    if book.fault and not book.had_snapshot and time - book.fault_time > CALM:
        book.fault = 0  # a feed of deltas alone, for which no snapshot will come
    if (book.fault != 0) == book.fault_told:
        return found
    book.fault_told, code = book.fault != 0, Code.BOOK_RESTORED
    if book.fault:
        code = Code.DELTAS_LOST if book.fault == Code.DELTAS_LOST.value else Code.CHECKSUM_FAILED
    observed, expected = book.fault_numbers[0], book.fault_numbers[1]
    return note(findings, found, row, book.slot, code, observed, expected, 1.0 * book.had_snapshot)


@tick_kernel
def rebuild_books(
    books: NDArray[Any],
    all_sides: NDArray[Any],
    rows: NDArray[np.int64],
    numbers: NDArray[np.int64],
    updates: NDArray[Any],
    levels: NDArray[Any],
    times: NDArray[np.int64],
    quotes: tuple[NDArray[np.float64], NDArray[np.float64]],
    marks: NDArray[np.uint8],
    findings: Findings,
) -> int:
    """Apply the updates of `rows` to the books of these `numbers`. A row becomes a quote if the
    top has changed, and is otherwise UNJUDGED. A row without a time leaves that to the next."""
    found = 0
    for index in range(len(rows)):
        row, book, sides = rows[index], books[numbers[index]], all_sides[numbers[index]]
        update, time = updates[row], times[row]
        own = levels[update.start : update.start + update.count]
        if update.kind == DELTA:
            _take_delta(book, sides, update, own, time)
        else:
            _take_snapshot(book, sides, update, own)
        if time == NO_TIME:
            continue
        found = _tell_faults(book, row, time, findings, found)
        bid = best(book, sides, BIDS, 0).price if book.trusted and book.count[BIDS] else 0.0
        ask = best(book, sides, ASKS, 0).price if book.trusted and book.count[ASKS] else 0.0
        if bid and ask and bid > ask:
            if not book.crossed_at:
                depth = 1.0 + (bid - ask) / (book.spread or bid - ask)
                found = note(findings, found, row, book.slot, Code.BOOK_CROSSED, bid, ask, depth)
            book.crossed_at, bid, ask = time, 0.0, 0.0
        elif book.trusted:
            if book.crossed_at and time - book.crossed_at > CALM:
                book.crossed_at = 0
                found = note(findings, found, row, book.slot, Code.BOOK_UNCROSSED, bid, ask, 1.0)
            code = check_liquidity(book, sides, time)
            if code != Code.NOTHING:
                near, usual = book.near[book.low], math.exp(book.usual[book.low])
                found = note(findings, found, row, book.slot, code, near, usual, float(book.low))
        marks[row] = FROM_BOOK | UNJUDGED
        if bid != book.top[BIDS] or ask != book.top[ASKS]:
            book.top[BIDS], book.top[ASKS] = bid, ask
            quotes[BIDS][row], quotes[ASKS][row] = bid or np.nan, ask or np.nan
            marks[row] = FROM_BOOK | (0 if bid else NO_BID) | (0 if ask else NO_ASK)
    return found
