"""Symbols and whole feeds that fall silent.

A symbol's silence is timed on a clock that runs only while its market is open and the feed is
alive. So a feed that stops is one finding, not one per symbol.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import look_ahead, tick_kernel
from ....detectors.state import Fields
from ...ticks import SECOND
from ..findings import Code, Findings, note
from .rhythm import RHYTHM, learn_pause, pause_limit, usual_limit

ROUND_SECONDS = 4.0  # every symbol is looked at about this often
MOST_LOOKS_PER_TICK = 256.0
HOT_BYTES = 80  # of a row: the fields before the daily pattern

FEED_SILENCE: Fields = [
    ("started", np.bool_),
    ("time", np.int64),
    ("highest_time", np.int64),
    ("era", np.int64),  # counts restarts of the shard's time; only this era's symbols are timed
    ("slots", np.int64),
    ("cursor", np.int64),
    ("looks", np.float64),
    *RHYTHM,
]
CALENDAR_CLOCK: Fields = [("used", np.bool_), ("open_time", np.int64), ("alive", np.float64)]
SYMBOL_SILENCE: Fields = [
    ("silent", np.bool_),
    ("era", np.int64),
    ("alive", np.float64),
    ("time", np.int64),
    ("limit", np.float64),
    *RHYTHM,
]


@tick_kernel
def check_silence(
    feeds: NDArray[Any],
    calendars: NDArray[Any],
    symbols: NDArray[Any],
    instruments: NDArray[Any],
    stale_after: float,
    slots: NDArray[np.int32],
    shard_times: NDArray[np.int64],
    open_times: NDArray[np.int64],
    findings: Findings,
) -> int:
    feed, found = feeds[0], 0
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, HOT_BYTES)
        now = shard_times[row]
        if now != feed.time or not feed.started:
            # After a stretch of old ticks, the jump back to the present is no pause.
            unbroken = feed.started and now > feed.time and not feed.time < feed.highest_time <= now
            pause, busiest, usual = 0.0, 0, usual_limit(feed, stale_after)
            for number in range(len(calendars)):
                calendar = calendars[number]
                passed = (open_times[number, row] - calendar.open_time) / SECOND
                calendar.open_time = open_times[number, row]
                if unbroken and calendar.used:
                    calendar.alive += passed if passed <= usual else min(feed.longest, usual)
                    if passed > pause:
                        pause, busiest = passed, number
            limit = pause_limit(feed, stale_after, feed.time) if pause > usual else usual
            if pause > limit:
                whole, code = (now - feed.time) / SECOND, Code.FEED_WAS_SILENT
                found = note(findings, found, row, busiest, code, whole, limit, float(feed.slots))
            if pause > 0.0:
                learn_pause(feed, stale_after, feed.time, pause)
                looks = feed.slots * min(pause / ROUND_SECONDS, 1.0)
                feed.looks += min(looks, MOST_LOOKS_PER_TICK)
            feed.highest_time = max(feed.highest_time, now) if feed.started else now
            feed.era += 0 if unbroken else 1
            feed.started, feed.time = True, now

        slot = slots[row]
        symbol, instrument = symbols[slot], instruments[slot]
        calendar = calendars[instrument.calendar]
        calendar.used, feed.slots = True, max(feed.slots, slot + 1)
        if symbol.silent:
            length = (now - symbol.time) / SECOND
            found = note(findings, found, row, slot, Code.RESUMED, length, symbol.limit, 1.0)
        if symbol.era == feed.era and calendar.alive > symbol.alive:
            learn_pause(symbol, instrument.stale_after, symbol.time, calendar.alive - symbol.alive)
        symbol.silent, symbol.era, symbol.alive, symbol.time = False, feed.era, calendar.alive, now
        symbol.limit = usual_limit(symbol, instrument.stale_after)

        while feed.looks >= 1.0:
            feed.looks -= 1.0
            feed.cursor = feed.cursor + 1 if feed.cursor + 1 < feed.slots else 0
            symbol, instrument = symbols[feed.cursor], instruments[feed.cursor]
            pause = calendars[instrument.calendar].alive - symbol.alive
            if pause > symbol.limit and symbol.era == feed.era and not symbol.silent:
                symbol.limit = pause_limit(symbol, instrument.stale_after, symbol.time)
                if pause > symbol.limit:
                    symbol.silent, length = True, (now - symbol.time) / SECOND
                    found = note(
                        findings, found, row, feed.cursor, Code.SILENT, length, symbol.limit, 1.0
                    )
    return found
