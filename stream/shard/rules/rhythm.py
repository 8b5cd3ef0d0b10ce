"""How long a pause may last, learned from earlier pauses. Lengths are in seconds."""

import numpy as np

from ....detectors.compiling import Record, inlined, tick_kernel
from ....detectors.state import Fields
from ...ticks import DAY, HOUR, SECOND

MARGIN, YOUTH = 6.0, 50.0
FORGOTTEN_PER_PAUSE, FORGOTTEN_PER_SECOND = 0.002, 1 / 3600
TICKS_DUE, GAP_RATE, GAP_CLIP, BUSY_PERIOD_MARGIN = 100.0, 0.02, 20.0, 1.5
PERIODS, PERIOD = 48, 1800 * SECOND
PERIOD_MARGIN, PERIOD_KEPT, PERIOD_GROWTH = 3.0, 0.8, 10.0
BREAKS, BREAK_SLACK, BREAK_MARGIN = 8, 300 * SECOND, 1.1

RHYTHM: Fields = [
    ("pauses", np.int64),
    ("longest", np.float64),
    ("gap", np.float64),  # the mean of recent pauses
    ("period", np.int64),
    ("period_longest", np.float64),
    ("daily_longest", np.float32, PERIODS),
    ("break_start", np.int64, BREAKS),  # nights, lunch hours and weekends
    ("break_length", np.float32, BREAKS),
]


@inlined
def _lenient_limit(rhythm: Record, least: float) -> float:
    """From the longest recent pause. It is wider while there have been few."""
    if rhythm.pauses == 0:
        return np.inf
    return float(max(least, MARGIN * rhythm.longest * (1.0 + YOUTH / rhythm.pauses)))


@inlined
def _busy_limit(rhythm: Record, least: float) -> float:
    """From the ticks that are due at the recent rate, so a quiet morning excuses no busy noon."""
    return float(max(least, TICKS_DUE * rhythm.gap * (1.0 + YOUTH / max(rhythm.pauses, 1))))


@inlined
def usual_limit(rhythm: Record, least: float) -> float:
    """The limit from recent pauses alone."""
    if rhythm.pauses == 0:
        return np.inf
    return min(_lenient_limit(rhythm, least), _busy_limit(rhythm, least))


@tick_kernel
def _known_break(rhythm: Record, start: int, ahead: float) -> tuple[int, float]:
    """The longest earlier break that began at this time of the day or week, or within `ahead`
    seconds of it; -1 if none did. Also the seconds until it begins."""
    best, until, slack = -1, 0.0, BREAK_SLACK + min(rhythm.longest, 3600.0) * SECOND
    for index in range(BREAKS):
        length, since = rhythm.break_length[index], start - rhythm.break_start[index]
        cycle = DAY if length * SECOND < DAY else 7 * DAY
        early = cycle - since % cycle
        apart = min(since % cycle, early)
        near = apart <= slack or abs(apart - HOUR) <= BREAK_SLACK or early <= ahead * SECOND
        if (
            length
            and near
            and since > DAY // 2
            and (best < 0 or length > rhythm.break_length[best])
        ):
            best, until = index, early / SECOND if early == apart else 0.0
    return best, until


@tick_kernel
def pause_limit(rhythm: Record, least: float, start: int) -> float:
    """The limit for a pause that began at `start`, allowing for the time of day and week."""
    if rhythm.pauses == 0:
        return np.inf
    daily, period, busy = rhythm.daily_longest, start // PERIOD, _busy_limit(rhythm, least)
    now, following = daily[period % PERIODS], daily[(period + 1) % PERIODS]
    lenient = max(_lenient_limit(rhythm, least), PERIOD_MARGIN * max(now, following))
    runs_on = start % PERIOD + busy * SECOND > PERIOD
    limit = min(lenient, max(busy, BUSY_PERIOD_MARGIN * max(now, following if runs_on else 0.0)))
    known, until = _known_break(rhythm, start, limit)
    if known >= 0:
        length = until + BREAK_MARGIN * rhythm.break_length[known]
        # The first tick after a break takes as long as the pauses of that hour.
        waking = (start + int(length * SECOND)) // PERIOD
        slow = max(
            daily[(waking - 1) % PERIODS], daily[waking % PERIODS], daily[(waking + 1) % PERIODS]
        )
        limit = max(limit, length + max(_lenient_limit(rhythm, least), PERIOD_MARGIN * slow))
    return float(limit)


@tick_kernel
def _learn_break(rhythm: Record, start: int, length: float) -> None:
    index, _ = _known_break(rhythm, start, 0.0)
    if index < 0 or not 0.5 < length / rhythm.break_length[index] < 2.0:
        index, least_worth = 0, np.inf
        for other in range(BREAKS):
            worth = rhythm.break_length[other] / (abs(start - rhythm.break_start[other]) + DAY)
            if worth < least_worth:
                index, least_worth = other, worth
    rhythm.break_start[index], rhythm.break_length[index] = start, length


@inlined
def learn_pause(rhythm: Record, least: float, start: int, length: float) -> None:
    limit = _lenient_limit(rhythm, least)
    clipped = min(length, GAP_CLIP * rhythm.gap + 1.0) if rhythm.pauses else length
    rhythm.gap += max(GAP_RATE, 1.0 / (rhythm.pauses + 1)) * (clipped - rhythm.gap)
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
