"""The incident of a whole feed going quiet, noticed by the wall clock or by event time."""

import math
from dataclasses import replace
from typing import Any

from ....sinks.alert import WHOLE_FEED, Alert
from ...ticks import SECOND
from ..directory import Directory
from ..findings import Code
from ..instruments import Instruments
from ..intake import Intake
from ..market_hours import reopening
from ..signals.tape import Tape
from ..yardsticks import Yardsticks
from .incident import Incident, Source
from .screening.floors import Floors
from .telling import summaries
from .telling.evidence import from_finding


class FeedSilence:
    def __init__(
        self,
        directory: Directory,
        instruments: Instruments,
        intake: Intake,
        yardsticks: Yardsticks,
        floors: Floors,
    ) -> None:
        self._yardsticks, self._floors = yardsticks, floors
        self._directory, self._instruments, self._intake = directory, instruments, intake
        self.incident: Incident | None = None
        self._told_until: int | None = None  # a silence that began by this time has been told

    def notice(self, idle: int, source: Source, known: bool = False) -> list[Alert]:
        """Open the incident if `idle` nanoseconds are too long, or are `known` to have been."""
        clock = self._intake.rows("shard_clock")[0]
        if self.incident or not self._intake.rows("feed_silence")["started"][0]:
            return []
        start = int(clock["leap_time" if clock["leaping"] else "time"])
        alone = not clock["several_symbols"]
        limit = self._taught(self._intake.feed_limit(start), int(clock["last_slot"]), start, alone)
        used = self._intake.rows("calendars")["used"][: len(self._instruments.calendars.hours)]
        deadline = min(self._deadline(int(number), start, limit) for number in used.nonzero()[0])
        if start + idle < deadline and not known:
            return []
        alerts = self._open(int(clock["last_slot"]), start, deadline, limit, source, alone)
        if alerts:
            self._told_until = start
        return alerts

    def has_told(self, time: int, within: float) -> bool:
        """Whether the wall clock has told of a silence that began in the seconds up to `time`."""
        return self._told_until is not None and 0 <= time - self._told_until <= within * SECOND

    def resume(self, tape: Tape) -> list[Alert]:
        return self._resolve(tape.time.item(0), tape.ticks.source(0)) if self.incident else []

    def ended(
        self, tape: Tape, row: int, calendar: int, seconds: float, limit: float, symbols: float
    ) -> list[Alert]:
        """Tell of a silence that is over, as of the moment when a live monitor would have known."""
        end, source = tape.shard_time.item(row), tape.ticks.source(row)
        start = end - round(seconds * 1e6) * 1000
        if self._told_until is not None and start <= self._told_until + 1000 < end:
            return []
        if (taught := self._taught(0.0, tape.slot.item(row), start, symbols == 1)) >= seconds:
            return []
        limit = max(limit, taught)
        deadline = self._deadline(calendar, start, limit)
        if deadline > end + SECOND and not calendar:  # the market was closed
            return []
        deadline = min(deadline, end)
        opened = self._open(tape.slot.item(row), start, deadline, limit, source, symbols == 1)
        return opened + self._resolve(end, source) if opened else []

    def _taught(self, limit: float, slot: int, start: int, alone: bool) -> float:
        """The silence of a whole feed is critical, so only a lone symbol's can be taught away."""
        symbol = self._directory.names[slot]
        return max(limit, self._floors.level(symbol, "stale", "seconds", start)) if alone else limit

    def _deadline(self, calendar: int, start: int, limit: float) -> int:
        hours, length = (
            self._instruments.calendars.hours[calendar],
            math.ceil(min(limit, 1e9)) * SECOND,
        )
        if hours:
            return hours.after(start, length)
        reopens = reopening(self._yardsticks.born(), start, length)
        return max(start + length, reopens or start)

    def _open(
        self, slot: int, start: int, deadline: int, limit: float, source: Source, alone: bool
    ) -> list[Alert]:
        if "stale" not in self._instruments[slot].rules:
            return []
        last = self._directory.names[slot]
        seconds, subject = (deadline - start) / SECOND, last if alone else "The whole feed"
        evidence = from_finding(subject, Code.SILENT, seconds, limit, 1.0, deadline)
        evidence = replace(evidence, started=start, severity="warning" if alone else "critical")
        symbol, mark = (last, None) if alone else (WHOLE_FEED, source.get("partition"))
        self.incident = Incident.begin(symbol, evidence, mark, source)
        self.incident.note(evidence, 0)
        return [self.incident.tell(evidence, source)]

    def _resolve(self, time: int, source: Source) -> list[Alert]:
        assert self.incident is not None
        incident, self.incident = self.incident, None
        subject = "The feed" if incident.symbol == WHOLE_FEED else incident.symbol
        seconds = (max(time, incident.told.time) - incident.started) / SECOND
        summary = summaries.of_finding(subject, Code.RESUMED, seconds, 0.0, 1.0)
        return [incident.resolve(time, summary, "reverted", source)]

    def save(self) -> dict[str, Any]:
        return {"incident": self.incident and self.incident.save(), "told_until": self._told_until}

    def load(self, saved: dict[str, Any]) -> None:
        self.incident = Incident.load(saved["incident"]) if saved.get("incident") else None
        self._told_until = saved.get("told_until")
