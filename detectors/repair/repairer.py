"""Finds and replaces bad values, series by series, with a PCA-NN model.

A value is a suspect if the series leaves its path there and comes back within a few values. The
network then judges it in a window of what came before, already repaired, and what follows.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.cleaning import CleaningSettings
from ..compiling import kernel
from ..state import SymbolTable
from .pca_nn import Floats, Network, log_odds, reconstruction_errors, smallest_move

IMPUTATIONS = ("previous", "linear", "pca")

FEWEST_VALUES = 20  # around a suspect, for it to be judged
LONGEST_RUN = 3  # of bad values in a row
LEAST_EXCURSION = 2.0  # in usual moves, so that a bounce of one price step is no suspect
YOUNG = 32  # values; until then the window says more about the usual move than the past does
UNKNOWN_STEP = 0.025  # for a series that has never moved
GLARING = 10.0  # in usual moves
MASKING = 0.5  # of the suspect's excursion
SLIP_TOLERANCE = 0.08  # in powers of ten: the price itself may move by a fifth at the same time
NONE = -1


class Repairs(NamedTuple):
    value: Floats  # the replacement; NaN where the value stands
    log_odds: Floats  # that it was bad; infinite if it was not a number


class Repairer:
    """Keeps the recent past of each series. Results do not depend on how a stream is cut up."""

    def __init__(self, network: Network, settings: CleaningSettings) -> None:
        least_log_odds = math.log(settings.confidence / (1 - settings.confidence))
        imputation = IMPUTATIONS.index(settings.imputation)
        self._options = network, imputation, least_log_odds, settings.minimum_move
        window = len(network.spread)
        self.table = SymbolTable(
            [("count", np.int64), ("usual_move", np.float64), ("past", np.float64, window)]
        )

    def repair(
        self, slot: NDArray[np.int32], values: Floats, horizon: NDArray[np.int64]
    ) -> Repairs:
        """Decide the first `len(horizon)` values, each looking ahead to just before its horizon.

        `slot` says which series a value belongs to. One that is not finite is always replaced.
        """
        repairs = Repairs(np.full(len(horizon), np.nan), np.full(len(horizon), np.nan))
        if len(horizon):
            self.table.reserve(int(slot.max()) + 1)
            following = _following(slot, values, self.table.used)
            _repair(slot, values, following, horizon, self.table.rows, *self._options, *repairs)
        return repairs


def unit_slips(log_prices: Iterable[Floats]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Where stretches of a series in pieces start, and the power of ten by which each is off.

    The unit of most prices is the right one, and a wrong stretch must end. Tenfold moves are left,
    since splits make them too.
    """
    starts, slips, done, last = [0], [0], 0, None
    for piece in log_prices:
        decades = np.diff(piece, prepend=piece[:1] if last is None else last) / math.log(10)
        nearest = np.round(decades)
        slipped = np.flatnonzero((abs(nearest) >= 2) & (abs(decades - nearest) < SLIP_TOLERANCE))
        starts += (done + slipped).tolist()
        slips += nearest[slipped].tolist()
        done, last = done + len(piece), piece[-1:]
    powers = np.cumsum(slips, dtype=np.int64)
    if len(powers) > 1:
        lengths, (units, unit) = np.diff([*starts, done]), np.unique(powers, return_inverse=True)
        commonest = units[np.bincount(unit, lengths).argmax()]
        # Of two units as common, the first: a short history may be half wrong.
        powers -= 0 if 2 * lengths[powers == 0].sum() >= done else commonest
        right = np.flatnonzero(powers == 0)
        powers[: right[0]] = powers[right[-1] :] = 0
    return np.array(starts), powers


@kernel
def _following(slot: NDArray[np.int32], values: Floats, slots: int) -> NDArray[np.int64]:
    """For each row, the next that has a finite value of the same series."""
    following, nearest = np.empty(len(slot), np.int64), np.full(slots, NONE)
    for row in range(len(slot) - 1, -1, -1):
        following[row] = nearest[slot[row]]
        if np.isfinite(values[row]):
            nearest[slot[row]] = row
    return following


@kernel
def _repair(
    slot: NDArray[np.int32],
    values: Floats,
    following: NDArray[np.int64],
    horizon: NDArray[np.int64],
    table: NDArray[Any],
    network: Network,
    imputation: int,
    least_log_odds: float,
    minimum_move: float,
    replacement: Floats,
    odds: Floats,
) -> None:
    size = len(network.spread)
    window, errors = np.empty(size), np.empty(size)
    for row in range(len(horizon)):
        series, value = table[slot[row]], values[row]
        if series.count == 0:
            if not np.isfinite(value):
                continue
            previous = value
        else:
            previous = series.past[(series.count - 1) % size]
        if not np.isfinite(value):
            value = replacement[row] = previous
            odds[row] = np.inf
        elif abs(value - previous) > max(LEAST_EXCURSION * series.usual_move, minimum_move):
            run, back = _excursion(row, previous, values, following, horizon[row])
            position = NONE
            if run:
                # A longer excursion is more often real, so it must be larger to count as much.
                shown = previous + (value - previous) / run
                position = _fill(window, series, shown, back, values, following, horizon[row])
            if position != NONE:
                usual = series.usual_move if series.count >= YOUNG else 0.0
                verdict = _judge(window, errors, position, usual, network)
                if verdict > least_log_odds:
                    if imputation == 0:
                        value = previous
                    elif imputation == 1:
                        value = previous + (values[back] - previous) / (run + 1)
                    else:
                        value = shown - errors[position] / network.projector[position, position]
                    replacement[row], odds[row] = value, verdict
        move = abs(value - previous)
        if series.usual_move > 0:  # clipped, so that one large move hides no suspects after it
            move = min(move, 8 * series.usual_move)
        if move > 0:
            series.usual_move += (move - series.usual_move) / (16 if series.usual_move else 1)
        series.past[series.count % size] = value
        series.count += 1


@kernel
def _excursion(
    row: int, previous: float, values: Floats, following: NDArray[np.int64], horizon: int
) -> tuple[int, int]:
    """How many values stay away before the series is back, and the row where it is; or 0."""
    away = values[row] - previous
    back = following[row]
    for run in range(1, LONGEST_RUN + 1):
        if back == NONE or back >= horizon:
            break
        left = (values[back] - previous) / away
        if left < 0.5:
            return (run, back) if left > -1 else (0, NONE)
        back = following[back]
    return 0, NONE


@kernel
def _fill(
    window: Floats,
    series: Any,
    value: float,
    back: int,
    values: Floats,
    following: NDArray[np.int64],
    horizon: int,
) -> int:
    """Lay out the window around a suspect, as if it were alone, and return its position."""
    size = len(window)
    ahead, row = 0, back
    while row != NONE and row < horizon and ahead < max(size // 2, size - 1 - series.count):
        ahead, row = ahead + 1, following[row]
    position = size - 1 - ahead
    known = min(series.count, position)
    if known + 1 + ahead < min(FEWEST_VALUES, size):
        return NONE
    for age in range(1, known + 1):
        window[position - age] = series.past[(series.count - age) % size]
    row = back
    for later in range(position + 1, size):
        window[later], row = values[row], following[row]
    # A young series is continued backwards by its own mirror image, without the suspect.
    window[position] = window[position - 1]
    first = position - known
    period = 2 * (size - 1 - first)
    for earlier in range(first):
        distance = (first - earlier) % period
        window[earlier] = window[first + min(distance, period - distance)]
    window[position] = value
    return position


@kernel
def _judge(window: Floats, errors: Floats, position: int, usual: float, network: Network) -> float:
    """The log odds for one position. Other faults and jumps would mask it, and are taken out."""
    excursion = abs(window[position] - window[position - 1])
    usual = usual or _usual_move(window, position)
    if excursion <= LEAST_EXCURSION * usual:
        return -np.inf
    limit = max(GLARING * usual, MASKING * excursion)
    for direction in (-1, 1):
        other, removed = position + 2 * direction, 0.0
        while 0 <= other < len(window):
            move = window[other] - removed - window[other - direction]
            removed += move if abs(move) > limit else 0.0
            window[other] -= removed
            other += direction
    reconstruction_errors(window, network.projector, errors)
    return log_odds(errors, position, smallest_move(window), network)


@kernel
def _usual_move(window: Floats, position: int) -> float:
    """The mean size of the moves other than the suspect's, leaving out the far larger ones."""
    mean = np.inf
    for _ in range(3):
        total, count = 0.0, 0
        for other in range(1, len(window)):
            move = abs(window[other] - window[other - 1])
            if 0 < move <= 4 * mean and other != position and other != position + 1:
                total, count = total + move, count + 1
        if not count:
            return UNKNOWN_STEP
        mean = total / count
    return mean
