"""What verdicts teach: a floor for a symbol and kind, below which an event opens no incident.

Everything goes by event time, so the same verdicts and ticks give the same alerts.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from .....sinks.alert import WHOLE_FEED, nanoseconds_of
from .....sinks.control.records import Peak, Verdict
from ....ticks import DAY, SECOND

Measure = Literal["materiality", "strength", "seconds"]

ALWAYS_CRITICAL = ("invalid_price", "price_band")
BY_DURATION = ("stale", "frozen", "venue_lag")  # these open at one strength, however bad they get
LASTING = (*BY_DURATION, "venue_divergence")  # found once, so they are held back and not dropped
MARGIN = 1.25
HIGHEST: dict[Measure, float] = {"materiality": 10.0, "strength": 10.0, "seconds": 3600.0}
WHOLE_FOR, GONE_AFTER, PROTECTED_FOR = 7 * DAY, 28 * DAY, 90 * DAY


@dataclass(frozen=True)
class Lesson:
    """One verdict's bearing on one kind."""

    verdict: Verdict
    time: int  # it bears on later events only
    sizes: dict[Measure, float]

    @property
    def is_real(self) -> bool:
        return self.verdict.verdict == "real"

    @property
    def ends(self) -> int:
        return self.time + (PROTECTED_FOR if self.is_real else GONE_AFTER)

    def floor(self, measure: Measure, time: int) -> float:
        fading = min((self.ends - time) / (GONE_AFTER - WHOLE_FOR), 1.0)
        return min(MARGIN * self.sizes[measure], HIGHEST[measure]) * fading


class Floors:
    def __init__(self, verdicts: Iterable[Verdict] = ()) -> None:
        self.teach(verdicts)

    def teach(self, verdicts: Iterable[Verdict]) -> None:
        """Replace all that was taught before."""
        self.lessons: dict[tuple[str, str], list[Lesson]] = {}
        for verdict in verdicts:
            for peak in verdict.event.peaks:
                if peak.kind not in ALWAYS_CRITICAL and verdict.event.symbol != WHOLE_FEED:
                    lesson = Lesson(
                        verdict, nanoseconds_of(verdict.event.ts), _sizes(verdict, peak)
                    )
                    self.lessons.setdefault((verdict.event.symbol, peak.kind), []).append(lesson)

    def level(self, symbol: str, kind: str, measure: Measure, time: int) -> float:
        """Just past the largest false alarm, but short of the smallest real event."""
        lessons = self._current(symbol, kind, measure, time)
        raised = max((each.floor(measure, time) for each in lessons if not each.is_real), default=0)
        return min(raised, _protected_from(lessons, measure))

    def hides(self, symbol: str, kind: str, time: int, strength: float, materiality: float) -> bool:
        if (symbol, kind) not in self.lessons:
            return False
        measure, size = self._measured(symbol, kind, time, strength, materiality)
        return size < self.level(symbol, kind, measure, time)

    def protects(
        self, symbol: str, kind: str, time: int, strength: float, materiality: float
    ) -> bool:
        """Whether an event is like one that was real, or larger."""
        if (symbol, kind) not in self.lessons:
            return False
        measure, size = self._measured(symbol, kind, time, strength, materiality)
        return size >= _protected_from(self._current(symbol, kind, measure, time), measure)

    def _measured(
        self, symbol: str, kind: str, time: int, strength: float, materiality: float
    ) -> tuple[Measure, float]:
        """By materiality if possible: an event's strength falls as the detectors get used to it."""
        if not math.isnan(materiality) and self._current(symbol, kind, "materiality", time):
            return "materiality", materiality
        return "strength", strength

    def _current(self, symbol: str, kind: str, measure: Measure, time: int) -> list[Lesson]:
        lessons = self.lessons.get((symbol, kind), ())
        return [each for each in lessons if each.time < time < each.ends and measure in each.sizes]


def _protected_from(lessons: list[Lesson], measure: Measure) -> float:
    return min((each.sizes[measure] for each in lessons if each.is_real), default=math.inf) / MARGIN


def _sizes(verdict: Verdict, peak: Peak) -> dict[Measure, float]:
    sizes: dict[Measure, float] = {}
    if peak.kind in LASTING:
        event = verdict.event
        sizes["seconds"] = (nanoseconds_of(event.ended) - nanoseconds_of(event.started)) / SECOND
    if peak.kind not in BY_DURATION:
        sizes["strength"] = peak.strength
        if peak.materiality is not None:
            sizes["materiality"] = peak.materiality
    return sizes
