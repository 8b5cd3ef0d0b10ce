"""Each trade counts once: repeats, and prices that a better stream of the same feed gives too.

A symbol's streams are its trades, echoes, tickers, bars and numbered quotes at each venue. The
last few ticks are remembered one by one. For older ones, a stream's rising numbers or its times
must tell.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, look_ahead, tick_kernel
from ....detectors.state import Fields
from ...ticks import ABSENT, BAR, ECHO, MINUTE, NO_ASK, NO_BID, SECOND, SNAPSHOT, TICKER, UNJUDGED
from ..findings import Code, Findings, note, worth_telling

STREAMS, REMEMBERED = 6, 16
TRADES, ECHOES, TICKERS, BARS, QUOTES = range(1, 6)  # the last bits of a stream's key, best first
RANKS = 8
RISES_TO_TRUST, SHARED_FOR = 8, 255
LONGEST_RESEND = 15 * MINUTE  # of ids in no order; further back, a wrong clock is likelier
DISORDER_MARGIN, DISORDER_KEPT = 3.0, 0.9999
MISSED_TO_TAKE_OVER, QUIET_TO_TAKE_OVER = 3, MINUTE
NEW, REPEAT, LIKELY_REPEAT, DOUBTED = range(4)
MIXER = 0x2545F4914F6CDD1D

DUPLICATES: Fields = [
    ("horizon", np.int64),  # every tick after this time is among `recent`
    ("next_horizon", np.int64),
    ("gap_start", np.int64),  # the numbers last passed over, which may still come
    ("gap_end", np.int64),
    ("offences", np.int64),
    ("told_at", np.int64),
    ("stand_in", np.int64),  # the last trade that was counted from an echo or a ticker
    ("number", np.int64, STREAMS),
    ("time", np.int64, STREAMS),
    ("key", np.int32, STREAMS),
    ("recent", np.int32, REMEMBERED),
    ("disorder", np.float32),  # how late new ticks come, in nanoseconds
    ("doubted", np.float32),  # how late a tick was that may have been the start of a resend
    ("rises", np.uint8, STREAMS),
    ("missed", np.uint8, STREAMS),  # trades that only a lesser stream has told of since
    ("cursor", np.uint8),
    ("shared", np.uint8),  # nonzero while different ticks have lately had one number
    ("resending", np.bool_),
]


@inlined
def _mixed(first: Any, second: Any) -> int:
    mixed: int = (first ^ second) * MIXER
    return mixed ^ mixed >> 29


@inlined
def _content(price: float, size: float) -> int:
    bits = np.float64(price if price == price else 0.0).view(np.int64)
    return _mixed(bits * MIXER, np.float64(size if size == size else 0.0).view(np.int64))


@inlined
def _fingerprint(key: int, number: int, time: int, content: int) -> int:
    return _mixed(_mixed(key, number) + content, time) >> 32


@inlined
def _stream(symbol: Record, key: int) -> int:
    """The place of a stream; failing that, a free one or the one that has been idle longest."""
    oldest = 0
    for place in range(STREAMS):
        if symbol.key[place] == key or symbol.key[place] == 0:
            return place
        oldest = place if symbol.time[place] < symbol.time[oldest] else oldest
    return oldest


@inlined
def _remember(symbol: Record, fingerprint: int, time: int) -> None:
    if symbol.cursor % (REMEMBERED // 2) == 0:
        symbol.horizon, symbol.next_horizon = symbol.next_horizon, time
    symbol.horizon = min(symbol.horizon, time)
    symbol.recent[symbol.cursor] = fingerprint
    symbol.cursor = (symbol.cursor + 1) % REMEMBERED


@inlined
def _is_recent(symbol: Record, fingerprint: int) -> bool:
    known = False
    for place in range(REMEMBERED):
        known |= symbol.recent[place] == fingerprint
    return known


@inlined
def _by_age(symbol: Record, stream: int, number: int, time: int, counts: bool, marks: int) -> int:
    """The verdict on a tick that is not among the recent ones. `counts`: its number is a seq."""
    behind, rising = symbol.time[stream] - time, symbol.rises[stream] >= RISES_TO_TRUST
    if behind < 0 or (rising and number > symbol.number[stream]):
        return NEW
    if counts and symbol.gap_start <= number < symbol.gap_end:
        return NEW
    if marks & SNAPSHOT and (behind > 0 or number < 0 or rising):
        return LIKELY_REPEAT
    if number < 0 or time > symbol.horizon:
        return NEW
    if symbol.resending or symbol.doubted:
        return LIKELY_REPEAT
    if behind < DISORDER_MARGIN * symbol.disorder:
        return NEW
    if rising and number < symbol.number[stream] and (counts or behind > 0):
        return LIKELY_REPEAT
    return DOUBTED if SECOND < behind <= LONGEST_RESEND else NEW


@inlined
def _learn_disorder(symbol: Record, behind: float) -> None:
    symbol.disorder = max(symbol.disorder, min(behind, 2 * symbol.disorder + SECOND))


@inlined
def _advance(symbol: Record, stream: int, number: int, time: int, counts: bool) -> None:
    last, behind = symbol.number[stream], symbol.time[stream] - time
    symbol.disorder *= DISORDER_KEPT
    if behind > 0:
        _learn_disorder(symbol, behind)
    symbol.shared = SHARED_FOR if 0 <= number == last else max(symbol.shared, 1) - 1
    if counts and number <= last and behind >= 0 and symbol.gap_start <= number < symbol.gap_end:
        symbol.gap_start += number == symbol.gap_start
        return
    if counts and number != last + 1 and number != last:
        symbol.gap_start, symbol.gap_end = last + 1, number
    if number != last:
        symbol.rises[stream] = min(symbol.rises[stream] + 1, RISES_TO_TRUST) * (number > last)
    symbol.number[stream], symbol.time[stream] = number, time


@inlined
def _is_next(symbol: Record, stream: int, number: int, time: int) -> bool:
    is_calm = not (symbol.resending or symbol.shared or symbol.stand_in or symbol.missed[stream])
    follows = number > 0 and number == symbol.number[stream] + 1 and time >= symbol.time[stream]
    return bool(is_calm and follows and symbol.rises[stream] == RISES_TO_TRUST)


@inlined
def _follow_on(symbol: Record, stream: int, fingerprint: int, time: int) -> None:
    symbol.number[stream] += 1
    symbol.time[stream] = time
    symbol.disorder *= DISORDER_KEPT
    _remember(symbol, fingerprint, time)


@inlined
def _gives_way(symbol: Record, key: int, time: int, is_news: bool) -> bool:
    """Whether a better stream of the same venue is alive. One without a venue stands for all."""
    alive = False
    for place in range(STREAMS):
        other = symbol.key[place]
        if 0 < other % RANKS < key % RANKS and (key < RANKS or other // RANKS == key // RANKS):
            symbol.missed[place] = min(symbol.missed[place] + is_news, MISSED_TO_TAKE_OVER + 1)
            quiet = time - symbol.time[place] > QUIET_TO_TAKE_OVER
            alive |= not (quiet and symbol.missed[place] > MISSED_TO_TAKE_OVER)
    return alive


@inlined
def _rank(is_trade: bool, marks: int) -> int:
    if not is_trade:
        return QUOTES
    return (
        BARS if marks & BAR else TICKERS if marks & TICKER else ECHOES if marks & ECHO else TRADES
    )


@inlined
def _verdict(
    symbol: Record,
    stream: int,
    key: int,
    number: int,
    time: int,
    content: int,
    counts: bool,
    marks: int,
) -> int:
    """Whether a tick has come before. A new one is entered in its stream."""
    known, verdict = symbol.key[stream] == key, NEW
    fingerprint = _fingerprint(key, number, time, content)
    if known and key % RANKS != BARS:
        verdict = _by_age(symbol, stream, number, time, counts, marks)
    if number >= 0 and not (known and time > symbol.time[stream]):
        one_of_many = symbol.shared and number == symbol.number[stream]
        if (symbol.resending or not one_of_many) and _is_recent(symbol, fingerprint):
            verdict = REPEAT
    # An id alone is less sure than a seq, so it takes a second tick to tell.
    if verdict == LIKELY_REPEAT and (counts or symbol.resending):
        verdict = REPEAT
    symbol.doubted = symbol.time[stream] - time if verdict == DOUBTED else 0.0
    symbol.resending = verdict != NEW
    if verdict == NEW:
        if known:
            _advance(symbol, stream, number, time, counts)
        else:
            symbol.number[stream], symbol.time[stream] = number, time
            symbol.rises[stream] = RISES_TO_TRUST if counts else 0
        if number >= 0:
            _remember(symbol, fingerprint, time)
    return verdict


@tick_kernel
def check_duplicates(
    symbols: NDArray[Any],
    slots: NDArray[np.int32],
    venues: NDArray[np.int32],
    times: NDArray[np.int64],
    ids: NDArray[np.int64],
    quotes: tuple[NDArray[np.float64], NDArray[np.float64]],
    prices: NDArray[np.float64],
    sizes: NDArray[np.float64],
    numbers: NDArray[np.int64],
    marks: NDArray[np.uint8],
    findings: Findings,
) -> int:
    """Amend the columns from `prices` on. A row that does not count is marked UNJUDGED, or is
    left as the quote that it carries."""
    (bids, asks), found = quotes, 0
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        slot, time, price, size, mark = slots[row], times[row], prices[row], sizes[row], marks[row]
        symbol, counts, rank = symbols[slot], numbers[row] >= 0, _rank(not math.isnan(price), mark)
        number = numbers[row] if counts else ids[row] if ids[row] else ABSENT
        # Plain trades matter only beside others, so that a symbol with no others keeps no state.
        is_plain = rank == TRADES and not (symbol.key[0] or mark & SNAPSHOT)
        if number < 0 and (is_plain or rank == QUOTES):
            continue
        key = (venues[row] & 0xFFFFFF) * RANKS + rank
        stream = _stream(symbol, key)
        known, latest = symbol.key[stream] == key, symbol.time[stream]
        content = _content(bids[row], asks[row]) if rank == QUOTES else _content(price, size)
        if known and rank == TRADES and _is_next(symbol, stream, number, time) and not mark:
            _follow_on(symbol, stream, _fingerprint(key, number, time, content), time)
            continue  # the usual trade, for which all that follows comes to this
        quoted = bids[row] > 0.0 and asks[row] > 0.0

        if rank == TICKERS:
            last = number if number >= 0 else content
            is_news = last != symbol.number[stream] if known else size > 0.0 or not quoted
            is_old = known and 0 <= number < symbol.number[stream] and time <= latest
            verdict = REPEAT if is_old else NEW
            if not is_old:
                symbol.number[stream], symbol.time[stream] = last, time
        else:
            is_news, doubted = rank != BARS or size > 0.0, symbol.doubted
            verdict = _verdict(symbol, stream, key, number, time, content, counts, mark)
            if verdict == NEW and doubted:  # no resend followed, so that tick was merely late
                _learn_disorder(symbol, doubted)
                if worth_telling(symbol, time):
                    seconds = doubted / SECOND
                    found = note(findings, found, row, slot, Code.OUT_OF_ORDER, seconds, 0.0, 1.0)
        if verdict != NEW:
            marks[row], numbers[row] = mark | UNJUDGED, ABSENT
            if verdict == REPEAT and not mark & SNAPSHOT and worth_telling(symbol, latest):
                repeats = float(symbol.offences)
                # OKX greets each subscription with its last trade, and does not say so.
                if repeats > 1 or counts or rank != ECHOES:
                    found = note(findings, found, row, slot, Code.DUPLICATE, price, np.nan, repeats)
            continue

        # A stream may open with the last trade under its own time, and a ticker may do so again.
        opens = symbol.key[stream] == 0 and (stream > 0 or rank in (ECHOES, TICKERS))
        if rank < BARS and (opens or (size > 0.0 and not is_news)):
            marks[row] |= SNAPSHOT
        symbol.key[stream] = key
        if is_news or not known:
            symbol.missed[stream] = 0
        if rank == TRADES and symbol.stand_in and symbol.stand_in == (ids[row] or number):
            marks[row], symbol.stand_in = mark | UNJUDGED, 0
        if rank in (TRADES, QUOTES):
            continue
        gives_way = _gives_way(symbol, key, time, is_news)
        if is_news and not gives_way:
            symbol.stand_in = ids[row] if size > 0.0 else 0
        elif quoted or mark & (NO_BID | NO_ASK):
            prices[row], sizes[row] = np.nan, np.nan
        elif gives_way:
            marks[row] |= UNJUDGED
        else:  # the price is all there is to show that the feed has frozen
            sizes[row] = np.nan
    return found
