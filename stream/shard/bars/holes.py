"""Holes in a regular series of bars, told apart from nights, holidays and thin trading.

A hole is also a silence. Where this rule can say what a silence was, it takes over the finding of
the `stale` rule, so that one hole is one incident.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, tick_kernel
from ....detectors.state import Fields
from ...ticks import DAY, HOUR, MINUTE, SECOND
from ..findings import Code, Findings, note

DAILY = 20 * HOUR  # bars this far apart are daily at least, whatever summer time does
SAME_STEP, MOST_VOTES, FEWEST_VOTES = 0.12, 20, 4
PROOF, PROOF_WITH_CALENDAR, FEWEST_BARS = 100.0, 30.0, 10.0  # bars seen, times bars missing
THIN_HOLES, THIN_SHARE, HOLES_KEPT = 2.5, 0.001, 0.9998
BREAKS, BREAK_SLACK = 8, 2 * MINUTE
CLOSURE, NIGHT, LONGEST_HOLIDAY = 45 * MINUTE, 4 * HOUR, 11 * DAY + 12 * HOUR
ROUND_TIME, LONGEST_LUNCH = 15 * MINUTE, 150 * MINUTE
MISSING, CLOSED, UNSURE = range(3)

SERIES: Fields = [
    ("seen", np.bool_),
    ("silent", np.bool_),  # the present hole has been told while it lasts
    ("closes", np.bool_),  # its market has been seen to close
    ("votes", np.int32),  # for `step` as the usual spacing
    ("step", np.int64),
    ("last", np.int64),
    ("open_time", np.int64),
    ("session", np.int64),
    ("bars", np.int64),
    ("recent_bars", np.float64),
    ("recent_holes", np.float64),
    ("break_start", np.int64, BREAKS),
    ("break_end", np.int64, BREAKS),
    ("break_known", np.uint8, BREAKS),  # otherwise it is a hole, until it comes again
]
ALL_SERIES: Fields = [
    ("latest", np.int64),
    ("before", np.int64),  # the stamp before that one
    ("several", np.bool_),
    ("first_slot", np.int64),  # from 1
    # The starts of the last gaps that all symbols shared, and that need no more telling. The feed's
    # time follows a leap only with the next tick, which may end a gap of its own.
    ("explained", np.int64, 2),
]


@inlined
def _same_time_of_day(one: int, other: int, slack: int) -> bool:
    """Or an hour apart, since summer time moves a market's hours."""
    apart = min((one - other) % DAY, (other - one) % DAY)
    return apart <= slack or abs(apart - HOUR) <= slack


@inlined
def _is_round(time: int) -> bool:
    return (time + BREAK_SLACK) % ROUND_TIME <= 2 * BREAK_SLACK


@inlined
def _spans_saturday(start: int, end: int) -> bool:
    return (end // DAY - 2) // 7 > (start // DAY - 3) // 7  # 3 January 1970 was one


@inlined
def _is_thin(symbol: Record) -> bool:
    return bool(symbol.recent_holes > THIN_HOLES + THIN_SHARE * symbol.recent_bars)


@inlined
def _is_regular(symbol: Record, missing: int, proof: float) -> bool:
    proven = symbol.bars >= max(FEWEST_BARS, proof / missing)
    return bool(proven and symbol.votes >= FEWEST_VOTES and not _is_thin(symbol))


@inlined
def _may_close_at(symbol: Record, start: int) -> bool:
    seen = symbol.bars * symbol.step
    closes = (seen < DAY and _is_round(start)) or (
        seen < 7 * DAY and _spans_saturday(start, start + DAY)
    )
    for place in range(BREAKS):
        known = symbol.break_known[place] > 0
        closes |= known and _same_time_of_day(start, symbol.break_start[place], BREAK_SLACK)
    return bool(closes)


@inlined
def _worth(symbol: Record, place: int) -> int:
    """For choosing what to forget: a break outlasts holes for a month."""
    return int(symbol.break_end[place] + (30 * DAY if symbol.break_known[place] else 0))


@inlined
def _by_habit(symbol: Record, start: int, end: int, has_calendar: bool) -> int:
    """Whether a hole between intraday bars is a break. It is remembered either way."""
    length, seen = end - start, symbol.bars * symbol.step
    verdict, place = MISSING, 0
    for other in range(BREAKS):
        since, until = symbol.break_start[other], symbol.break_end[other]
        starts, ends = (
            _same_time_of_day(start, since, BREAK_SLACK),
            _same_time_of_day(end, until, BREAK_SLACK),
        )
        alike = abs(length - (until - since)) <= 2 * BREAK_SLACK
        if until and start - since > DAY // 2 and starts and ends and alike:
            verdict, place = CLOSED, other
            break
        # A weekend, a holiday or a short day shares one end with a night.
        if symbol.break_known[other] and (starts or ends) and length >= CLOSURE:
            verdict = verdict if has_calendar else CLOSED
        if _worth(symbol, other) < _worth(symbol, place):
            place = other
    if verdict == MISSING and not has_calendar and length >= CLOSURE:
        first_weekend = seen < 7 * DAY and _spans_saturday(start, end)
        if (length >= NIGHT and seen < DAY) or (
            length >= DAILY and (symbol.closes or first_weekend)
        ):
            verdict = CLOSED
        elif seen < DAY and length <= LONGEST_LUNCH and _is_round(start) and _is_round(end):
            verdict = UNSURE
    if length > LONGEST_HOLIDAY and not has_calendar:
        verdict = MISSING
    symbol.break_start[place], symbol.break_end[place] = start, end
    symbol.break_known[place] = verdict == CLOSED
    symbol.closes |= verdict == CLOSED and length >= CLOSURE
    return verdict


@inlined
def _vote(symbol: Record, spacing: int) -> None:
    """Boyer and Moore's majority vote, which a few odd stamps cannot sway."""
    if abs(spacing - symbol.step) <= SAME_STEP * symbol.step:
        symbol.votes = min(symbol.votes + 1, MOST_VOTES)
    elif symbol.votes:
        symbol.votes -= 1
    else:
        symbol.step, symbol.votes = spacing, 1
    symbol.bars += 1
    symbol.recent_bars = HOLES_KEPT * symbol.recent_bars + 1.0
    symbol.recent_holes *= HOLES_KEPT


@inlined
def _hole(symbol: Record, stamp: int, open_time: int, session: int) -> tuple[int, int]:
    """The verdict on a spacing longer than the usual, and the number of bars that it lacks."""
    step, spacing = symbol.step, stamp - symbol.last
    missing, verdict, proof = (spacing + step // 2) // step - 1, MISSING, PROOF
    has_calendar = session >= 0 and symbol.session >= 0 and step < 2 * DAY
    if has_calendar:
        due = (open_time - symbol.open_time + step // 10) // step
        missing = (session - symbol.session if step >= DAILY else due) - 1
        proof = PROOF_WITH_CALENDAR if step < DAILY else 0.0
    if missing < 1:
        return CLOSED, 0
    if step < DAILY:
        verdict = _by_habit(symbol, symbol.last + step, stamp, has_calendar)
    elif step < 2 * DAY and not has_calendar and _is_thin(symbol):  # it skips weekends
        symbol.recent_holes += 1.0
        if spacing <= LONGEST_HOLIDAY:
            return CLOSED, 0
        return MISSING if symbol.votes >= FEWEST_VOTES else UNSURE, missing
    if verdict == MISSING:
        regular = _is_regular(symbol, missing, proof)
        # A hole in a series that has hardly begun says that holes are its habit.
        symbol.recent_holes += 1.0 if regular or _is_thin(symbol) else THIN_HOLES + 1.0
        verdict = MISSING if regular else UNSURE
    return verdict, missing


@inlined
def _explain(feed: Record) -> None:
    if feed.explained[0] != feed.before:
        feed.explained[0], feed.explained[1] = feed.before, feed.explained[0]


@inlined
def _take_over(feed: Record, symbols: NDArray[Any], silence: Record, now: int) -> None:
    if silence.code == Code.FEED_WAS_SILENT.value:
        start = now - int(silence.observed * SECOND)
        if min(abs(start - feed.explained[0]), abs(start - feed.explained[1])) < SECOND // 100:
            silence.code = Code.EXPLAINED.value
        elif abs(start - feed.before) < SECOND // 100:
            _explain(feed)
    elif silence.code == Code.SILENT.value and symbols[silence.slot].seen:
        symbol = symbols[silence.slot]
        symbol.silent = True
        due = symbol.last + symbol.step
        if _is_regular(symbol, 1, PROOF_WITH_CALENDAR) and not _may_close_at(symbol, due):
            silence.code = Code.NO_BARS.value


@tick_kernel
def check_holes(
    feeds: NDArray[Any],
    symbols: NDArray[Any],
    slots: NDArray[np.int32],
    is_bar: NDArray[np.bool_],
    clocks: tuple[NDArray[np.int64], ...],
    silences: Findings,
    findings: Findings,
) -> int:
    """A finding has the seconds between the two bars, the usual seconds, and the bars missing.

    `sessions` counts the closes of the symbol's calendar up to each stamp, and is -1 without one.
    """
    stamps, open_times, sessions, shard_times = clocks
    feed, found, silence = feeds[0], 0, 0
    for row in range(len(slots)):
        slot, stamp = slots[row], stamps[row]
        symbol = symbols[slot]
        if is_bar[row] and (stamp > symbol.last or not symbol.seen):
            if stamp > feed.latest or not feed.first_slot:
                feed.before, feed.latest = feed.latest, stamp
            feed.first_slot = feed.first_slot or slot + 1
            feed.several |= feed.first_slot != slot + 1
            spacing, step = stamp - symbol.last, symbol.step
            if symbol.seen and step and spacing >= step + step // 2:
                verdict, missing = _hole(symbol, stamp, open_times[row], sessions[row])
                shared = symbol.last == feed.before
                told = symbol.silent or (shared and feed.explained[0] == feed.before)
                if verdict == MISSING and not told:
                    code = Code.ALL_BARS_MISSING if shared and feed.several else Code.BARS_MISSING
                    seconds, usual = spacing / SECOND, step / SECOND
                    found = note(findings, found, row, slot, code, seconds, usual, float(missing))
                if shared and verdict != UNSURE:
                    _explain(feed)
            if symbol.seen:
                _vote(symbol, spacing)
            symbol.seen, symbol.silent, symbol.last = True, False, stamp
            symbol.open_time, symbol.session = open_times[row], sessions[row]
        elif is_bar[row] and symbol.last - stamp > max(DAY, 10 * symbol.step):
            symbol.last, symbol.open_time, symbol.session = stamp, open_times[row], sessions[row]
            feed.latest = stamp  # the clock was set back, or the last stamp was from the future
        while silence < len(silences) and silences[silence].row == row:
            _take_over(feed, symbols, silences[silence], shard_times[row])
            silence += 1
    return found
