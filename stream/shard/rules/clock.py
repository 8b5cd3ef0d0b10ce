"""The shard's event time, and ticks that are late, out of order or from the future."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, look_ahead, tick_kernel
from ....detectors.state import Fields
from ...ticks import BAR, DAY, FROM_BOOK, SECOND, SNAPSHOT, UNJUDGED
from ..findings import Code, Findings, note, worth_telling

HARMLESS_DISORDER = SECOND
DISORDER_MARGIN, DISORDER_KEPT = 3.0, 0.9999
BEHIND_TO_RESTART = 8  # ticks in a row, after which a symbol's clock is taken to have been reset
LATE_TO_RESTART = 256  # likewise for the shard
ALONE = 16
MOST_BAR_LENGTHS = 16  # that end together; more old bars in a row than this are out of order

SHARD_CLOCK: Fields = [
    ("ticks", np.int64),
    ("time", np.int64),
    ("elapsed", np.int64),  # never goes back, and counts a leap as a day at most
    ("several_symbols", np.bool_),
    ("last_slot", np.int64),
    ("same_slot_run", np.int64),
    ("late_run", np.int64),
    ("leaping", np.bool_),
    ("leap_time", np.int64),
    ("leap_slot", np.int64),
    ("before_leap", np.int64),
]
SYMBOL_CLOCK: Fields = [
    ("seen", np.bool_),
    ("punctual", np.bool_),
    ("behind_run", np.int32),
    ("last", np.int64),
    ("seen_at", np.int64),  # on the shard's elapsed clock
    ("disorder", np.float64),
    ("offences", np.int64),
    ("told_at", np.int64),
]


@inlined
def _move(shard: Record, time: int) -> None:
    if time > shard.time:
        shard.elapsed += min(time - shard.time, DAY)
        shard.time = time


@inlined
def _follow(shard: Record, symbol: Record, slot: int, time: int, tolerance: int) -> None:
    """Advance the shard's time. A leap ahead counts only once a second tick bears it out."""
    if shard.leaping and time - shard.time > tolerance:
        alone = not shard.several_symbols or shard.same_slot_run >= ALONE
        if alone or slot != shard.leap_slot:
            _move(shard, min(time, shard.leap_time))
            shard.leaping = False
    if time - shard.time <= tolerance:
        _move(shard, time)
        shard.leaping = False
    elif not shard.leaping:
        shard.leaping, shard.leap_time, shard.leap_slot = True, time, slot
        shard.before_leap = symbol.last if symbol.seen else shard.time
    shard.late_run = shard.late_run + 1 if shard.time - time > tolerance else 0
    if shard.late_run > min(LATE_TO_RESTART, shard.ticks // 2):
        shard.time, shard.late_run = time, 0


@inlined
def _is_old_news(shard: Record, symbol: Record, time: int, tolerance: int, marks: int) -> bool:
    """Whether a row is of a kind that may come from the past, and does."""
    if marks & (UNJUDGED | SNAPSHOT | FROM_BOOK):
        late = shard.ticks > 0 and shard.time - time > tolerance
        return bool(late or (symbol.seen and time < symbol.last))
    if not (marks & BAR and symbol.seen and time <= symbol.last):
        return False
    symbol.behind_run += 1
    return bool(symbol.behind_run <= MOST_BAR_LENGTHS)


@tick_kernel
def check_clock(
    shards: NDArray[Any],
    symbols: NDArray[Any],
    instruments: NDArray[Any],
    slots: NDArray[np.int32],
    stamps: NDArray[np.int64],
    marks: NDArray[np.uint8],
    in_own_order: NDArray[np.uint8],
    times: NDArray[np.int64],
    shard_times: NDArray[np.int64],
    elapsed: NDArray[np.int64],
    ignored: NDArray[np.bool_],
    findings: Findings,
) -> int:
    """Fill in each symbol's time, which stays in order, and the shard's. Returns the findings.

    A row that is in order for its own venue may lie behind another venue's.
    """
    shard, found = shards[0], 0
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        look_ahead(instruments, slots, row, instruments.itemsize)
        slot, time = slots[row], stamps[row]
        symbol, tolerance = symbols[slot], instruments[slot].clock_tolerance
        mark = marks[row] | (UNJUDGED if ignored[row] else 0)
        if mark and not (mark == BAR and in_own_order[row]):
            old = _is_old_news(shard, symbol, time, tolerance, mark)
            # Books come in their own stream, often a little behind the trades.
            trails = mark & FROM_BOOK != 0 and shard.time - time <= tolerance
            ignored[row] = (old and not trails) or mark & UNJUDGED != 0
            opening = shard.ticks == 0 and mark & SNAPSHOT != 0
            if opening and not old:  # each symbol's past comes in turn, and sets no clock yet
                shard.time, symbol.last, symbol.seen = shard.time or time, time, True
            if old or opening:
                times[row] = symbol.last if symbol.seen else shard.time
                shard_times[row], elapsed[row] = shard.time, shard.elapsed
                continue
        if shard.ticks == 0:
            shard.time, shard.last_slot = time, slot
        shard.ticks += 1
        shard.same_slot_run = shard.same_slot_run + 1 if slot == shard.last_slot else 1
        shard.several_symbols |= slot != shard.last_slot
        shard.last_slot = slot
        if shard.leaping and shard.time - tolerance <= time < shard.leap_time - tolerance:
            leaper = symbols[shard.leap_slot]
            leaper.last, shard.leaping = shard.before_leap, False
            if symbol.seen and worth_telling(leaper, time):
                ahead = (shard.leap_time - time) / SECOND
                found = note(findings, found, row, shard.leap_slot, Code.FUTURE, ahead, 0.0, 1.0)
        _follow(shard, symbol, slot, time, tolerance)
        behind, late = symbol.last - time if symbol.seen else 0, shard.time - time
        if behind > 0 and in_own_order[row]:
            behind = late = 0
        if behind > max(HARMLESS_DISORDER, DISORDER_MARGIN * symbol.disorder):
            symbol.behind_run += 1
            ignored[row] = symbol.behind_run < BEHIND_TO_RESTART  # its price is stale
            if not ignored[row]:
                symbol.last, symbol.behind_run = time, 0
            if worth_telling(symbol, shard.time):
                seconds = behind / SECOND
                found = note(findings, found, row, slot, Code.OUT_OF_ORDER, seconds, 0.0, 1.0)
        else:
            symbol.behind_run = 0
            overdue = late > tolerance and symbol.punctual and not mark & BAR
            if overdue and worth_telling(symbol, shard.time):
                found = note(findings, found, row, slot, Code.LATE, late / SECOND, 0.0, 1.0)
        if behind > 0 and symbol.behind_run <= 1:
            learned = min(behind, 1.5 * symbol.disorder + HARMLESS_DISORDER / 2)
            symbol.disorder = max(symbol.disorder, learned)
        symbol.disorder = max(symbol.disorder * DISORDER_KEPT, 1.0)
        symbol.last = max(symbol.last, time) if symbol.seen else time
        symbol.seen, symbol.punctual, symbol.seen_at = True, late <= tolerance, shard.elapsed
        times[row], shard_times[row], elapsed[row] = symbol.last, shard.time, shard.elapsed
    return found
