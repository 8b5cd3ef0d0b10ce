"""A venue that alone falls silent, stands still or runs late."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, tick_kernel
from ...ticks import DAY, SECOND
from ..rules.frozen import FEWEST_TICKS, KEPT, MARGIN, YOUTH
from ..rules.rhythm import learn_pause, pause_limit, usual_limit
from .faults import (
    FROZEN,
    LAGGING,
    LATE,
    NO_VENUE,
    SILENT,
    SOUND,
    VENUE_BACK,
    VENUE_GONE,
    tell,
)
from .records import LAGS, PAST_SECONDS

Place = tuple[int, int]  # a row and its slot

SHORTEST_BREAK, LONGEST_LATE_OPENING = 4 * 3600.0, 3 * 3600.0
GAP_RATE, LONGEST_GAP, FEWEST_OTHER_TICKS = 0.02, 10.0, 10
LATE_SECONDS, LATE_FOR, LATE_TICKS = 5.0, 30 * SECOND, 5
LAG_DOUBT, LAG_PROOF, MOST_LAG_EVIDENCE, BIAS_RATE = 0.08, 8.0, 12.0, 0.03


@inlined
def pass_time(symbol: Record, time: int) -> None:
    if symbol.ticks:
        seconds = max(time - symbol.time, 0) / SECOND
        counted = min(seconds, LONGEST_GAP * max(symbol.gap, 1.0))
        symbol.gap += max(GAP_RATE, 1.0 / symbol.ticks) * (counted - symbol.gap)
        symbol.alive += counted
        symbol.trading_days += min(seconds * SECOND / DAY, 1.0)
        if seconds > SHORTEST_BREAK and seconds > counted:
            symbol.opened = symbol.alive
    symbol.ticks, symbol.time = symbol.ticks + 1, time


@tick_kernel
def change_state(
    room: NDArray[Any],
    place: Place,
    own: Record,
    fault: int,
    venues: tuple[int, int],
    started: int,
    values: tuple[float, float, float],
) -> None:
    own.fault, own.since, own.told, own.back = fault, started, True, 0
    tell(room, place, fault, venues, started, values)


@tick_kernel
def recover(room: NDArray[Any], place: Place, own: Record, number: int) -> None:
    change_state(room, place, own, SOUND, (number, NO_VENUE), own.since, (own.price, np.nan, 1.0))
    own.lag_evidence[:] = own.lag_bias[:] = 0.0


@inlined
def note_tick(
    room: NDArray[Any], place: Place, symbol: Record, own: Record, number: int, least: float
) -> None:
    if own.fault == SILENT and own.told:
        recover(room, place, own, number)
    elif own.fault == SILENT:
        own.fault = SOUND
    if own.ticks and symbol.alive > own.alive:
        learn_pause(own, least, own.time, symbol.alive - own.alive)
    own.ticks, own.time, own.alive = own.ticks + 1, symbol.time, symbol.alive
    own.symbol_ticks, own.limit = symbol.ticks, usual_limit(own, least)


@inlined
def note_venue(room: NDArray[Any], place: Place, venue: Record, number: int, time: int) -> None:
    if venue.gone:
        tell(room, place, VENUE_BACK, (number, NO_VENUE), venue.time, (np.nan, np.nan, 1.0))
    venue.time, venue.gone = max(time, venue.time), False


@tick_kernel
def check_silent(
    room: NDArray[Any],
    place: Place,
    symbol: Record,
    own: Record,
    venue: Record,
    number: int,
    least: float,
) -> None:
    """For a listing whose usual limit has passed."""
    if own.fault == SILENT:
        if not own.told and not venue.gone:  # the venue is back, so this symbol's clock restarts
            own.fault, own.alive, own.symbol_ticks = SOUND, symbol.alive, symbol.ticks
        return
    # Venues open at different hours.
    opening = LONGEST_LATE_OPENING if own.alive < symbol.opened else 0.0
    own.limit = pause_limit(own, least, own.time) + opening
    alone = symbol.ticks - own.symbol_ticks >= FEWEST_OTHER_TICKS
    if symbol.alive - own.alive <= own.limit or not alone:
        return
    own.away, pair, quiet = 0, (number, NO_VENUE), (symbol.time - venue.time) / SECOND
    if venue.symbols > 1 and quiet > least and own.fault == SOUND:
        own.fault, own.told = SILENT, False
        if not venue.gone:
            venue.gone = True
            tell(room, place, VENUE_GONE, pair, venue.time, (quiet, own.limit, 1.0 * venue.symbols))
    else:
        values = (symbol.time - own.time) / SECOND, own.limit, 1.0
        change_state(room, place, own, SILENT, pair, own.time, values)


@inlined
def note_change(room: NDArray[Any], place: Place, symbol: Record, own: Record, number: int) -> None:
    if own.fault == FROZEN:
        recover(room, place, own, number)
        own.repeats = min(own.repeats, 2.0 * own.longest_run + FEWEST_TICKS)
    own.longest_run = max(own.longest_run * KEPT, own.repeats, 1.0)
    symbol.changes += 1
    own.changed, own.changed_alive, own.change = symbol.time, symbol.alive, symbol.changes
    own.repeats = 0.0


@inlined
def note_repeat(
    room: NDArray[Any], place: Place, symbol: Record, own: Record, number: int, least: float
) -> None:
    own.repeats += 1.0
    if own.repeats < FEWEST_TICKS or own.fault == FROZEN or own.moves < 3:
        return
    lasting = symbol.alive - own.changed_alive > least
    alone = symbol.changes - own.change >= FEWEST_OTHER_TICKS
    if lasting and alone and own.repeats > MARGIN * own.longest_run * (1.0 + YOUTH / own.moves):
        values = own.price, symbol.price, own.repeats
        change_state(room, place, own, FROZEN, (number, NO_VENUE), own.changed, values)


@inlined
def is_late(
    room: NDArray[Any], place: Place, symbol: Record, own: Record, number: int, stamp: int
) -> bool:
    """Whether a tick is stamped so far behind the other venues that its price is of the past."""
    delay = (symbol.time - stamp) / SECOND
    if delay <= LATE_SECONDS:
        own.late = 0
        if own.fault == LATE:
            own.back += 1
            if own.back >= LATE_TICKS and delay < LATE_SECONDS / 2:
                recover(room, place, own, number)
        return False
    own.late_since = own.late_since if own.late else symbol.time
    own.late, own.back = own.late + 1, 0
    if own.fault == SOUND and own.late >= LATE_TICKS and symbol.time - own.late_since >= LATE_FOR:
        change_state(room, place, own, LATE, (number, NO_VENUE), own.late_since, (delay, 0.0, 1.0))
    return True


@inlined
def remember(own: Record, time: int) -> bool:
    """Keep the level at the end of each second that has passed. Returns whether one has."""
    second = time // SECOND
    if not own.second:
        own.base, own.second = own.level, second - PAST_SECONDS
    for each in range(max(own.second, second - PAST_SECONDS), second):
        own.past[each % PAST_SECONDS] = own.level - own.base
    passed, own.second = second > own.second, max(second, own.second)
    return bool(passed)


@inlined
def _unbiased(own: Record, index: int, error: float) -> float:
    """An offset that has shifted would make some lag fit for as long as it lasts."""
    error -= own.lag_bias[index]
    own.lag_bias[index] += BIAS_RATE * error
    return float(abs(error))


@tick_kernel
def check_lag(
    room: NDArray[Any],
    place: Place,
    own: Record,
    other: Record,
    venues: tuple[int, int],
    step: float,
    least: float,
) -> None:
    """A CUSUM, for each lag, of how much better the other venue's past fits than its present."""
    level, best = own.level - own.offset + other.offset, 0
    now = _unbiased(own, -1, level - other.level)
    for index in range(len(LAGS)):
        second = own.second - LAGS[index]
        past = other.base + other.past[second % PAST_SECONDS]
        error = level - (other.level if second >= other.second else past)
        then = _unbiased(own, index, error) if abs(error) < least else abs(error)
        if now + then > step:
            evidence = own.lag_evidence[index] + (now - then) / (now + then + step) - LAG_DOUBT
            own.lag_evidence[index] = min(max(evidence, 0.0), MOST_LAG_EVIDENCE)
        best = index if own.lag_evidence[index] > own.lag_evidence[best] else best
    if own.lag_evidence[best] < 2.0:
        if own.fault == LAGGING:
            recover(room, place, own, venues[0])
        own.late_since = own.time
    elif own.lag_evidence[best] > LAG_PROOF and own.fault != LAGGING and own.fault != LATE:
        for theirs in other.lag_evidence:
            if theirs > LAG_PROOF / 2:  # a price that swings to and fro fits either way
                return
        values = float(LAGS[best]), 0.0, math.nan
        change_state(room, place, own, LAGGING, venues, own.late_since, values)
