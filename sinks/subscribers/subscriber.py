"""One subscriber, from the records that it reads to the offsets that it may commit."""

import math
from collections.abc import Iterable, Mapping, Sequence

from ...config.subscriptions import QuietWindow, Silence, Subscription
from .bookmark import Bookmark
from .entry import Entry
from .market_moves import MarketMoves
from .outbox import Outbox
from .selection import Selection

FETCH_WITHIN = 3.0  # seconds after a pause, by which records that came during it show up
STALLED_AFTER = 60.0


class Subscriber:
    """Lives for one assignment of partitions. The topic is the only durable queue."""

    def __init__(
        self,
        subscription: Subscription,
        silences: Sequence[Silence | QuietWindow],
        outbox: Outbox,
        bookmarks: Mapping[int, Bookmark],
    ) -> None:
        self._selection = Selection(subscription, silences)
        self._moves = MarketMoves(subscription.prefer_market_moves)
        self._outbox = outbox
        self._done = {partition: mark.offset for partition, mark in bookmarks.items()}
        self._next = {partition: mark.recall_from for partition, mark in bookmarks.items()}
        self._read_until = dict.fromkeys(bookmarks, -math.inf)  # by timestamp; inf at the end
        self._paused_at, self._resumed_at = math.inf, -math.inf
        self._progress: tuple[int, float] = (-1, 0.0)  # the sum of the places, and since when
        outbox.forget_incidents()

    @property
    def is_recalling(self) -> bool:
        return any(self._next[partition] < done for partition, done in self._done.items())

    def is_done(self, partition: int, offset: int) -> bool:
        return offset < self._done[partition]

    def take(self, entry: Entry) -> None:
        self._read_until[entry.partition] = entry.raised
        self.pass_over(entry.partition, entry.offset)
        self._pass_on(self._selection.take(entry))

    def pass_over(self, partition: int, offset: int) -> None:
        self._next[partition] = offset + 1

    def reach_end(self, partition: int, offset: int) -> None:
        """The end lies past the last record if transaction markers follow it."""
        self._read_until[partition] = math.inf
        self._next[partition] = offset

    def pause(self, now: float) -> None:
        self._paused_at, self._resumed_at = now, math.inf

    def resume(self, now: float) -> None:
        self._resumed_at, self._progress = now, (-1, now)

    def read_until(self, now: float) -> float:
        """The timestamp up to which every partition has been read, or is no longer waited for."""
        if (place := sum(self._next.values())) != self._progress[0]:
            self._progress = place, now
        if now < self._resumed_at + FETCH_WITHIN:  # an end seen before a pause may have moved
            return min([self._paused_at, *self._read_until.values()])
        if now > self._progress[1] + STALLED_AFTER:  # one dead partition must not mute the rest
            return math.inf
        return min(self._read_until.values(), default=math.inf)

    def advance(self, now: float) -> None:
        """Release what has waited long enough, as far as every partition has been read."""
        horizon = min([now, *self._read_until.values()])
        self._pass_on(self._selection.advance(horizon))
        for entry in self._moves.advance(horizon):
            self._outbox.put(entry)

    def _pass_on(self, selected: Iterable[Entry]) -> None:
        for entry in selected:
            for released in self._moves.take(entry):
                self._outbox.put(released)

    def bookmarks(self) -> dict[int, Bookmark]:
        unfinished = self._outbox.unfinished() + self._moves.waiting()
        offsets, recalls = dict(self._next), dict(self._next)
        for entry in unfinished:
            offsets[entry.partition] = min(offsets[entry.partition], entry.offset)
        for entry in unfinished + self._selection.remembered() + self._moves.remembered():
            recalls[entry.partition] = min(recalls[entry.partition], entry.first_offset)
        return {
            partition: Bookmark(max(offsets[partition], done), recalls[partition])
            for partition, done in self._done.items()
        }
