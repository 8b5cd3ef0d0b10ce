"""Plants faults in a stream of ticks, simulated or real."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ...stream.ticks import ABSENT, SECOND, Ticks
from .faults import ONE_TICK_KINDS, Fault, Habit
from .tape import values

Rows = NDArray[np.intp]
Floats = NDArray[np.float64]

MILLISECOND = 1_000_000
PUMP_TRADES = 30  # for each ordinary order
PUMP_SIZE = 3.0
PUMP_PEAK = 0.3  # the share of a pump's time spent rising
SHAPE_TEETH = 4


@dataclass
class _Progress:
    """What a fault remembers from one batch to the next."""

    fault: Fault
    random: np.random.Generator
    clock: int
    walk: float = 0.0
    frozen: tuple[float, float, float] = (math.nan, math.nan, math.nan)
    past: Floats = field(default_factory=lambda: np.zeros((2, 0)))  # seconds and mids


class Injector:
    """Applies faults, given in order of their start, to batches of a stream in time order.

    The level that a drift reached is held when it ends, and sequence numbers run on past added
    and dropped ticks, so that the end of a fault is not a second one.
    """

    def __init__(self, faults: Iterable[Fault], habits: Mapping[str, Habit], seed: int = 0) -> None:
        self._coming = iter(faults)
        self._next = next(self._coming, None)
        self._habits = habits
        self._seeds = np.random.SeedSequence(seed)
        self._active: list[_Progress] = []
        self._held_levels: dict[str, float] = {}
        self._held_numbers: dict[str, int] = {}

    def apply(self, ticks: Ticks) -> Ticks:
        """The batch with its faults. The one passed in is left as it was."""
        if not len(ticks):
            return ticks
        while self._next and self._next.start <= ticks.time.max():
            random = np.random.default_rng(self._seeds.spawn(1)[0])
            self._active.append(_Progress(self._next, random, self._next.start))
            self._next = next(self._coming, None)
        by_symbol: dict[str, list[_Progress]] = {
            symbol: [] for symbol in (*self._held_levels, *self._held_numbers)
        }
        for progress in self._active:
            by_symbol.setdefault(progress.fault.symbol, []).append(progress)
        if not by_symbol:
            return ticks
        ticks = ticks[np.arange(len(ticks))]
        if ticks.books:
            ticks = replace(ticks, books=replace(ticks.books, levels=ticks.books.levels.copy()))
        copies = np.ones(len(ticks), np.intp)
        order = np.argsort(ticks.symbol.codes, kind="stable")
        edges = np.searchsorted(ticks.symbol.codes[order], np.arange(len(ticks.symbol.names) + 1))
        self._active = []
        codes = {name: code for code, name in enumerate(ticks.symbol.names)}
        for symbol, active in by_symbol.items():
            if symbol in codes:
                rows = order[edges[codes[symbol]] : edges[codes[symbol] + 1]]
                active = self._alter(ticks, rows, copies, symbol, active)
            self._active += active
        return ticks if (copies == 1).all() else _repeated(ticks, copies, order)

    def _alter(
        self, ticks: Ticks, rows: Rows, copies: Rows, symbol: str, active: list[_Progress]
    ) -> list[_Progress]:
        """Change one symbol's rows in place, and return the faults that are not over."""
        habit, time = self._habits[symbol], ticks.time[rows]
        _shift(ticks, rows, self._held_levels.get(symbol, 0.0), habit)
        renumbering = np.zeros(len(rows), np.int64)
        unfinished = []
        for progress in active:
            fault = progress.fault
            if fault.kind in ONE_TICK_KINDS:
                due = np.flatnonzero(time >= fault.start)[:1]
                if not len(due):
                    unfinished.append(progress)
                elif fault.kind == "sequence_gap":
                    renumbering[due] += round(fault.size)
                else:
                    _strike(ticks, rows[due], fault, habit)
                continue
            struck = rows[(time >= fault.start) & (time < fault.end)]
            if fault.venue:
                struck = struck[ticks.venue.codes[struck] == ticks.venue.names.index(fault.venue)]
            _distort(ticks, struck, copies, progress, habit)
            later = rows[time >= fault.end]
            if not len(later):
                unfinished.append(progress)
            elif level := fault.size if fault.kind == "price_drift" else progress.walk:
                _shift(ticks, later, level, habit)
                self._held_levels[symbol] = self._held_levels.get(symbol, 0.0) + level
        extra = copies[rows] - 1
        held = self._held_numbers.get(symbol, 0)
        numbered = ticks.seq[rows] != ABSENT
        ticks.seq[rows] += numbered * (held + np.cumsum(renumbering + extra) - extra)
        if held := held + int((renumbering + extra).sum()):
            self._held_numbers[symbol] = held
        else:
            self._held_numbers.pop(symbol, None)
        return unfinished


def _strike(ticks: Ticks, row: Rows, fault: Fault, habit: Habit) -> None:
    if fault.kind == "price_jump":
        _shift(ticks, row, fault.size, habit)
    elif fault.kind == "invalid_bar" and ticks.bars is not None:
        ticks.bars[row, 1:] = ticks.bars[row, :0:-1]  # high and low change places
    elif fault.kind == "clock":
        ticks.time[row] += round(fault.size * SECOND)
    else:
        # Negative, not 0: in a quote, 0 means that the side is unchanged.
        factor = -1.0 if fault.kind == "invalid_price" else fault.size
        for column in (ticks.price, ticks.bid, ticks.ask):
            column[row] = _tidy(column[row] * factor, habit.step)


def _distort(ticks: Ticks, rows: Rows, copies: Rows, progress: _Progress, habit: Habit) -> None:
    if not len(rows):
        return
    fault, step, time = progress.fault, habit.step, ticks.time[rows]
    elapsed = (time - fault.start) / (fault.end - fault.start)
    match fault.kind:
        case "price_drift":
            _shift(ticks, rows, fault.size * elapsed, habit)
        case "volatility_shift":
            gaps = np.diff(time, prepend=progress.clock).clip(0) / SECOND
            moves = fault.size * np.sqrt(gaps) * progress.random.standard_normal(len(rows))
            walk = progress.walk + np.cumsum(moves)
            progress.walk, progress.clock = float(walk[-1]), int(time[-1])
            _shift(ticks, rows, walk, habit)
        case "volume_surge":
            ticks.size[rows] *= fault.size
        case "pump":
            _shift(ticks, rows, np.interp(elapsed, [0, PUMP_PEAK, 1], [0, fault.size, 0]), habit)
            trades = ~np.isnan(ticks.price[rows])
            ticks.size[rows[trades]] *= PUMP_SIZE
            ticks.side[rows] = np.abs(ticks.side[rows]) * np.where(elapsed < PUMP_PEAK, 1, -1)
            last_fills = np.diff(time, append=fault.end) > 0
            copies[rows[trades & last_fills]] = PUMP_TRADES
        case "unusual_shape":
            tooth = np.interp(elapsed * SHAPE_TEETH % 1, [0, 0.25, 0.75, 1], [0, 1, -1, 0])
            _shift(ticks, rows, fault.size * tooth, habit)
        case "spread_blowout" | "crossed_quote":
            rows = rows[(ticks.bid[rows] > 0) & (ticks.ask[rows] > 0)]
            spread = ticks.ask[rows] - ticks.bid[rows]
            factor = fault.size if fault.kind == "spread_blowout" else -fault.size
            each_side = np.rint((factor * np.maximum(spread, step) - spread) / (2 * step)) * step
            ticks.bid[rows] = _tidy(np.maximum(ticks.bid[rows] - each_side, step), step)
            ticks.ask[rows] = _tidy(np.maximum(ticks.ask[rows] + each_side, step), step)
        case "frozen":
            price, bid, ask = (
                _freeze(column, rows, value)
                for column, value in zip(
                    (ticks.price, ticks.bid, ticks.ask), progress.frozen, strict=True
                )
            )
            progress.frozen = (price, bid, ask)
        case "stale" | "missing_bar":
            copies[rows] = 0
        case "liquidity_drop" if ticks.books:
            for start, count in ticks.books.updates[rows][["start", "count"]].tolist():
                ticks.books.levels["size"][start : start + count] *= fault.size
        case "venue_divergence":
            _shift(ticks, rows, fault.size, habit)
        case "off_market":
            ticks.price[rows] = _tidy(
                np.rint(ticks.price[rows] * math.exp(fault.size) / step) * step, step
            )
        case "venue_lag":
            seconds, now = (time - fault.start) / SECOND, values(ticks[rows], prices=True)
            progress.past = past = np.hstack([progress.past, [seconds, now]])
            then = past[1, np.maximum(np.searchsorted(past[0], seconds - fault.size) - 1, 0)]
            _shift(ticks, rows, np.nan_to_num(np.log(then / now)), habit)


def _freeze(column: Floats, rows: Rows, value: float) -> float:
    rows = rows[np.abs(column[rows]) > 0]
    if len(rows) and math.isnan(value):
        value = float(column[rows[0]])
    column[rows] = value
    return value


def _shift(ticks: Ticks, rows: Rows, log_return: Floats | float, habit: Habit) -> None:
    """Move price and quote together by whole steps, which keeps the grid and the spread."""
    if not np.any(log_return):
        return
    step, price, bid, ask = habit.step, ticks.price[rows], ticks.bid[rows], ticks.ask[rows]
    level = habit.unit or np.where(np.isnan(price), np.fmax(bid, ask), price)
    change = np.rint(np.abs(level) * np.expm1(log_return) / step) * step
    ticks.price[rows] = _tidy(price + change, step)
    ticks.bid[rows] = np.where(bid == 0, 0, _tidy(bid + change, step))
    ticks.ask[rows] = np.where(ask == 0, 0, _tidy(ask + change, step))


def _tidy(prices: Floats, step: float) -> Floats:
    """Without the last bits of float error, which would look like a finer price grid."""
    return np.round(prices, 4 - math.floor(math.log10(step)))


def _repeated(ticks: Ticks, copies: Rows, order: Rows) -> Ticks:
    """Each row as many times as `copies` says, spread out until its symbol's next tick.

    `order` sorts the rows by symbol.
    """
    following = np.full(len(ticks), len(ticks) - 1)
    same = np.diff(ticks.symbol.codes[order]) == 0
    following[order[:-1][same]] = order[1:][same]
    source = np.repeat(np.arange(len(ticks)), copies)
    rank = np.arange(len(source)) - (np.cumsum(copies) - copies)[source]
    room = (ticks.time[following] - ticks.time).clip(0)[source]
    later = room // copies[source] * rank // MILLISECOND * MILLISECOND
    # Copies are slotted in, not sorted in, since a late tick must stay where it arrived.
    after = np.searchsorted(np.maximum.accumulate(ticks.time), ticks.time[source] + later) - 1
    after = np.where(rank, np.maximum(np.minimum(after, following[source] - 1), source), source)
    arrival = np.lexsort((ticks.time[source] + later, rank > 0, after))
    result = ticks[source[arrival]]
    result.time[:] += later[arrival]
    result.seq[:] += rank[arrival] * (result.seq != ABSENT)
    return result
