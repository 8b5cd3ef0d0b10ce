"""The incidents on the alerts topic, kept small enough to hold a long history."""

import heapq
import sys
import threading
import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Annotated, Literal, get_args

from pydantic import Field

from ..config.section import Section
from ..config.subscriptions import Moment
from ..config.watches import StatisticalKind, matches
from ..sinks.alert import Alert
from ..sinks.control.board import Board
from ..sinks.subscribers.entry import Entry, event_seconds

FIRST_STEPS, MOST_STEPS = 20, 100
LONGEST_PAGE = 500
MATERIAL_STRENGTH = 3.0
BUDGETED = frozenset(get_args(StatisticalKind))
DAY = 86_400

Handling = Literal["new", "acknowledged", "real", "false_alarm", "muted"]
Word = Annotated[str, Field(max_length=256)]


class Query(Section):
    state: Literal["open", "resolved", "all"] = "open"
    order: Literal["material", "newest"] = "material"
    search: Word = ""
    symbol: Word = ""
    venue: Word = ""
    kind: Word = ""
    severity: Literal["warning", "critical"] | None = None
    handling: Handling | None = None
    since: Moment | None = None
    until: Moment | None = None
    limit: Annotated[int, Field(ge=1, le=LONGEST_PAGE)] = 100
    offset: Annotated[int, Field(ge=0, le=10**9)] = 0


class Incident:
    """Only what lists are filtered and sorted by is held apart from the records."""

    __slots__ = (
        "_records",
        "budgeted",
        "changed",
        "id",
        "is_open",
        "kind",
        "opened",
        "severity",
        "size",
        "symbol",
        "venue",
        "words",
    )

    def __init__(self, first: Alert) -> None:
        self.id, self.symbol, self.opened = first.incident, sys.intern(first.symbol), _time(first)
        self.budgeted = first.kind in BUDGETED and first.p_value is not None
        self.is_open, self.size, self._records = True, 0.0, b""
        self.words = f"{first.incident} {first.symbol} {first.group or ''}".casefold()

    def add(self, entry: Entry) -> bool:
        """False for a repeat, such as a group writes after it has lost its offsets."""
        alert, records = entry.alert, self._lines()
        if entry.body in records:
            return False
        if len(records) >= MOST_STEPS:
            del records[FIRST_STEPS]
        self.kind, self.severity = sys.intern(alert.kind), sys.intern(alert.severity)
        self.venue, self.changed = alert.venue and sys.intern(alert.venue), _time(alert)
        self.size = max(self.size, size_of(alert))
        if len(records) < FIRST_STEPS:
            words = f"{alert.kind} {alert.venue or ''} {alert.summary}".casefold().split()
            self.words = " ".join(dict.fromkeys(self.words.split() + words))
        joined, self.is_open = b"\n".join([*records, entry.body]), alert.status != "resolved"
        self._records = joined if self.is_open else zlib.compress(joined, 1, 11)
        return True

    def _lines(self) -> list[bytes]:
        return (self._records if self.is_open else zlib.decompress(self._records)).splitlines()

    def alerts(self) -> list[Alert]:
        return [Alert.from_json(line) for line in self._lines()]


def _time(alert: Alert) -> float:
    return event_seconds(alert.ts)


def size_of(alert: Alert) -> float:
    """Its materiality. A broken rule, or what has no size, counts as just material or more."""
    known = [alert.materiality, *(each.get("materiality") for each in alert.evidence or ())]
    sizes = [each for each in known if isinstance(each, int | float)]
    return max(sizes, default=max(alert.strength / MATERIAL_STRENGTH, 1.0))


def handling(incident: Incident, board: Board, is_muted: Callable[[Incident], bool]) -> Handling:
    if board.about(incident.id):
        verdict, handled = board.verdict(incident.id), board.handled(incident.id, incident.severity)
        if verdict and (verdict.verdict == "real" or verdict is handled):
            return verdict.verdict
        if handled:
            return "acknowledged"
    return "muted" if is_muted(incident) else "new"


class Incidents:
    """Hold `lock` while reading an incident."""

    def __init__(self, history: int) -> None:
        self.lock, self.version = threading.RLock(), 0
        self.open: dict[str, Incident] = {}
        self.resolved = dict[str, Incident]()
        self.dropped = 0
        self.latest = 0.0  # event time
        self.kinds, self.venues = set[str](), set[str]()
        self.spent = Counter[int]()  # statistical incidents, by day since 1970
        self._history = history
        self._lately: tuple[Query, tuple[int, list[Incident]]] | None = None

    def get(self, name: str) -> Incident | None:
        return self.open.get(name) or self.resolved.get(name)

    def add(self, entries: Iterable[Entry]) -> None:
        with self.lock:
            for entry in entries:
                if (incident := self.get(entry.alert.incident)) is None:
                    incident = Incident(entry.alert)
                    self.spent[int(incident.opened // DAY)] += incident.budgeted
                if incident.add(entry):
                    self._file(incident)
            self.version += 1

    def _file(self, incident: Incident) -> None:
        self.open.pop(incident.id, None)
        if self.resolved.pop(incident.id, None) or not incident.is_open:
            self._lately = None
        held = self.open if incident.is_open else self.resolved
        held[incident.id] = incident
        if (excess := len(held) - self._history) > self._history // 100:
            # By event time, since one partition may be read long before another.
            for oldest in heapq.nsmallest(excess, held.values(), attrgetter("changed")):
                del held[oldest.id]
            self.dropped += excess
        self.latest = max(self.latest, incident.changed)
        self.kinds.add(incident.kind)
        self.venues.update([incident.venue] if incident.venue else [])

    def find(
        self, query: Query, handled: Callable[[Incident], Handling]
    ) -> tuple[int, list[Incident]]:
        """How many match, and the page of them."""
        if query.state != "resolved" or query.handling:
            return self._search(query, handled)
        # Every open page asks for the lately resolved with each alert.
        if not (self._lately and self._lately[0] == query):
            self._lately = query, self._search(query, handled)
        return self._lately[1]

    def _search(
        self, query: Query, handled: Callable[[Incident], Handling]
    ) -> tuple[int, list[Incident]]:
        found = [*(reversed(self.open.values()) if query.state != "resolved" else ())]
        found += reversed(self.resolved.values()) if query.state != "open" else ()
        for field in "kind", "severity", "venue":
            if wanted := getattr(query, field):
                found = [each for each in found if getattr(each, field) == wanted]
        if query.symbol:
            names = {each.symbol for each in found}
            names = {query.symbol, *(name for name in names if matches(name, [query.symbol]))}
            found = [each for each in found if each.symbol in names]
        for word in query.search.casefold().split():
            found = [each for each in found if word in each.words]
        if query.since or query.until:
            first = query.since.timestamp() if query.since else -float("inf")
            last = query.until.timestamp() if query.until else float("inf")
            found = [each for each in found if first <= each.opened < last]
        if query.handling:
            found = [each for each in found if handled(each) == query.handling]

        def waiting_first(incident: Incident) -> tuple[bool, bool, float, float]:
            waits = query.state == "open" and handled(incident) == "new"
            return waits, incident.severity == "critical", incident.size, incident.opened

        newest = attrgetter("changed" if query.state == "resolved" else "opened")
        key = waiting_first if query.order == "material" else newest
        return len(found), heapq.nlargest(query.offset + query.limit, found, key)[query.offset :]
