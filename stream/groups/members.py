"""A group's members and its pace: from the closes of a bar to a cross-section of moves."""

import math
from collections import deque
from itertools import islice, pairwise
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from ...config.settings import Settings
from ...detectors.groups.cross_section import FEWEST_MEMBERS, CrossSection, median
from ...detectors.state import SymbolTable
from ..state.parts import State
from ..ticks import DAY, SECOND
from .message import Close

PAUSE_WEIGHT = 0.1  # a closed market gathers about this share of the variance of an open one
FIRST_STEP = 0.01  # the most that a price's first move is taken to say of its price step
FINEST_STEP = 1e-12
GAPS = 15  # whose median is the usual one
LONGEST_SPAN = 1000
MOST_ALERTS_PER_BAR = 0.005  # a budget by the day would let most daily bars alert


class Members:
    """Slots go to symbols in order of first bar, then name, so that any partitioning agrees."""

    def __init__(self, settings: Settings) -> None:
        self._prices, self._most = settings.series == "prices", settings.limits.symbols_per_shard
        self._expiry = round(settings.limits.symbol_expiry * SECOND)
        self.names: list[str] = []
        self._slots: dict[str, int] = {}
        self._table = SymbolTable(
            [
                ("known", np.bool_),
                ("time", np.int64),
                ("price", np.float64),
                ("level", np.float64),
                ("step", np.float64),
            ]
        )
        self.bars = 0
        self.starts: deque[int] = deque(maxlen=LONGEST_SPAN)  # of the latest bars
        self.index = 0.0  # the sum of the group's median moves
        self.gap = 0  # the usual time between bars that have ticks
        self.days = 0.0  # of trading
        self._recent_bars = self._recent_days = 0.0

    @property
    def time(self) -> int:
        return self.starts[-1]

    def price(self, slot: int) -> float:
        return float(self._table.rows["price"][slot])

    def level(self, slot: int) -> float:
        return float(self._table.rows["level"][slot])

    @property
    def most_alerts_a_day(self) -> float:
        return MOST_ALERTS_PER_BAR * (self._recent_bars + 1e-9) / (self._recent_days + 1e-9)

    def expired(self) -> NDArray[np.int32]:
        """The slots of those that have been away too long, while the group traded."""
        rows = self._table.rows[: len(self.names)]
        away = self.time - rows["time"] > self._expiry
        return np.flatnonzero(rows["known"] & away).astype(np.int32)

    def forget(self, slots: NDArray[np.int32]) -> None:
        for slot in slots.tolist():
            del self._slots[self.names[slot]]
            self.names[slot] = ""
        self._table.forget(slots)

    def advance(self, time: int, closes: list[Close]) -> CrossSection:
        if self._prices:
            closes = [close for close in closes if close[2] > 0]
        if new := [close[0] for close in closes if close[0] not in self._slots]:
            self._admit(new)
            closes = [close for close in closes if close[0] in self._slots]
        slots = np.array([self._slots[close[0]] for close in closes], np.intp)
        prices = np.array([close[2] for close in closes], np.float64)
        levels = np.log(prices) if self._prices else prices.clip(-1e100, 1e100)
        rows = self._table.rows[: len(self.names)]
        moves = np.full(len(rows), np.nan)
        moves[slots] = np.where(rows["known"][slots], levels - rows["level"][slots], np.nan)
        for name, values in (("known", True), ("time", time), ("price", prices), ("level", levels)):
            rows[name][slots] = values

        sizes, step = np.abs(moves), rows["step"]
        first = np.where(step > 0, step, FIRST_STEP if self._prices else np.inf)
        rows["step"] = np.where(sizes > 0, np.minimum(first, sizes), step)
        if len(present := moves[np.isfinite(moves)]) >= FEWEST_MEMBERS:
            self.index += median(present)
        return CrossSection(moves, np.maximum(rows["step"], FINEST_STEP), self._pause(time))

    def _admit(self, symbols: list[str]) -> None:
        free = [slot for slot, name in enumerate(self.names) if not name][::-1]
        for symbol in symbols[: self._most - len(self._slots)]:
            if not free:
                free.append(len(self.names))
                self.names.append("")
            self._slots[symbol] = slot = free.pop()
            self.names[slot] = symbol
        self._table.reserve(len(self.names))

    def _pause(self, time: int) -> float:
        """Count the time since the last bar, and return how much it widens this one's noise."""
        gap = time - self.time if self.bars else 0
        self.bars += 1
        self.starts.append(time)
        if gap <= 0:
            return 1.0
        usual = self.gap or gap
        latest = list(islice(reversed(self.starts), GAPS + 1))
        self.gap = median_low(abs(later - earlier) for later, earlier in pairwise(latest))
        passed = (gap - max(gap - DAY // 12, 0) // DAY * DAY) / DAY  # idle days do not count
        kept = 1 - passed / 10
        self.days += passed
        self._recent_bars = kept * self._recent_bars + 1
        self._recent_days = kept * self._recent_days + passed
        return math.sqrt(1 + PAUSE_WEIGHT * max(gap / usual - 1, 0))

    def save(self) -> State:
        pace = [self.index, self.gap, self.days, self._recent_bars, self._recent_days]
        details = {"names": list(self.names), "bars": self.bars, "pace": pace}
        return State(self._table.save() | {"starts": np.array(self.starts, np.int64)}, details)

    def load(self, state: State) -> None:
        details = state.details
        self._table.load(state.arrays)
        self.names, self.bars = list(details["names"]), details["bars"]
        self.starts.extend(state.arrays["starts"].tolist())
        self._table.reserve(len(self.names))
        self._slots = {name: slot for slot, name in enumerate(self.names) if name}
        self.index, self.gap, self.days, self._recent_bars, self._recent_days = details["pace"]
