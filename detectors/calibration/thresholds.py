"""Online conformal calibration: from a stream of scores to the few that are rare enough.

A windowed score stays high for a whole episode, so the reference set holds the highest score of
each block of observations, in a log-spaced histogram that forgets.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiling import Record, inlined, look_ahead, tick_kernel
from ..state import Arrays, Fields, SymbolTable, prefixed, within

BINS = 96
BLOCK_OBSERVATIONS, BLOCK_DAYS = 100, 5 / 1440
LONGEST_EPISODE = 12  # blocks; beyond it, high scores are learned again
OWN_BLOCKS = 64  # with fewer, a symbol borrows the shard's pooled histogram
FEWEST_BLOCKS, SETTLED_POOL = 10, 1000
HIGHEST_LEVEL, FIRST_LEVEL, LOWEST_LEVEL = 0.25, 1e-4, 1e-8
LOOSEST = 6.0
"""The budget's controller may raise a level this many times, so candidates reach that far."""

REMEMBERED_ALERTS, FEWEST_REMEMBERED, MOST_REMEMBERED, KEPT = 20.0, 1000.0, 500_000.0, 0.9
ANCHOR_SHARE, ANCHOR_BLOCKS, USUAL_SHARE = 0.03, 4.0, 0.1
TAIL_MARGIN, LIGHTEST_TAIL, FIRST_TAIL = 1.5, 0.1, 0.3
LEAST_OF_USUAL = 0.7  # of the usual peak: however still a series, a step or two is no alert
UNMISSABLE = 50.0  # times the anchor: such a score alerts whatever the budget says
HIGHER, EPISODE_GAP, REMINDER = 1.05, 3, 50

TRIVIAL, MATTERS, GLARING = range(3)
"""A trivial event is learned, but is no candidate. A glaring one need only reach the usual peak,
so that a run of bad prints cannot teach the threshold to let the next one by."""

CANDIDATE = np.dtype(
    [
        ("row", np.int64),
        ("p_value", np.float64),
        ("rarity", np.float64),  # the level over the tail probability: 1 or more is within budget
        ("strength", np.float64),
    ]
)

# Beyond `anchor`, a robust high quantile, the tail is extended as a power law. It gives thresholds
# where p-values hit their floor, and keeps a few past faults from hiding the next one.
_REFERENCE: Fields = [
    ("total", np.float64),
    ("anchor", np.float64),
    ("anchor_share", np.float32),
    ("tail", np.float32),
    ("highest", np.int32),
    ("counts", np.float32, BINS),
]
_SYMBOL: Fields = [
    ("loosest", np.float64),
    ("threshold", np.float64),
    ("block_peak", np.float64),
    ("block_start", np.float64),
    ("block_size", np.int32),
    ("is_high", np.bool_),
    ("carried_over", np.int8),
    ("since_high", np.int16),
    ("since_told", np.int32),
    ("blocks", np.int32),
    ("episode_peak", np.float32),
    ("level", np.float32),
    ("recent_blocks", np.float64),
    ("recent_days", np.float64),
]


class Calibration:
    """Thresholds for one watch, per symbol."""

    def __init__(
        self,
        score_range: tuple[float, float],
        usual_peak: float = math.inf,
        tail: float = 0.3,
        heaviest_tail: float = 0.45,
    ) -> None:
        """The arguments describe a detector's scores; see `Detector`."""
        lowest, highest = score_range
        width = math.log(highest / lowest) / (BINS - 1)
        self._shape = (math.log(lowest), width, float(usual_peak), float(heaviest_tail))
        self._tail = tail
        self._symbols = SymbolTable(_SYMBOL)
        self._references = SymbolTable(_REFERENCE)  # row 0 is the pool, then one per slot

    def judge(
        self,
        slots: NDArray[np.int32],
        scores: NDArray[np.float64],
        days: NDArray[np.float64],
        allowance: NDArray[np.float64],
        share: float = 1.0,
        borrowing: float = 1.0,
        matters: NDArray[np.int8] | None = None,
        reminder: int = REMINDER,
    ) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """The candidates for an alert, and the threshold that each score faced.

        `days` is each symbol's running count of trading days. It may raise `share` times
        `allowance` alerts a day, and `borrowing` times that if need be.
        Within an episode, only clearly higher scores are candidates,
        and every `reminder`th. `matters` grades the event behind each score.
        """
        used = int(slots.max()) + 1 if len(slots) else 0
        self._symbols.reserve(used)
        self._references.reserve(used + 1)
        candidates, thresholds = np.empty(len(slots), CANDIDATE), np.empty(len(slots))
        count = _judge(
            self._symbols.rows,
            self._references.rows,
            self._shape,
            share,
            LOOSEST * borrowing,
            slots,
            scores,
            days,
            allowance,
            np.full(len(slots), MATTERS, np.int8) if matters is None else matters,
            reminder,
            candidates,
            thresholds,
        )
        found = candidates[:count]
        if count:
            found["strength"] = 1.0 + np.logaddexp(found["strength"] / self._tail, 0.0)
        return found, thresholds

    def p_value(self, slot: int, score: float) -> float:
        """The share of a symbol's block maxima that are as high, counting ties and adding one."""
        self._references.reserve(slot + 2)
        return _p_value(self._references.rows[slot + 1], self._shape, score)

    def blocks(self, slots: int) -> NDArray[np.int32]:
        """How many blocks each of the first `slots` symbols has seen."""
        seen = self._symbols.rows["blocks"][:slots]
        return np.pad(seen, (0, slots - len(seen)))

    def forget(self, slots: NDArray[np.int32]) -> None:
        self._symbols.forget(slots)
        self._references.forget(slots + 1)

    def save(self) -> Arrays:
        return prefixed("symbols", self._symbols.save()) | prefixed(
            "references", self._references.save()
        )

    def load(self, arrays: Arrays) -> None:
        self._symbols.load(within("symbols", arrays))
        self._references.load(within("references", arrays))


Shape = tuple[float, float, float, float]
"""The log of the first bin's upper edge, a bin's log width, the usual peak, the heaviest tail."""


@inlined
def _bin(shape: Shape, score: float) -> int:
    position = (math.log(max(score, 1e-300)) - shape[0]) / shape[1]
    return int(min(max(position + 1.0, 0.0), BINS - 1.0))


@tick_kernel
def _p_value(reference: Record, shape: Shape, score: float) -> float:
    as_high = 0.0
    for index in range(_bin(shape, score), BINS):
        as_high += reference.counts[index]
    return float(min((1.0 + as_high) / (1.0 + reference.total), 1.0))


@tick_kernel
def _quantile(reference: Record, blocks: float) -> tuple[int, float]:
    """The highest bin that more than this many blocks reached, and how far down it they end."""
    above = 0.0
    for index in range(min(reference.highest, BINS - 1), 0, -1):
        count = reference.counts[index]
        if above + count > blocks:
            return index, (blocks - above) / count
        above += count
    return 0, 0.0


@inlined
def _score_reached_by(reference: Record, shape: Shape, share: float) -> float:
    index, inside = _quantile(reference, share * reference.total)
    score = math.exp(shape[0] + (index - inside) * shape[1])
    return score if index else min(score, shape[2])


@tick_kernel
def _fit_tail(reference: Record, shape: Shape) -> None:
    usual_peak, heaviest = shape[2], shape[3]
    if reference.total < FEWEST_BLOCKS:
        reference.anchor = max(usual_peak, _score_reached_by(reference, shape, 0.5))
        reference.anchor_share, reference.tail = USUAL_SHARE, min(FIRST_TAIL, heaviest)
        return
    share = max(ANCHOR_SHARE, min(ANCHOR_BLOCKS / reference.total, 0.2))
    bulk = min(10.0 * share, 0.6)
    reference.anchor, reference.anchor_share = _score_reached_by(reference, shape, share), share
    spread = math.log(reference.anchor / _score_reached_by(reference, shape, bulk))
    trust = reference.total / (reference.total + OWN_BLOCKS)
    tail = trust * TAIL_MARGIN * spread / math.log(bulk / share) + (1.0 - trust) * FIRST_TAIL
    reference.tail = min(max(tail, LIGHTEST_TAIL), heaviest)


@tick_kernel
def _add(
    reference: Record, shape: Shape, peak: float, memory: float, youth: int, every: int
) -> bool:
    """Add a block's peak. True if the tail was fitted anew, which a long history seldom needs."""
    if reference.total > memory:
        reference.total = 0.0
        for index in range(BINS):
            reference.counts[index] *= KEPT
            reference.total += reference.counts[index]
    index = _bin(shape, peak)
    reference.counts[index] += 1.0
    reference.highest = max(reference.highest, index)
    reference.total += 1.0
    due = reference.total <= youth or int(reference.total) % every == 0
    if due:
        _fit_tail(reference, shape)
    return bool(due)


@tick_kernel
def _threshold(reference: Record, shape: Shape, level: float) -> float:
    if reference.anchor == 0.0:
        _fit_tail(reference, shape)
    rarer = max(reference.anchor_share / level, 1.0)
    threshold = reference.anchor * min(rarer**reference.tail, UNMISSABLE)
    allowed = level * (reference.total + 1.0) - 1.0
    if allowed >= 0.0:
        index, _ = _quantile(reference, allowed)
        conformal = math.exp(shape[0] + index * shape[1]) if index < BINS - 1 else np.inf
        threshold = conformal if level > reference.anchor_share else min(threshold, conformal)
    least = LEAST_OF_USUAL * shape[2] if shape[2] < np.inf else 0.0
    return float(max(threshold, least, math.exp(shape[0])))


@tick_kernel
def _describe(
    candidate: Record, symbol: Record, reference: Record, shape: Shape, score: float
) -> None:
    candidate.p_value = _p_value(reference, shape, score)
    beyond = score / reference.anchor
    fitted = reference.anchor_share * beyond ** (-1.0 / reference.tail) if beyond > 1.0 else 1.0
    candidate.rarity = symbol.level / max(min(candidate.p_value, fitted), 1e-300)
    if beyond > UNMISSABLE:
        candidate.rarity = np.inf
    candidate.strength = math.log(score / symbol.threshold)


@tick_kernel
def _judge(
    symbols: NDArray[Any],
    references: NDArray[Any],
    shape: Shape,
    share: float,
    loosening: float,
    slots: NDArray[np.int32],
    scores: NDArray[np.float64],
    days: NDArray[np.float64],
    allowance: NDArray[np.float64],
    matters: NDArray[np.int8],
    reminder: int,
    candidates: NDArray[Any],
    thresholds: NDArray[np.float64],
) -> int:
    found = 0
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        score, slot = scores[row], slots[row]
        if not score >= 0.0:
            thresholds[row] = np.nan
            continue
        score = min(score, 1e30)
        symbol, stale = symbols[slot], False
        if symbol.block_size == 0:
            symbol.level, symbol.block_start, stale = FIRST_LEVEL, days[row], True
        elapsed = days[row] - symbol.block_start
        if symbol.block_size >= BLOCK_OBSERVATIONS or elapsed > 0.999 * BLOCK_DAYS:
            symbol.blocks = min(symbol.blocks + 1, 2**30)
            kept = 1.0 - elapsed / (elapsed + 10.0)  # the pace of about ten days
            symbol.recent_blocks = kept * symbol.recent_blocks + 1.0
            symbol.recent_days = kept * symbol.recent_days + elapsed
            level = share * allowance[row] * symbol.recent_days / symbol.recent_blocks
            level = min(max(level, LOWEST_LEVEL), HIGHEST_LEVEL)
            memory = min(max(REMEMBERED_ALERTS / level, FEWEST_REMEMBERED), MOST_REMEMBERED)
            if not symbol.carried_over:
                _add(references[0], shape, symbol.block_peak, MOST_REMEMBERED / 10, OWN_BLOCKS, 32)
                stale = _add(references[slot + 1], shape, symbol.block_peak, memory, 0, 8)
            # A block that begins within an episode would count that episode twice.
            carries = symbol.is_high and symbol.carried_over < LONGEST_EPISODE
            symbol.carried_over = symbol.carried_over + 1 if carries else 0
            if symbol.blocks <= OWN_BLOCKS:  # the pool changes fast at first, and then hardly
                young = references[0].total < SETTLED_POOL or symbol.blocks <= 2
                stale |= young or symbol.blocks == OWN_BLOCKS
            if stale:
                symbol.level = level
            symbol.block_size, symbol.block_peak, symbol.block_start = 0, 0.0, days[row]
        owner = slot + 1 if symbol.blocks >= OWN_BLOCKS else 0
        if stale:
            loosest = min(loosening * symbol.level, HIGHEST_LEVEL)
            symbol.threshold = _threshold(references[owner], shape, symbol.level)
            symbol.loosest = _threshold(references[owner], shape, loosest)
        thresholds[row] = symbol.threshold
        symbol.block_size += 1
        symbol.is_high = score > symbol.threshold
        symbol.block_peak = max(symbol.block_peak, score)
        glaring = matters[row] == GLARING and score > shape[2]
        if glaring or (score > symbol.loosest and matters[row] != TRIVIAL):
            symbol.since_high = 0
            symbol.since_told += 1
            if score > HIGHER * symbol.episode_peak or symbol.since_told >= reminder:
                symbol.episode_peak, symbol.since_told = score, 0
                candidates[found].row = row
                _describe(candidates[found], symbol, references[owner], shape, score)
                if glaring:
                    candidates[found].rarity = max(candidates[found].rarity, 1.0)
                found += 1
        elif symbol.episode_peak:
            symbol.since_high += 1
            if symbol.since_high >= EPISODE_GAP:
                symbol.episode_peak = 0.0
    return found
