"""Online conformal calibration: from a stream of scores to the few that are rare enough.

A windowed score stays high for a whole episode, so the reference set holds the highest score of
each block of observations, in a log-spaced histogram that forgets.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiling import Record, inlined, kernel
from .state import Arrays, Fields, SymbolTable, prefixed, within

BINS = 112
BLOCK_OBSERVATIONS, BLOCK_DAYS = 100, 5 / 1440
OWN_BLOCKS = 64  # with fewer, a symbol borrows the shard's pooled histogram
FEWEST_BLOCKS = 10
HIGHEST_LEVEL, FIRST_LEVEL, LOWEST_LEVEL = 0.25, 1e-4, 1e-8
LOOSEST = 6.0
"""The budget's controller may raise a level this many times, so candidates reach that far."""

REMEMBERED_ALERTS, FEWEST_REMEMBERED, MOST_REMEMBERED, KEPT = 20.0, 1000.0, 500_000.0, 0.9
TAIL_SHARE, TAIL_BLOCKS = 0.03, 4.0
TAIL_MARGIN, LIGHTEST_TAIL, HEAVIEST_TAIL, FIRST_TAIL = 1.5, 0.08, 0.3, 0.2
UNMISSABLE = 50.0  # times the anchor: such a score is a candidate whatever the budget says
LONGEST_EPISODE = 12  # blocks
HIGHER, EPISODE_GAP, REMINDER = 1.05, 10, 50

CANDIDATE = np.dtype(
    [
        ("row", np.int64),
        ("p_value", np.float64),
        ("rarity", np.float64),  # the level over the tail probability: 1 or more is within budget
        ("strength", np.float64),
    ]
)

# The tail beyond `anchor` is a power law through the robust part of the histogram. It ranks
# scores where p-values hit their floor, and keeps a few past faults from hiding the next one.
_REFERENCE: Fields = [
    ("total", np.float64),
    ("anchor", np.float64),
    ("anchor_share", np.float64),
    ("tail", np.float64),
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
    ("episode_peak", np.float64),
    ("level", np.float64),
    ("recent_blocks", np.float64),
    ("recent_days", np.float64),
]


class Calibration:
    """Thresholds for one watch, per symbol."""

    def __init__(
        self, score_range: tuple[float, float], usual_peak: float = math.inf, tail: float = 0.25
    ) -> None:
        lowest, highest = score_range
        self._bins = (math.log(lowest), math.log(highest / lowest) / (BINS - 1))
        self._usual_peak = float(usual_peak)
        self._tail = float(tail)
        self._symbols = SymbolTable(_SYMBOL)
        self._references = SymbolTable(_REFERENCE)  # row 0 is the pool, then one per slot

    def judge(
        self,
        slots: NDArray[np.int32],
        scores: NDArray[np.float64],
        days: NDArray[np.float64],
        allowance: NDArray[np.float64],
        share: float = 1.0,
    ) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """The candidates for an alert, and the threshold that each score faced.

        `days` is each symbol's running count of trading days. It may raise `share` times
        `allowance` alerts a day. Within an episode, only clearly higher scores are candidates.
        """
        used = int(slots.max()) + 1 if len(slots) else 0
        self._symbols.reserve(used)
        self._references.reserve(used + 1)
        candidates, thresholds = np.empty(len(slots), CANDIDATE), np.empty(len(slots))
        count = _judge(
            self._symbols.rows,
            self._references.rows,
            self._bins,
            self._usual_peak,
            share,
            slots,
            scores,
            days,
            allowance,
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
        return _p_value(self._references.rows[slot + 1], self._bins, score)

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


Bins = tuple[float, float]  # the log of the first bin's upper edge, and each bin's log width


@inlined
def _bin(bins: Bins, score: float) -> int:
    position = (math.log(max(score, 1e-300)) - bins[0]) / bins[1]
    return int(min(max(position + 1.0, 0.0), BINS - 1.0))


@kernel
def _p_value(reference: Record, bins: Bins, score: float) -> float:
    as_high = 0.0
    for index in range(_bin(bins, score), BINS):
        as_high += reference.counts[index]
    return float(min((1.0 + as_high) / (1.0 + reference.total), 1.0))


@kernel
def _exceeded_by(reference: Record, bins: Bins, blocks: float, smooth: bool) -> float:
    """The score that at most this many blocks reached: a bin's edge, unless `smooth`."""
    above = 0.0
    for index in range(BINS - 1, -1, -1):
        count = reference.counts[index]
        if above + count > blocks:
            inside = (blocks - above) / count if smooth else 0.0
            return math.exp(bins[0] + (index - inside) * bins[1])
        above += count
    return math.exp(bins[0])


@kernel
def _add(reference: Record, bins: Bins, usual_peak: float, peak: float, memory: float) -> bool:
    """Add a block's peak. True if the tail was fitted anew, which a long history seldom needs."""
    if reference.total > memory:
        reference.total = 0.0
        for index in range(BINS):
            reference.counts[index] *= KEPT
            reference.total += reference.counts[index]
    reference.counts[_bin(bins, peak)] += 1.0
    reference.total += 1.0
    if reference.total > OWN_BLOCKS and int(reference.total) % 8:
        return False
    if reference.total < FEWEST_BLOCKS:
        median = _exceeded_by(reference, bins, 0.5 * reference.total, True)
        reference.anchor, reference.anchor_share = max(usual_peak, median), 0.1
        reference.tail = FIRST_TAIL
        return True
    share = max(TAIL_SHARE, min(TAIL_BLOCKS / reference.total, 0.2))
    bulk = min(10.0 * share, 0.6)
    reference.anchor = _exceeded_by(reference, bins, share * reference.total, True)
    reference.anchor_share = share
    lower = _exceeded_by(reference, bins, bulk * reference.total, True)
    tail = math.log(reference.anchor / lower) / math.log(bulk / share)
    trust = reference.total / (reference.total + OWN_BLOCKS)
    tail = trust * tail + (1.0 - trust) * FIRST_TAIL
    reference.tail = min(max(tail, LIGHTEST_TAIL), HEAVIEST_TAIL)
    return True


@kernel
def _threshold(reference: Record, bins: Bins, usual_peak: float, level: float) -> float:
    if reference.total == 0.0:
        return float(usual_peak * (0.1 / level) ** (TAIL_MARGIN * FIRST_TAIL))
    rarer = max(reference.anchor_share / level, 1.0)
    threshold = reference.anchor * rarer ** (TAIL_MARGIN * reference.tail)
    threshold = min(threshold, UNMISSABLE * reference.anchor)
    allowed = level * (reference.total + 1.0) - 1.0
    if allowed >= 0.0:
        threshold = min(threshold, _exceeded_by(reference, bins, allowed, False))
    return float(max(threshold, math.exp(bins[0])))


@kernel
def _describe(
    candidate: Record, symbol: Record, reference: Record, bins: Bins, usual: float, score: float
) -> None:
    anchor, share, tail = reference.anchor, reference.anchor_share, reference.tail
    if reference.total == 0.0:
        anchor, share, tail = usual, 0.1, FIRST_TAIL
    candidate.p_value = _p_value(reference, bins, score)
    fitted = share * (anchor / score) ** (1.0 / (TAIL_MARGIN * tail)) if score > anchor else 1.0
    candidate.rarity = symbol.level / max(min(candidate.p_value, fitted), 1e-300)
    if score > UNMISSABLE * anchor:
        candidate.rarity = np.inf
    candidate.strength = math.log(score / symbol.threshold)


@kernel
def _judge(
    symbols: NDArray[Any],
    references: NDArray[Any],
    bins: Bins,
    usual_peak: float,
    share: float,
    slots: NDArray[np.int32],
    scores: NDArray[np.float64],
    days: NDArray[np.float64],
    allowance: NDArray[np.float64],
    candidates: NDArray[Any],
    thresholds: NDArray[np.float64],
) -> int:
    found = 0
    for row in range(len(slots)):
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
                _add(references[0], bins, usual_peak, symbol.block_peak, MOST_REMEMBERED / 10)
                stale = _add(references[slot + 1], bins, usual_peak, symbol.block_peak, memory)
            # A block that begins within an episode would count that episode twice.
            carries = symbol.is_high and symbol.carried_over < LONGEST_EPISODE
            symbol.carried_over = symbol.carried_over + 1 if carries else 0
            if stale:
                symbol.level = level
            symbol.block_size, symbol.block_peak, symbol.block_start = 0, 0.0, days[row]
        owner = slot + 1 if symbol.blocks >= OWN_BLOCKS else 0
        if stale:
            loosest = min(LOOSEST * symbol.level, HIGHEST_LEVEL)
            symbol.threshold = _threshold(references[owner], bins, usual_peak, symbol.level)
            symbol.loosest = _threshold(references[owner], bins, usual_peak, loosest)
        thresholds[row] = symbol.threshold
        symbol.block_size += 1
        symbol.is_high = score > symbol.threshold
        symbol.block_peak = max(symbol.block_peak, score)
        if score > symbol.loosest:
            symbol.since_high = 0
            symbol.since_told += 1
            if score > HIGHER * symbol.episode_peak or symbol.since_told >= REMINDER:
                symbol.episode_peak, symbol.since_told = score, 0
                candidates[found].row = row
                _describe(candidates[found], symbol, references[owner], bins, usual_peak, score)
                found += 1
        elif symbol.episode_peak:
            symbol.since_high += 1
            if symbol.since_high >= EPISODE_GAP:
                symbol.episode_peak = 0.0
    return found
