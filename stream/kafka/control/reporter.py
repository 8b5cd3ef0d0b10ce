"""What one partition tells the console: the ticks around its incidents, and its health."""

import os
import socket
import time
from typing import Any

from ....config.settings import Settings
from ....config.tuning import in_force
from ....sinks.control.bulletins import HEALTH, SETTINGS, Bulletin, condition
from ....sinks.control.records import now
from ....sinks.status import ShardStatus
from ...shard.recent import Recent
from ..stage import Output, Place
from .link import Bulletins

HEALTH_EVERY, SETTINGS_EVERY = 1.5, 600.0  # it is asked about once a second
REFRESHES = 10  # open incidents at a time


class Reporter:
    def __init__(self, place: Place, bulletins: Bulletins, recent: Recent | None) -> None:
        self._place, self._bulletins, self._recent = place, bulletins, recent
        self._worker = f"{socket.gethostname()}:{os.getpid()}"
        self._ticks = self._rejects = 0
        self._counted = time.monotonic(), 0
        self._told: tuple[Settings | None, float] = None, 0.0

    def note(self, output: Output) -> None:
        self._ticks += output.ticks
        self._rejects += len(output.rejects)
        if self._recent and (cuts := self._recent.take(output.alerts)):
            self._bulletins.send(cuts)

    def report(self, status: ShardStatus, settings: Settings, more: dict[str, Any]) -> None:
        moment, (before, ticks) = time.monotonic(), self._counted
        if moment < before + HEALTH_EVERY and settings is self._told[0]:
            return
        self._counted = moment, self._ticks
        where = {"topic": self._place[0], "partition": self._place[1], "at": now()}
        work = {
            "worker": self._worker,
            "rate": round((self._ticks - ticks) / max(moment - before, 1.0), 1),
            "rejects": self._rejects,
        }
        news = [Bulletin.of(HEALTH, *self._place, where | work | condition(status) | more)]
        if settings is not self._told[0] or moment > self._told[1] + SETTINGS_EVERY:
            self._told = settings, moment
            news.append(
                Bulletin.of(SETTINGS, *self._place, where | {"in_force": in_force(settings)})
            )
        if self._recent:
            news += self._recent.refresh(status.open_alerts, REFRESHES)
        self._bulletins.send(news)
