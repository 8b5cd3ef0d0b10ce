"""Input partitions merged by event time. Nothing here knows Kafka or reads a clock.

The next message is always the earliest at the head of an input. That order depends on the inputs
alone, and can be taken up again from their offsets. What is left to decide is how long to wait
for an input whose next message has not come.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...ticks import SECOND, Ticks, concatenate
from ..stage import Place

EARLIEST, LATEST = -(2**63), 2**63 - 1
LOOK_AHEAD = 16  # messages that must bear a stamp out; up to half as many may be wrong in a row
SLACK = 0.5  # seconds by which live inputs may differ, well within what `clock` allows
FRESH = 1.5  # seconds for which the broker's word on an input's end is believed
STALLED = 30.0  # seconds to wait for messages that exist, but do not come

Times = NDArray[np.int64]


class Lane:
    """One input partition, and the ticks read from it that have not gone on."""

    def __init__(self, place: Place, start: int, now: float) -> None:
        self.place = place
        self.read = self.end = start  # the next offset to read, and the last known end
        self.confirmed = -np.inf  # when the broker gave that end
        self.heard = now  # when it last had ticks
        self.active = 0.0  # on the merger's working clock
        self.trailing: tuple[float, int] | None = None  # since when, and its event time then
        self.rows = self.levels = 0  # the second are of order books
        self._parts = deque[Ticks]()
        # For each message: when it counts as having happened, and how many ticks it has.
        self._times, self._sizes = np.zeros((2, 0), np.int64)
        self._stamps: Times = self._times  # of the last few, as given
        self._keys: Times | None = None
        self._last = EARLIEST

    @property
    def waiting(self) -> int:
        """How many messages."""
        return len(self._times)

    @property
    def offset(self) -> int:
        """Everything before this has gone on."""
        return int(self._parts[0].position[0]) if self._parts else self.read

    @property
    def keys(self) -> Times:
        """When each message is due. None can pass an earlier one."""
        if self._keys is None:
            self._keys = np.maximum.accumulate(self._times)
        return self._keys

    def reached(self, unsure: int = 0) -> int:
        """The event time before which it has no more, leaving out its last messages."""
        return int(self.keys[-1 - unsure]) if self.waiting > unsure else self._last

    def add(self, ticks: Ticks) -> None:
        """A message's ticks stay together, and go by the latest of them."""
        position, stamps = ticks.position, ticks.time
        starts = np.flatnonzero(position[1:] != position[:-1]) + 1
        sizes = np.ones(len(ticks), np.int64)
        if len(starts) < len(ticks) - 1:
            stamps = np.maximum.reduceat(stamps, np.append(0, starts))
            sizes = np.diff(starts, prepend=0, append=len(ticks))
        again = min(self.waiting, LOOK_AHEAD)
        stamps = np.concatenate([self._stamps[len(self._stamps) - again :], stamps])
        self._times = np.concatenate([self._times[: self.waiting - again], _borne_out(stamps)])
        self._sizes = np.concatenate([self._sizes, sizes])
        self._stamps, self._keys = stamps[-LOOK_AHEAD:], None
        self._parts.append(ticks)
        self.rows += len(ticks)
        self.levels += _levels(ticks)

    def take(self, messages: int) -> tuple[list[Ticks], Times]:
        """The first messages' ticks, and the key of each tick."""
        keys = self.keys[:messages].repeat(self._sizes[:messages])
        self._last, self._keys = int(self._times[messages - 1]), None
        self._times, self._sizes = self._times[messages:], self._sizes[messages:]
        taken, left = [], len(keys)
        self.rows -= left
        while left:
            part = self._parts.popleft()
            if len(part) > left:
                self._parts.appendleft(part[left:])
                part = part[:left]
            taken.append(part)
            left -= len(part)
            self.levels -= _levels(part)
        return taken, keys


def _levels(ticks: Ticks) -> int:
    return 0 if ticks.books is None else int(ticks.books.updates["count"].sum())


def _borne_out(stamps: Times) -> Times:
    """A stamp well ahead of those after it takes their median, or it would hold them all back."""
    lowest_after = np.minimum.accumulate(stamps[:0:-1])[::-1]
    doubted = np.flatnonzero(lowest_after < stamps[:-1] - SECOND)
    if not len(doubted):
        return stamps
    padded = np.concatenate([stamps, np.full(LOOK_AHEAD, LATEST)])
    after = np.sort(padded[doubted[:, None] + np.arange(1, LOOK_AHEAD + 1)], axis=1)
    middle = np.clip((len(stamps) - 1 - doubted) // 2, 1, LOOK_AHEAD // 2)
    median, times = after[np.arange(len(doubted)), middle], stamps.copy()
    times[doubted] = np.where(median < stamps[doubted] - SECOND, median, stamps[doubted])
    return times


class Merger:
    """`now` is any steady clock, in seconds."""

    def __init__(self, wait: float, exact: bool) -> None:
        self._wait, self._exact = wait, exact
        self.lanes: dict[Place, Lane] = {}  # in the order that breaks ties
        self._working = 0.0  # stands still while the broker is away, so an outage stalls no lane
        self._last_sign = 0.0

    def open(self, lanes: Sequence[Lane]) -> None:
        for lane in lanes:
            lane.active = self._working
        self.lanes = dict(sorted((self.lanes | {lane.place: lane for lane in lanes}).items()))

    def add(self, lane: Lane, ticks: Ticks, read: int, now: float) -> None:
        """The ticks of the messages before offset `read`."""
        if len(ticks):
            lane.add(ticks)
            lane.heard = now
        lane.read = read
        self._sign_of_life(now)
        self.excuse(lane)

    def confirm(self, lane: Lane, end: int, now: float) -> None:
        """The broker has said where the input ends."""
        lane.end, lane.confirmed = end, now
        self._sign_of_life(now)
        if lane.read >= end:
            self.excuse(lane)

    def excuse(self, lane: Lane) -> None:
        """It is not the broker's fault if this one is behind."""
        lane.active = self._working

    def _sign_of_life(self, now: float) -> None:
        if now > self._last_sign:
            self._working += min(now - self._last_sign, FRESH)
            self._last_sign = now

    def is_stalled(self, lane: Lane) -> bool:
        return self._working - lane.active > max(STALLED, self._wait)

    def release(self, now: float) -> Ticks | None:
        """The ticks that no input can still come before, in order."""
        lanes = self.lanes.values()
        if not any(lane.rows for lane in lanes):
            return None
        front = max(lane.reached() for lane in lanes)
        limits = [self._limit(lane, front, now) for lane in lanes]
        bound = min(limits)
        holder = limits.index(bound)
        parts, keys = list[Ticks](), list[Times]()
        for number, lane in enumerate(lanes):
            if lane.rows and (
                count := int(lane.keys.searchsorted(bound, "right" if number <= holder else "left"))
            ):
                if limits[number] < LATEST and self._is_strict(lane, now):
                    count = min(count, lane.waiting - LOOK_AHEAD)
                if count > 0:
                    some, their_keys = lane.take(count)
                    parts += some
                    keys.append(their_keys)
        if not keys:
            return None
        ticks = concatenate(parts)
        return ticks if len(keys) == 1 else ticks[np.concatenate(keys).argsort(kind="stable")]

    def _is_behind(self, lane: Lane, now: float) -> bool:
        return lane.read < lane.end or now - lane.confirmed > FRESH

    def _is_strict(self, lane: Lane, now: float) -> bool:
        return self._exact or self._is_behind(lane, now)

    def _limit(self, lane: Lane, front: int, now: float) -> int:
        """The event time up to which the others may go on without this one."""
        quiet = now - lane.heard
        if len(self.lanes) == 1 or self.is_stalled(lane):
            return LATEST
        if quiet >= self._wait and not self._is_behind(lane, now):
            return LATEST
        if self._is_strict(lane, now):
            return lane.reached(LOOK_AHEAD)
        # Its clock is taken to run on while it is quiet, so a slow market delays no other.
        reached = lane.reached()
        presumed = min(reached + int((quiet + SLACK) * SECOND), LATEST)
        if presumed >= front:
            lane.trailing = None
            return presumed
        since, then = lane.trailing = lane.trailing or (now, reached)
        if reached - then > 2 * max(now - since, self._wait) * SECOND:  # it is catching up
            lane.trailing = now, reached
        elif now - since >= self._wait:  # a delayed feed, which never will
            return LATEST
        return presumed
