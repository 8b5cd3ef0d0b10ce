"""Chooses where faults go in a user's own ticks, and sizes them by the ticks before."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...stream.ticks import ABSENT, SECOND, Ticks, bars_of
from .faults import BAR_KINDS, ONE_TICK_KINDS, QUOTE_KINDS, VENUE_KINDS, Fault, Habit, sized_fault
from .injection import Injector
from .tape import rows_by_symbol, typical_gap, values

HISTORY = 300  # ticks that a symbol must have shown before it gets a fault
LOOK_BACK = 2000
HORIZON = 20  # ticks over which bounce has died away and volatility shows
SMALLEST_SCALE = 0.25  # faults range from hard to plain, or every watch would catch them all
ATTEMPTS = 50
LEVEL_KINDS = ("price_jump", "price_drift", "volatility_shift", "unusual_shape")


@dataclass(frozen=True)
class Episode:
    """A stretch of rows with at most one fault in each symbol, to be tried by itself."""

    rows: slice
    habits: dict[str, Habit]
    faults: list[Fault]

    def planted(self, ticks: Ticks) -> Ticks:
        return Injector(self.faults, self.habits, self.rows.start).apply(ticks[self.rows])


class Planner:
    """Collects faults that do not overlap within a symbol."""

    def __init__(self, ticks: Ticks, *, prices: bool, grace: float, seed: int) -> None:
        self.faults: list[Fault] = []
        self._ticks, self._prices = ticks, prices
        self._grace = round(grace * SECOND)
        self._random = np.random.default_rng(seed)
        self._values = values(ticks, prices)
        usable = {
            symbol: rows[~np.isnan(self._values[rows])]
            for symbol, rows in rows_by_symbol(ticks).items()
        }
        self._rows = {symbol: rows for symbol, rows in usable.items() if len(rows) > HISTORY}
        self._times = {symbol: ticks.time[rows] for symbol, rows in self._rows.items()}
        self._habits: dict[str, Habit] = {}
        self._taken: dict[str, list[tuple[int, int]]] = {symbol: [] for symbol in self._rows}

    def add(self, kinds: Sequence[str], each: int, start: int, end: int) -> None:
        """Up to `each` faults of every kind between two times: fewer where there is no room."""
        mature = np.zeros(len(self._ticks), np.bool_)
        for rows in self._rows.values():
            mature[rows[HISTORY:]] = True
        mature &= (self._ticks.time >= start) & (self._ticks.time < end)
        places = {kind: np.flatnonzero(mature & self._suited(kind)) for kind in kinds}
        for _ in range(each):
            for kind, rows in list(places.items()):
                tries = self._random.choice(rows, ATTEMPTS) if len(rows) else ()
                if not any(self._place(kind, int(row), end) for row in tries):
                    del places[kind]
        self.faults.sort(key=lambda fault: fault.start)

    def episodes(self) -> list[Episode]:
        """In order of their first row. Faults share one where that saves going over rows twice."""
        episodes: list[Episode] = []
        for fault in sorted(self.faults, key=lambda fault: self._reach(fault).start):
            rows, habits, faults = self._reach(fault), {}, []
            last = episodes[-1] if episodes else None
            if last and rows.start < last.rows.stop and fault.symbol not in last.habits:
                rows = slice(last.rows.start, max(last.rows.stop, rows.stop))
                habits, faults = last.habits, episodes.pop().faults
            habits[fault.symbol] = self._habits[fault.symbol]
            bisect.insort(faults, fault, key=lambda fault: fault.start)
            episodes.append(Episode(rows, habits, faults))
        return episodes

    def _reach(self, fault: Fault) -> slice:
        """From the fault's first tick to the first one after its grace."""
        time = self._times[fault.symbol]
        first, last = np.searchsorted(time, [fault.start, fault.end + self._grace + 1])
        rows = self._rows[fault.symbol][first : last + 1]
        return slice(int(rows.min()), int(rows.max()) + 1)

    def _suited(self, kind: str) -> NDArray[np.bool_]:
        ticks = self._ticks
        if kind in QUOTE_KINDS:
            return (ticks.bid > 0) & (ticks.ask > 0)
        if kind in ("volume_surge", "pump"):
            return (ticks.size > 0) & (ticks.price > 0)
        if kind in BAR_KINDS:
            return np.asarray(bars_of(ticks)[:, 1] > bars_of(ticks)[:, 2])
        if kind == "liquidity_drop":  # a book's rows have no price to size a fault by
            return np.zeros(len(ticks), np.bool_)
        if kind in VENUE_KINDS:
            return np.not_equal(ticks.venue.codes, ABSENT)
        if kind == "off_market":
            return (ticks.price > 0) & (ticks.bid > 0).any()
        if kind == "sequence_gap":
            return np.not_equal(ticks.seq, ABSENT)
        return np.full(len(ticks), self._prices or kind in LEVEL_KINDS)

    def _place(self, kind: str, row: int, end: int) -> bool:
        symbol, start = str(self._ticks.symbol.at(row)), int(self._ticks.time[row])
        time, rows = self._times[symbol], self._rows[symbol]
        index = int(np.searchsorted(time, start))
        if index < HISTORY:
            return False
        if symbol not in self._habits:
            self._habits[symbol] = self._lasting_habit(rows)
        habit = self._recent_habit(self._habits[symbol], rows[max(index - LOOK_BACK, 0) : index])
        scale = SMALLEST_SCALE ** self._random.random()
        upward = self._random.random() < 0.5
        fault = sized_fault(kind, symbol, start, habit, scale=scale, upward=upward)
        fault = replace(fault, venue=self._ticks.venue.at(row)) if kind in VENUE_KINDS else fault
        length = fault.end - fault.start
        if fault.end + self._grace > min(end, time[-1]):
            return False
        # A fault that runs into the close would be mostly absent from the data.
        late_ticks = np.diff(np.searchsorted(time, [fault.end - length // 3, fault.end]))[0]
        if kind not in ONE_TICK_KINDS and late_ticks < 3:
            return False
        claim = (start, fault.end + self._grace + 1)
        taken = self._taken[symbol]
        at = bisect.bisect(taken, claim)
        if (at and taken[at - 1][1] > start) or (at < len(taken) and taken[at][0] < claim[1]):
            return False
        taken.insert(at, claim)
        self.faults.append(fault)
        return True

    def _lasting_habit(self, rows: NDArray[np.intp]) -> Habit:
        """The grid, and the unit of a series that is no price."""
        ticks, value = self._ticks, self._values[rows]
        on_grid = np.where(np.isnan(ticks.price[rows]), ticks.bid[rows], value)
        changes = np.abs(np.diff(on_grid))
        changes = changes[changes > 1e-9 * np.abs(value).max()]
        step = np.quantile(changes, 0.1, method="lower") if len(changes) else 1e-4 * abs(value[0])
        step = float(f"{step or 1.0:.6g}")
        return Habit(1.0, step, 0.0, 0.0, None if self._prices else 1e4 * (np.ptp(value) + step))

    def _recent_habit(self, lasting: Habit, rows: NDArray[np.intp]) -> Habit:
        value = self._values[rows]
        path = value / lasting.unit if lasting.unit else np.log(value)
        gap = typical_gap(self._ticks.time[rows])
        half_step = lasting.step / (lasting.unit or value[-1]) / 2
        one_tick, longer = _spread(np.diff(path)), _spread(path[HORIZON:] - path[:-HORIZON])
        drift = max(longer**2 - one_tick**2, 0.0) / (HORIZON - 1)  # variance for each tick
        noise = max(np.sqrt(max(one_tick**2 - drift, 0.0)), half_step)
        return replace(lasting, gap=gap, noise=float(noise), volatility=float(np.sqrt(drift / gap)))


def _spread(changes: NDArray[np.float64]) -> float:
    """A root mean square that a few bad prints cannot inflate."""
    sizes = np.abs(changes)
    return float(np.sqrt(np.mean(np.minimum(sizes, np.quantile(sizes, 0.99)) ** 2)))
