"""One subscriber's queue: in order, within its rate limit, and tried until delivered."""

import logging
import random
import time
from collections import Counter, deque
from collections.abc import Callable

from ...config.subscriptions import RateLimit
from .destinations.destination import DeliveryError, Destination
from .entry import Entry
from .held_back import HeldBack

log = logging.getLogger(__name__)

FIRST_BACKOFF = 1.0
LONGEST_BACKOFF = 60.0
LONGEST_RETRY_AFTER = 86_400.0
WORK_SECONDS = 1.0  # then the caller polls Kafka and commits


class Outbox:
    def __init__(
        self,
        name: str,
        destination: Destination,
        limit: RateLimit | None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.queue: deque[Entry] = deque()
        self.counts = Counter(delivered=0, failed=0, held_back=0)
        self.failing_since: float | None = None
        self._name = name
        self._destination = destination
        self._limit = limit
        self._clock = clock
        self._backoff = FIRST_BACKOFF
        self._next_attempt = 0.0
        self._window_end = 0.0
        self._sent_in_window = 0
        self._held: HeldBack | None = None
        self._heard: dict[str, bool] = {}  # by open incident: whether any of it got past the limit

    @property
    def is_busy(self) -> bool:
        return bool(self.queue) and self._clock() >= self._next_attempt

    def put(self, entry: Entry) -> None:
        if entry.recalled:
            self._destination.recall(entry, self._clock())
            self._note_heard(entry)
        else:
            self.queue.append(entry)

    def drop_queue(self) -> None:
        """Whoever owns the partitions next reads these alerts again."""
        self.queue.clear()
        self._held = None

    def forget_incidents(self) -> None:
        self._heard.clear()
        self._destination.forget()

    def unfinished(self) -> list[Entry]:
        return [*self.queue, *(self._held.earliest.values() if self._held else ())]

    def work(self) -> None:
        started = self._clock()
        if started < self._next_attempt:
            return
        try:
            self._destination.tend(started)
            self._close_window()
            while self.queue and self._clock() < started + WORK_SECONDS:
                self._deliver(self.queue[0])
                self.queue.popleft()
                self._close_window()
        except DeliveryError as error:
            self._back_off(error)
        else:
            self._note_success()

    def _deliver(self, entry: Entry) -> None:
        alert = entry.alert
        if alert.status == "resolved":
            # Never limited, or the incident would stay open at the other end.
            if self._heard.get(alert.incident, True):
                self._send(entry)
        elif self._limit and self._sent_in_window >= self._limit.alerts:
            self._hold_back(entry)
            return
        else:
            self._send(entry)
            if self._limit:
                if not self._sent_in_window:
                    self._window_end = self._clock() + self._limit.per
                self._sent_in_window += 1
        self._note_heard(entry)

    def _note_heard(self, entry: Entry) -> None:
        if entry.alert.status == "resolved":
            self._heard.pop(entry.alert.incident, None)
        elif self._limit:
            self._heard[entry.alert.incident] = True

    def _hold_back(self, entry: Entry) -> None:
        if self._held:
            self._held.add(entry)
        else:
            self._held = HeldBack(entry)
        self._heard.setdefault(entry.alert.incident, False)
        self.counts["held_back"] += 1

    def _close_window(self) -> None:
        if self._clock() >= self._window_end:
            if self._held:
                self._send(self._held)
            self._held, self._sent_in_window = None, 0

    def _send(self, item: Entry | HeldBack) -> None:
        self._destination.send(item, self._clock())
        self.counts["delivered"] += 1
        self._note_success()

    def _note_success(self) -> None:
        if self.failing_since is not None:
            log.info("subscriber %s is taking alerts again", self._name)
        self.failing_since, self._backoff = None, FIRST_BACKOFF

    def _back_off(self, error: DeliveryError) -> None:
        # No reply is taken as final: receivers answer 400 or 404 while they are misconfigured.
        wait = self._backoff * random.uniform(0.75, 1.0)
        wait = max(wait, min(error.retry_after, LONGEST_RETRY_AFTER))
        log.warning("subscriber %s: %s; trying again in %.0f s", self._name, error, wait)
        self._next_attempt = self._clock() + wait
        self._backoff = min(2 * self._backoff, LONGEST_BACKOFF)
        self.counts["failed"] += 1
        if self.failing_since is None:
            self.failing_since = self._clock()
