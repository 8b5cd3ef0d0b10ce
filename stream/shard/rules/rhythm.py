"""How long a pause may last, learned from earlier pauses. Lengths are in seconds."""

import numpy as np

from ....detectors.compiling import Record, inlined, tick_kernel
from ....detectors.state import Fields
from ...ticks import DAY, HOUR, SECOND

MARGIN, YOUTH = 6.0, 50.0
FORGOTTEN_PER_PAUSE, FORGOTTEN_PER_SECOND = 0.002, 1 / 3600
PERIODS, PERIOD = 48, 1800 * SECOND
PERIOD_MARGIN, PERIOD_KEPT, PERIOD_GROWTH = 3.0, 0.8, 10.0
BREAKS, BREAK_SLACK, BREAK_MARGIN = 8, 300 * SECOND, 1.1

RHYTHM: Fields = [
    ("pauses", np.int64),
    ("longest", np.float64),
    ("period", np.int64),
    ("period_longest", np.float64),
    ("daily_longest", np.float32, PERIODS),
    ("break_start", np.int64, BREAKS),  # nights, lunch hours and weekends
    ("break_length", np.float32, BREAKS),
]


@inlined
def usual_limit(rhythm: Record, least: float) -> float:
    """The limit from recent pauses alone. It is wider while there have been few."""
    if rhythm.pauses == 0:
        return np.inf
    return float(max(least, MARGIN * rhythm.longest * (1.0 + YOUTH / rhythm.pauses)))


@tick_kernel
def _known_break(rhythm: Record, start: int) -> int:
    """The longest earlier break that began at this time of the day or week; -1 if none did."""
    best, slack = -1, BREAK_SLACK + min(rhythm.longest, 3600.0) * SECOND
    for index in range(BREAKS):
        length, since = rhythm.break_length[index], start - rhythm.break_start[index]
        cycle = DAY if length * SECOND < DAY else 7 * DAY
        apart = min(since % cycle, cycle - since % cycle)
        recurs = since > DAY // 2 and (apart <= slack or abs(apart - HOUR) <= BREAK_SLACK)
        if length and recurs and (best < 0 or length > rhythm.break_length[best]):
            best = index
    return best


@tick_kernel
def pause_limit(rhythm: Record, least: float, start: int) -> float:
    """The limit for a pause that began at `start`, allowing for the time of day and week."""
    usual, period = usual_limit(rhythm, least), start // PERIOD
    daily = max(
        rhythm.daily_longest[period % PERIODS], rhythm.daily_longest[(period + 1) % PERIODS]
    )
    limit, known = max(usual, PERIOD_MARGIN * daily), _known_break(rhythm, start)
    if known >= 0:
        limit = max(limit, BREAK_MARGIN * rhythm.break_length[known] + usual)
    return float(limit)


@tick_kernel
def _learn_break(rhythm: Record, start: int, length: float) -> None:
    index = _known_break(rhythm, start)
    if index < 0 or not 0.5 < length / rhythm.break_length[index] < 2.0:
        index, least_worth = 0, np.inf
        for other in range(BREAKS):
            worth = rhythm.break_length[other] / (abs(start - rhythm.break_start[other]) + DAY)
            if worth < least_worth:
                index, least_worth = other, worth
    rhythm.break_start[index], rhythm.break_length[index] = start, length


@inlined
def learn_pause(rhythm: Record, least: float, start: int, length: float) -> None:
    limit = usual_limit(rhythm, least)
    if length > limit:
        _learn_break(rhythm, start, length)
        length = limit / 2
    if start // PERIOD != rhythm.period:
        ended, longest = rhythm.period % PERIODS, rhythm.period_longest
        before = rhythm.daily_longest[ended]
        if before > 0.0:
            longest = min(max(longest, PERIOD_KEPT * before), PERIOD_GROWTH * before)
        rhythm.daily_longest[ended] = longest
        rhythm.period, rhythm.period_longest = start // PERIOD, 0.0
    rhythm.pauses += 1
    rhythm.period_longest = max(rhythm.period_longest, length)
    forgotten = min(FORGOTTEN_PER_PAUSE, FORGOTTEN_PER_SECOND * length)
    rhythm.longest = max(rhythm.longest * (1.0 - forgotten), length)
