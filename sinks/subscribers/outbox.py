"""One subscriber's queue: in order, at its receiver's pace, and tried until delivered."""

import logging
import math
import random
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace

from ...config.subscriptions import RateLimit
from ..control.board import Board
from .backlog import Backlog
from .destinations.destination import DeliveryError, Destination
from .entry import Entry, printable
from .held_back import Expired, HeldBack
from .selection import FORGET_AFTER

log = logging.getLogger(__name__)

FIRST_BACKOFF = 1.0
LONGEST_BACKOFF = 60.0
LONGEST_RETRY_AFTER = 86_400.0
WORK_SECONDS = 1.0  # then the caller polls Kafka and commits
SUM_UP_EVERY = 300.0  # a receiver that cannot keep up has alerts expiring all the time


class Outbox:
    def __init__(
        self,
        name: str,
        destination: Destination,
        limit: RateLimit | None,
        clock: Callable[[], float] = time.time,
        max_age: float | None = None,
    ) -> None:
        self.queue: deque[Entry] = deque()
        self.counts = Counter(delivered=0, failed=0, held_back=0, expired=0, hushed=0)
        self.failing_since: float | None = None
        self.is_catching_up = True  # while it is, an incident that seems open may be over
        self._name = name
        self._destination = destination
        self._limit = limit
        self._max_age = max_age or destination.max_age
        self._clock = clock
        self._backlog = Backlog(self._max_age, clock())
        self._cleared: deque[Entry] = deque()  # old, but of incidents that matter still
        self._backoff = FIRST_BACKOFF
        self._next_attempt = self._next_summing_up = 0.0
        self._window_end = 0.0
        self._sent_in_window = 0
        self._held: HeldBack | None = None
        self._expired: Expired | None = None
        self._heard: dict[str, bool] = {}  # by open incident: whether any of it was delivered
        self._hushed: dict[str, Entry] = {}  # by open incident: the latest record, if it was not

    def follow(self, board: Board) -> None:
        """Hold back what supervisors have muted or taken in hand."""
        self._destination.board = board

    def _hushes(self, entry: Entry, *times: float) -> bool:
        board, alert = self._destination.board, entry.alert
        return bool(
            board
            and alert.status != "resolved"
            and any(board.hushes(alert, each) for each in times)
        )

    def _set_aside(self, entry: Entry) -> None:
        self._hushed[entry.alert.incident] = entry
        self._heard.setdefault(entry.alert.incident, False)

    def _take_up_again(self, now: float) -> None:
        """An incident that has outlasted its mute is news after all."""
        for name, entry in list(self._hushed.items()):
            if now - entry.raised > FORGET_AFTER:
                del self._hushed[name]
            elif not self._hushes(entry, now):
                self._cleared.append(replace(self._hushed.pop(name), recalled=False, raised=now))

    @property
    def is_busy(self) -> bool:
        return bool(self.queue or self._cleared) and self._clock() >= self._next_attempt

    def put(self, entry: Entry) -> None:
        if entry.recalled and self._hushes(entry, entry.raised):
            self._set_aside(entry)
        elif entry.recalled:
            self._destination.recall(entry, self._clock())
            self._note_heard(entry)
        else:
            self.queue.append(entry)

    def drop_queue(self) -> None:
        """Whoever owns the partitions next reads these alerts again."""
        self.queue.clear()
        self._cleared.clear()
        self._backlog.take_all()
        self._held = self._expired = None

    def forget_incidents(self) -> None:
        self.is_catching_up = True
        self._heard.clear()
        self._hushed.clear()
        self._destination.forget()

    def unfinished(self) -> list[Entry]:
        digests = filter(None, (self._held, self._expired))
        summed_up = [entry for digest in digests for entry in digest.earliest.values()]
        return [*self.queue, *self._cleared, *self._backlog.waiting(), *summed_up]

    def work(self, read_until: float = math.inf) -> None:
        """`read_until` is the timestamp up to which the topic's records have been put here."""
        now, backlog = self._clock(), self._backlog

        def may_go_on() -> bool:
            return self._next_attempt <= self._clock() < now + WORK_SECONDS

        try:
            while may_go_on() and self.queue and backlog.is_old(self.queue[0], now):
                self._take_next(now)
            old_ahead = any(backlog.is_old(entry, now) for entry in self.queue)
            self.is_catching_up = old_ahead or read_until < backlog.ends_at(now)
            if may_go_on() and not self.is_catching_up:
                self._cleared.extend(backlog.take_all())
                if not (self.queue or self._cleared):  # or its resolution may be waiting
                    self._take_up_again(now)
                self._destination.tend(now)
                if not self._step():
                    self._note_success()
            while may_go_on() and self._step():
                pass
        except DeliveryError as error:
            self.queue.extendleft(reversed(self._cleared))  # they may be over by the next attempt
            self._cleared.clear()
            self._back_off(error)

    def _step(self) -> bool:
        """Send one thing at most. False if there was nothing to do."""
        now = self._clock()
        if now >= self._window_end and (self._held or self._sent_in_window):
            if self._held:
                self._send(self._held)
            self._held, self._sent_in_window = None, 0
        elif self._expired and not self.is_catching_up and now >= self._next_summing_up:
            if not self._destination.pages:
                self._send(self._expired)
            log.warning("subscriber %s: %s", self._name, printable(self._expired.summary))
            self._expired, self._next_summing_up = None, now + SUM_UP_EVERY
        elif self._cleared:
            self._deliver(self._cleared[0])
            self._cleared.popleft()
        elif self.queue:
            self._take_next(now)
        else:
            return False
        return True

    def _take_next(self, now: float) -> None:
        entry = self.queue[0]
        alert = entry.alert
        if not self._backlog.is_old(entry, now):
            if earlier := self._backlog.take(alert.incident):
                self._cleared.extend([*earlier, entry])
            else:
                self._deliver(entry)
        elif alert.status != "resolved":
            self._backlog.keep(entry)
        else:
            heard = self._heard.get(alert.incident)
            if heard:  # or the incident would stay open at the other end
                self._destination.close(entry, now)
                self._note_sent()
            self._note_heard(entry)
            for each in [*self._backlog.take(alert.incident), *([] if heard else [entry])]:
                self._expired = Expired.with_entry(self._expired, each)
                self.counts["expired"] += 1
        self.queue.popleft()

    def _deliver(self, entry: Entry) -> None:
        alert = entry.alert
        if alert.status == "resolved":
            # Never limited, or the incident would stay open at the other end.
            if self._heard.get(alert.incident, True):
                self._send(entry)
        elif self._hushes(entry, entry.raised, self._clock()):  # a mute also stops a backlog
            self._set_aside(entry)
            self.counts["hushed"] += 1
            return
        elif self._limit and self._sent_in_window >= self._limit.alerts:
            self._held = HeldBack.with_entry(self._held, entry)
            self._heard.setdefault(alert.incident, False)
            self.counts["held_back"] += 1
            return
        else:
            self._send(entry)
            if self._limit:
                if not self._sent_in_window:
                    self._window_end = self._clock() + self._limit.per
                self._sent_in_window += 1
        self._note_heard(entry)

    def _note_heard(self, entry: Entry) -> None:
        self._hushed.pop(entry.alert.incident, None)
        if entry.alert.status == "resolved":
            self._heard.pop(entry.alert.incident, None)
        else:
            self._heard[entry.alert.incident] = True

    def _send(self, item: Entry | HeldBack) -> None:
        self._destination.send(item, self._clock())
        self._note_sent()

    def _note_sent(self) -> None:
        self._next_attempt = self._clock() + self._destination.pause
        self.counts["delivered"] += 1
        self._note_success()

    def _note_success(self) -> None:
        if self.failing_since is not None:
            log.info("subscriber %s is taking alerts again", self._name)
        self.failing_since, self._backoff = None, FIRST_BACKOFF

    def _back_off(self, error: DeliveryError) -> None:
        # No reply is taken as final: receivers answer 400 or 404 while they are misconfigured.
        wait = self._backoff * random.uniform(0.75, 1.0)
        wait = max(wait, self._destination.pause, min(error.retry_after, LONGEST_RETRY_AFTER))
        log.warning("subscriber %s: %s; trying again in %.0f s", self._name, error, wait)
        self._next_attempt = self._clock() + wait
        self._backoff = min(2 * self._backoff, LONGEST_BACKOFF)
        self.counts["failed"] += 1
        if self.failing_since is None:
            self.failing_since = self._clock()
