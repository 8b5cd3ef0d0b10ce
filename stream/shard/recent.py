"""Each symbol's latest ticks, from which the ticks around an incident are cut for the console.

They are for people to look at: no alert depends on them, and they are not saved.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...detectors.compiling import ROWS_AHEAD, Record, inlined, look_ahead, look_at, tick_kernel
from ...detectors.state import SymbolTable
from ...sinks.alert import Alert, nanoseconds_of
from ...sinks.control.bulletins import TICKS, Bulletin
from ..ticks import ABSENT, MINUTE, SECOND, labels
from .directory import REFUSED, Directory
from .signals.tape import Column, Tape
from .sources.listings import ON_TAPE, SEVERAL

LATEST = 64  # ticks in a row
SAMPLES, SAMPLE_EVERY = 64, 10 * SECOND  # and before those, a tick of each stretch
ROOM = LATEST + SAMPLES
AFTERWARDS = 40  # ticks after an alert that are shown with it
BEFORE, AFTER, MOST_BEYOND = 10 * MINUTE, 2 * MINUTE, 40
MOST_MEMBERS = 100_000

POINT = np.dtype(
    [
        ("time", np.int64),
        ("price", np.float64),
        ("own", np.float32),  # the venue's price, less the symbol's
        ("centre", np.float32),  # of the band, from the price's level
        ("reach", np.float32),
        ("number", np.uint16),  # among the symbol's ticks, which shows where some are left out
        ("venue", np.int16),
    ]
)
Points = NDArray[Any]


class Prices(NamedTuple):
    """A batch. A row with no price of any sort is passed over."""

    slot: NDArray[np.int32]
    time: NDArray[np.int64]
    number: NDArray[np.int64]
    price: Column
    own_price: Column
    venue: NDArray[np.int32]  # empty, or ABSENT, unless the price is a consensus

    @classmethod
    def of(cls, tape: Tape, several_venues: bool) -> "Prices":
        venue = NO_BAND.slot
        if several_venues:
            separate = tape.placing.flags & (SEVERAL | ON_TAPE) == SEVERAL
            venue = np.where(separate, tape.placing.venue, np.int32(ABSENT))
        return cls(tape.slot, tape.time, tape.count, tape.stated, tape.own_price, venue)


class Band(NamedTuple):
    """What was expected at some rows of a batch."""

    row: NDArray[np.int64]
    slot: NDArray[np.int32]
    values: NDArray[np.float64]
    expected: Column
    reach: Column


NO_BAND = Band(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros((0, 1)), *np.zeros((2, 0)))


class Recent:
    def __init__(self) -> None:
        self.showing = True  # otherwise ticks are only kept
        self._heads = SymbolTable(
            [
                ("sampled", np.int64),
                ("count", np.int64),
                ("due", np.int64),  # the count at which an alert's afterwards is complete
                ("samples", np.int32),
                ("wanted", np.bool_),  # it has an alert in this batch
            ]
        )
        self._points = np.zeros(0, POINT)
        self._names: Sequence[str] = ()
        self._venues: Sequence[str] = ()
        self._levels = np.zeros(0, np.bool_)
        self._slots: dict[str, int] = {}
        self._members = Directory(MOST_MEMBERS, lambda slot, name: None)
        self._awaiting: dict[int, Alert] = {}
        self._cut: dict[str, Bulletin | None] = {}  # by alert
        self._later: list[Bulletin] = []
        self._shown_at: dict[str, int] = {}  # by open incident: its symbol's count

    def note(
        self,
        names: tuple[Sequence[str], Sequence[str]],
        levels: NDArray[np.bool_],
        prices: Prices,
        band: Band,
        alerts: Sequence[Alert],
    ) -> None:
        """`names` are those of the slots and of the venues."""
        self._follow(names[0])
        self._venues, self._levels, heads = names[1], levels, self._heads.rows
        wanted: dict[int, list[Alert]] = {}
        for alert in alerts if self.showing else ():
            if (slot := self._slot(alert)) is not None:
                wanted.setdefault(slot, []).append(alert)
        earlier = {slot: self._kept(slot) for slot in wanted}
        if wanted:
            heads["wanted"][list(wanted)] = True
        room = len(prices.slot) * bool(wanted) + LATEST * len(self._awaiting)
        copies, owners = np.empty(room, POINT), np.empty(room, np.int32)
        count = _keep(heads, self._points, tuple(prices), tuple(band), copies, owners)
        if not (count or wanted):
            return
        copies, owners = copies[:count], owners[:count]
        for slot in set((~owners[owners < 0]).tolist()):
            alert = self._awaiting.pop(slot)
            if cut := self._around(alert, slot, copies.compress(owners == ~slot)):
                self._later.append(cut._replace(key=cut.key + b"+"))
        for slot, own in wanted.items():
            heads["wanted"][slot] = False
            points = _joined(earlier[slot], copies.compress(owners == slot))
            self._cut |= {alert.id: self._around(alert, slot, points) for alert in own}
            missing = AFTERWARDS - np.count_nonzero(points["time"] > nanoseconds_of(own[-1].ts))
            if missing > 0 and own[-1].status != "resolved" and slot not in self._awaiting:
                self._awaiting[slot], heads["due"][slot] = own[-1], heads["count"][slot] + missing

    def note_closes(
        self, closes: Sequence[tuple[str, int, float]], levels: bool, alerts: Sequence[Alert]
    ) -> None:
        """For the stage of groups, which sees symbols, times and prices of bars but no ticks."""
        if not closes:
            return
        symbols, times, prices = zip(*closes, strict=True)
        slots, price = self._members.slots(labels(symbols)), np.array(prices, np.float64)
        price[slots == REFUSED] = np.nan
        counts, venues = np.zeros(len(slots), np.int64), NO_BAND.slot
        batch = Prices(slots.clip(min=0), np.array(times, np.int64), counts, price, price, venues)
        names = self._members.names
        self.note((names, ()), np.full(len(names), levels), batch, NO_BAND, alerts)

    def take(self, alerts: Iterable[Alert]) -> list[Bulletin]:
        """The ticks around these alerts, and those that have since followed earlier ones."""
        cuts = [
            self._cut[alert.id] if alert.id in self._cut else self._latest(alert, None)
            for alert in (alerts if self.showing else ())
        ]
        later, self._cut, self._later = self._later, {}, []
        return [*filter(None, cuts), *later]

    def refresh(self, open_alerts: Iterable[Alert], most: int) -> list[Bulletin]:
        """The latest ticks of open incidents that have new ones, in turn."""
        alerts = {alert.incident: alert for alert in open_alerts}
        known = {name: count for name, count in self._shown_at.items() if name in alerts}
        self._shown_at = dict.fromkeys(alerts.keys() - known.keys(), 0) | known
        cuts: list[Bulletin | None] = []
        for incident, shown in list(self._shown_at.items()):
            if len(cuts) >= most:
                break
            slot = self._slot(alerts[incident])
            if slot is not None and (count := int(self._heads.rows["count"][slot])) != shown:
                del self._shown_at[incident]
                self._shown_at[incident] = count
                cuts.append(self._latest(alerts[incident], "latest"))
        return list(filter(None, cuts))

    def _follow(self, names: Sequence[str]) -> None:
        if names is not self._names:  # a directory starts a new list when it frees slots
            pairs = enumerate(zip(self._names, names, strict=False))
            gone = [slot for slot, (old, new) in pairs if old != new]
            self._heads.forget(np.array(gone, np.int32))
            for slot in gone:
                self._awaiting.pop(slot, None)
            self._names, self._slots = names, {}
        self._heads.reserve(len(names))
        if len(self._points) < ROOM * len(self._heads.rows):
            grown = np.zeros(ROOM * len(self._heads.rows), POINT)
            grown.view(np.uint8)[: self._points.nbytes] = self._points.view(np.uint8)
            self._points = grown

    def _slot(self, alert: Alert) -> int | None:
        """A group's incident is shown on its leading member."""
        symbol = alert.members[0] if alert.members else alert.symbol
        if symbol not in self._slots and symbol in self._names:
            self._slots[symbol] = self._names.index(symbol)
        slot = self._slots.get(symbol)
        return slot if slot is not None and slot < self._heads.used else None

    def _kept(self, slot: int) -> Points:
        _, count, _, samples, _ = self._heads.rows.item(slot)
        own = self._points[ROOM * slot : ROOM * (slot + 1)]
        latest = np.arange(max(count - LATEST, 0), count) % LATEST
        older = np.arange(max(samples - SAMPLES, 0), samples) % SAMPLES + LATEST
        older = older[own["time"][older] < own["time"][latest[0]]] if count else older
        return own.take(np.concatenate([older, latest]))

    def _latest(self, alert: Alert, part: str | None) -> Bulletin | None:
        slot = self._slot(alert)
        if slot is None or not len(points := self._kept(slot)):
            return None
        return self._bulletin(alert, part, slot, points)

    def _around(self, alert: Alert, slot: int, points: Points) -> Bulletin | None:
        """Every tick that is near the alert; and farther off, the highs and lows."""
        if not len(points):
            return None
        time, began = nanoseconds_of(alert.ts), nanoseconds_of(alert.started)
        edges = [max(began - BEFORE, time - 6 * BEFORE), time, time + 1, time + AFTER]
        first, at, past, end = points["time"].searchsorted(edges).tolist()
        if alert.observed is not None and past - at > LATEST:  # many can share one timestamp
            printed = points["price"][at:past] + points["own"][at:past]
            at += int(np.abs(printed - alert.observed).argmin())
        near, far = max(at - LATEST, 0), min(past, at + LATEST) + AFTERWARDS
        parts = _outline(points[first:near]), points[near:far], _outline(points[far:end])
        return self._bulletin(alert, None, slot, _joined(*parts))

    def _bulletin(self, alert: Alert, part: str | None, slot: int, points: Points) -> Bulletin:
        price, own = points["price"].copy(), points["own"]
        edges = (points["centre"] + points["reach"] * np.array([[-1.0], [1.0]])).clip(max=1e30)
        edges = price + edges if self._levels[slot] else price * np.exp(edges.clip(max=50))
        decimals = min(max(8 - math.floor(math.log10(abs(price[-1]) or 1.0)), 0), 30)
        lower, upper = edges.round(decimals)
        fields = {
            "symbol": self._names[slot],
            "time": points["time"] // 1000,
            "number": points["number"].copy(),
            "price": price,
            "lower": lower,
            "upper": upper,
            "evidence": alert.evidence if part else None,
        }
        if points["venue"].max() >= 0:
            codes, venue = np.unique(points["venue"], return_inverse=True)
            venues = [self._venues[code] if code >= 0 else None for code in codes.tolist()]
            fields |= {"venues": venues, "venue": venue, "own_price": (price + own).round(decimals)}
        return Bulletin.of(TICKS, alert.incident, part or alert.id.rpartition("-")[2], fields)


def _joined(*parts: Points) -> Points:
    """As bytes, which is many times quicker than field by field."""
    return np.concatenate([each.view(np.uint8) for each in parts]).view(POINT)


def _outline(points: Points) -> Points:
    if len(points) <= 2 * MOST_BEYOND:
        return points
    width = -(-len(points) // MOST_BEYOND)
    rows = np.arange(-(-len(points) // width) * width).clip(max=len(points) - 1).reshape(-1, width)
    prices, each = points["price"][rows], np.arange(len(rows))
    return points.take(
        np.sort([rows[each, prices.argmin(1)], rows[each, prices.argmax(1)]], axis=None)
    )


@inlined
def _copy(point: Record, to: Record) -> None:
    to.time, to.price, to.own, to.venue = point.time, point.price, point.own, point.venue
    to.centre, to.reach, to.number = point.centre, point.reach, point.number


@tick_kernel
def _keep(
    heads: NDArray[Any],
    points: Points,
    batch: tuple[NDArray[Any], ...],
    band: tuple[NDArray[Any], ...],
    copies: Points,
    owners: NDArray[np.int32],
) -> int:
    """Copies out each wanted tick; and under `~slot`, the latest of a symbol that has come due."""
    slots, times, counts, prices, own_prices, venues = batch
    band_rows, band_slots, values, expected, reaches = band
    copied = judged = 0
    each_row = len(band_rows) == len(slots)  # as is usual, unless the band is drawn from bars
    for row in range(len(slots) if each_row else 0):
        each_row &= band_slots[row] == slots[row]
    for row in range(len(slots)):
        look_ahead(heads, slots, row, 1)
        soon = np.uint64(slots[min(row + ROWS_AHEAD // 2, len(slots) - 1)])
        look_at(points, ROOM * np.int64(soon) + (heads[soon].count & (LATEST - 1)))
        slot, price = slots[row], prices[row]
        head, base = heads[np.uint64(slot)], ROOM * np.int64(slot)
        point = points[np.uint64(base + (head.count & (LATEST - 1)))]
        venue = venues[row] if len(venues) and not math.isnan(own_prices[row]) else ABSENT
        if not math.isnan(price):
            point.price, point.centre, point.reach = price, math.nan, math.nan
        elif venue != ABSENT and head.count:  # a venue that the consensus leaves out
            _copy(points[base + ((head.count - 1) & (LATEST - 1))], point)
        else:
            continue
        point.time, point.number, point.venue = times[row], counts[row], venue
        point.own = own_prices[row] - point.price if venue != ABSENT else 0.0
        if each_row and price == price:
            point.centre, point.reach = expected[row] - values[row, 0], reaches[row]
        while not each_row and judged < len(band_rows) and band_rows[judged] <= row:
            if band_rows[judged] == row and band_slots[judged] == slot and price == price:
                point.centre, point.reach = expected[judged] - values[judged, 0], reaches[judged]
            judged += 1
        head.count += 1
        if not 0 <= times[row] - head.sampled < SAMPLE_EVERY:
            _copy(point, points[base + LATEST + (head.samples & (SAMPLES - 1))])
            head.sampled, head.samples = times[row], head.samples + 1
        if head.wanted:
            _copy(point, copies[copied])
            owners[copied], copied = slot, copied + 1
        if head.count == head.due:
            for each in range(max(head.count - LATEST, 0), head.count):
                _copy(points[base + (each & (LATEST - 1))], copies[copied])
                owners[copied], copied = ~slot, copied + 1
    return copied
