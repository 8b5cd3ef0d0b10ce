"""Lets a rare score wait until its surge has lasted long enough to matter.

Detectors mostly see the start of a surge and then get used to it, while a surge matters only once
it has held. So a candidate of these kinds is kept for a few minutes.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, look_ahead, tick_kernel
from ....detectors.state import SymbolTable
from ...ticks import MINUTE, SECOND
from ..signals.surges import (
    BUCKET,
    BUCKETS,
    KINDS,
    SPREAD,
    SURGE_KINDS,
    SURGES,
    VOLATILITY,
    VOLUME,
    add_tick,
    clipped_move,
    close_bucket,
    net_share,
)
from ..signals.tape import Tape
from .candidate import Candidate
from .watch import RunningWatch

PATIENCE, REMINDER = 4 * MINUTE, 30 * SECOND
NOTICEABLE = 0.5  # of what matters: from here on a surge is described, and goes on
NOT_A_SURGE = -1

WAITING = [
    ("until", np.int64, KINDS),
    ("told", np.int64, KINDS),
    ("watch", np.int32, KINDS),
    ("p_value", np.float32, KINDS),
    ("rarity", np.float32, KINDS),
    ("strength", np.float32, KINDS),
]
_SCORED = [(name, np.float64) for name in ("p_value", "rarity", "strength")]
OFFER = np.dtype([*((name, np.int64) for name in ("row", "slot", "kind", "watch")), *_SCORED])
READING = np.dtype(
    [
        *((name, np.int64) for name in ("offer", "row", "kind", "watch")),
        *_SCORED,
        *((name, np.float64) for name in ("weight", "amount", "usual", "seconds", "noise")),
    ]
)


class Lasting:
    def __init__(self, watches: Sequence[RunningWatch]) -> None:
        self._watches = {running.number: running for running in watches}
        self.tables = {
            "buckets": SymbolTable(BUCKETS),
            "surges": SymbolTable(SURGES),
            "waiting": SymbolTable(list(WAITING)),
        }

    def weigh(
        self, tape: Tape, instruments: NDArray[Any], candidates: list[Candidate]
    ) -> list[Candidate]:
        """The candidates that matter now, each with the symbol's volatility at its moment."""
        candidates = sorted(candidates, key=lambda each: each.row)
        offers = np.array([_offer(each) for each in candidates], OFFER)
        readings = np.empty(len(offers) + KINDS * len(tape.slot), READING)
        count = _weigh(
            self.tables["buckets"].rows,
            self.tables["surges"].rows,
            self.tables["waiting"].rows,
            instruments,
            tape.slot,
            (tape.time, tape.local_time),
            (tape.price, tape.ticks.price, tape.ticks.size, tape.spread),
            (tape.move, tape.resolution, tape.day_move),
            offers,
            readings,
        )
        passed = []
        for reading in readings[:count].tolist():
            offer, row, kind, watch, p_value, rarity, strength, weight, *measured, noise = reading
            if offer >= 0:
                candidate = candidates[offer]
            elif running := self._watches.get(watch):
                candidate = running.recalled(
                    tape,
                    row,
                    bool(instruments["levels"][tape.slot[row]]),
                    p_value,
                    rarity,
                    strength,
                )
            else:  # the watch has been taken out of the settings since
                continue
            if kind != NOT_A_SURGE:
                candidate = replace(candidate, materiality=weight)
                if weight >= NOTICEABLE:
                    candidate = _as_surge(candidate, kind, *measured)
            passed.append(replace(candidate, noise=noise))
        return passed


def _offer(candidate: Candidate) -> tuple[Any, ...]:
    kind = candidate.watch.kind
    number = SURGE_KINDS.index(kind) if kind in SURGE_KINDS else NOT_A_SURGE
    scored = candidate.p_value, candidate.rarity, candidate.strength
    return candidate.row, candidate.slot, number, candidate.watch_number, *scored


def _as_surge(
    candidate: Candidate, kind: int, amount: float, usual: float, seconds: float
) -> Candidate:
    """In the words of the surge itself: volumes and moves in a minute, or in a longer bar."""
    period, unit = max(candidate.gap, 60.0), 1.0 if candidate.levels else candidate.price
    factor = 1.0 if kind == SPREAD else period if kind == VOLUME else unit * math.sqrt(period)
    return replace(
        candidate,
        observed=factor * math.exp(amount),
        expected=factor * math.exp(usual),
        started=candidate.time - round(seconds) * SECOND,
        measure="surge",
    )


@inlined
def _read(reading: Record, bucket: Record, symbol: Record, kind: int) -> None:
    reading.kind, reading.noise, net = kind, 0.0, net_share(symbol, bucket.day_move)
    if symbol.seconds[VOLATILITY]:
        reading.noise = max(net, 1.0) * math.exp(symbol.held[VOLATILITY])
    if kind != NOT_A_SURGE:
        reading.weight, reading.seconds = bucket.weight[kind], symbol.run_seconds[kind]
        reading.amount, reading.usual = symbol.held[kind], symbol.usual[kind]
        if reading.seconds:
            reading.amount = max(reading.amount, symbol.run_sum[kind] / reading.seconds)
        reading.seconds = max(reading.seconds, symbol.length / SECOND)
        if kind == VOLUME:
            reading.amount += symbol.block_share
            reading.usual += symbol.block_share
        if kind == VOLATILITY:
            reading.noise = max(net, 1.0) * math.exp(reading.amount)
            reading.amount += math.log(net)
            reading.usual += math.log(net)


@inlined
def _keep(waiting: Record, offer: Record, time: int) -> None:
    kind = offer.kind
    if time > waiting.until[kind] or offer.rarity > waiting.rarity[kind]:
        waiting.watch[kind], waiting.p_value[kind] = offer.watch, offer.p_value
        waiting.rarity[kind], waiting.strength[kind] = min(offer.rarity, 1e30), offer.strength
    waiting.until[kind] = max(waiting.until[kind], time + PATIENCE)


@tick_kernel
def _weigh(
    buckets: NDArray[Any],
    symbols: NDArray[Any],
    waits: NDArray[Any],
    instruments: NDArray[Any],
    slots: NDArray[np.int32],
    clocks: tuple[NDArray[np.int64], ...],
    traded: tuple[NDArray[np.float64], ...],
    moved: tuple[NDArray[np.float64], ...],
    offers: NDArray[Any],
    readings: NDArray[Any],
) -> int:
    (times, local_times), (prices, trades, sizes, spreads) = clocks, traded
    moves, resolutions, day_moves = moved
    found = taken = 0
    for row in range(len(slots)):
        look_ahead(buckets, slots, row, buckets.itemsize)
        slot, time = slots[row], times[row]
        bucket, closes = buckets[slot], False
        if not math.isnan(prices[row]):
            if bucket.start:
                move = clipped_move(moves[row], day_moves[row], resolutions[row])
                add_tick(bucket, not math.isnan(trades[row]), sizes[row], spreads[row], move)
            closes = not 0 <= time - bucket.start < BUCKET
            if closes:
                bucket.day_move = day_moves[row]
                step = resolutions[row] * (1.0 if instruments[slot].levels else prices[row])
                close_bucket(
                    bucket, symbols[slot], time, local_times[row], (resolutions[row], step)
                )
        while taken < len(offers) and offers[taken].row == row:
            offer, taken = offers[taken], taken + 1
            own, kind = buckets[offer.slot], offer.kind
            # Where fine detail is wanted, nothing has to hold first.
            if kind != NOT_A_SURGE and instruments[offer.slot].floor >= NOTICEABLE:
                _keep(waits[offer.slot], offer, symbols[offer.slot].length + own.start)
            if kind == NOT_A_SURGE or own.weight[kind] >= instruments[offer.slot].floor:
                readings[found].offer = taken - 1
                _read(readings[found], own, symbols[offer.slot], kind)
                found += 1
        for kind in range(KINDS if closes else 0):
            weight, waiting = bucket.weight[kind], waits[slot]
            if weight < NOTICEABLE or time > waiting.until[kind]:
                continue
            since = time - waiting.told[kind]
            if since >= REMINDER and (weight >= instruments[slot].floor or since < 3 * REMINDER):
                reading, found = readings[found], found + 1
                reading.offer, reading.row, reading.watch = -1, row, waiting.watch[kind]
                reading.p_value, reading.rarity = waiting.p_value[kind], waiting.rarity[kind]
                reading.strength = waiting.strength[kind]
                _read(reading, bucket, symbols[slot], kind)
                waiting.told[kind] = time
                if weight >= 1.0:
                    waiting.until[kind] = time + PATIENCE
    return found
