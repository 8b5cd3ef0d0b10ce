"""Which planted faults have been caught so far, while a stream runs."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..sinks.alert import Alert
from ..stream.ticks import SECOND, Ticks
from .measures.detection import alert_time, concerns
from .simulation.faults import QUOTE_KINDS, Fault
from .simulation.tape import values

GRACE = 120.0
SKETCH_POINTS = 20
MARGIN = 150 * SECOND  # sketched on each side of a fault
REMEMBERED = 60  # faults and incidents, so that an endless run stays small


@dataclass
class Entry:
    fault: Fault
    caught_by: Alert | None = None  # of the fault's own kind, if there was one
    struck: int | None = None  # when its symbol first ticked after the start
    delay: float = 0.0  # seconds from then to the first alert of any kind
    missed: bool = False
    sketch: NDArray[np.float64] = field(default_factory=lambda: np.full(SKETCH_POINTS, np.nan))

    def draw(self, ticks: Ticks) -> None:
        """Add to the sketch of what the fault alters: price, size or spread."""
        fault, sketch = self.fault, self.sketch
        point = (ticks.time - fault.start + MARGIN) * SKETCH_POINTS
        point //= fault.end - fault.start + 2 * MARGIN
        if fault.kind in QUOTE_KINDS:
            value = ticks.ask - ticks.bid
        elif fault.kind == "liquidity_drop" and ticks.books:
            books = ticks.books
            value = np.full(len(ticks), np.nan)
            value[books.present] = books.levels["size"][books.updates["start"][books.present]]
        else:
            value = ticks.size if fault.kind == "volume_surge" else values(ticks, prices=False)
        own = ticks.symbol.codes == ticks.symbol.names.index(fault.symbol)
        if self.struck is None and len(later := ticks.time[own & (ticks.time >= fault.start)]):
            self.struck = fault.start if fault.kind in ("stale", "missing_bar") else int(later[0])
        rows = own & (point >= 0) & (point < SKETCH_POINTS) & ~np.isnan(value)
        for at, each in zip(point[rows].tolist(), value[rows].tolist(), strict=True):
            first = next((known for known in sketch if not np.isnan(known)), each)
            if not abs(sketch[at] - first) >= abs(each - first):  # keep the spike, not the mean
                sketch[at] = each


@dataclass
class Line:
    """An incident, by the latest record that raised or changed it."""

    told: Alert
    opened: str
    planted: bool
    over: bool = False
    printed: bool = False


class Scoreboard:
    def __init__(self, faults: Iterator[Fault]) -> None:
        self.entries: deque[Entry] = deque(maxlen=REMEMBERED)
        self.incidents: dict[str, Line] = {}  # in the order of opening
        self.planted = self.caught = self.other_incidents = 0
        self._faults = faults
        self._coming = self._next_entry()

    def sent(self, ticks: Ticks) -> None:
        """Call this before the monitor can see the ticks."""
        earliest, latest = ticks.time.min(), ticks.time.max()
        while self._coming and self._coming.fault.start <= latest:
            self.entries.append(self._coming)
            self.planted += 1
            self._coming = self._next_entry()
        for entry in filter(None, [*self.entries, self._coming]):
            if entry.fault.start - MARGIN <= latest and earliest <= entry.fault.end + MARGIN:
                entry.draw(ticks)

    def heard(self, alert: Alert) -> None:
        time = alert_time(alert)
        matches = [each for each in self.entries if concerns(alert, time, each.fault, GRACE)]
        for entry in matches:
            if entry.caught_by is None:
                self.caught += 1
                entry.caught_by, entry.missed = alert, False
                entry.delay = max(time - (entry.struck or entry.fault.start), 0) / SECOND
            elif entry.caught_by.kind != entry.fault.kind == alert.kind:
                entry.caught_by = alert
        line = self.incidents.setdefault(alert.incident, Line(alert, alert.ts, bool(matches)))
        line.over = alert.status == "resolved"
        line.told = line.told if line.over else alert
        if len(self.incidents) > REMEMBERED:
            del self.incidents[next(iter(self.incidents))]
        self.other_incidents += alert.status == "open" and not matches

    def judged_until(self, time: float) -> None:
        for entry in self.entries:
            entry.missed = entry.caught_by is None and entry.fault.end + GRACE * SECOND < time

    def _next_entry(self) -> Entry | None:
        fault = next(self._faults, None)
        return Entry(fault) if fault else None
