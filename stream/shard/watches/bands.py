"""The expected band of each price, for dashboards and the report."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import look_ahead, tick_kernel
from ....detectors.state import SymbolTable
from ..instruments import Instruments
from ..recent import NO_BAND, Band
from ..signals.day_move import JUMP_FLOOR, least_move
from ..signals.tape import Column
from .watch import Verdict


class Bands:
    """Keeps the latest band of each symbol, as offsets from its price."""

    def __init__(self, instruments: Instruments) -> None:
        self._instruments = instruments
        self._reach = np.zeros(0)  # at each row of the latest batch
        self.table = SymbolTable(
            [("known", np.bool_), ("centre", np.float64), ("reach", np.float64)]
        )

    def note(self, verdict: Verdict) -> None:
        self._reach = np.empty(len(verdict.thresholds))
        series, scores = verdict.series, verdict.scores
        scored = verdict.observations.values, scores.expected, scores.scale, verdict.thresholds
        floors = series.floor, series.day_move, series.wait, series.resolution
        _keep_latest(self.table.rows, series.slot, *scored, floors, self._reach)

    def latest(self, slots: NDArray[Any], prices: Column) -> tuple[Column, Column]:
        rows = self.table.rows[slots]
        return self._edges(
            slots, prices, rows["centre"], np.where(rows["known"], rows["reach"], np.nan)
        )

    def along(self, verdict: Verdict | None, rows: int) -> tuple[Column, Column]:
        """The band at each row of the batch that was last noted."""
        lower, upper = np.full((2, rows), np.nan)
        if verdict:
            series, scores = verdict.series, verdict.scores
            centre = scores.expected - verdict.observations.values[:, 0]
            edges = self._edges(series.slot, series.price, centre, self._reach)
            lower[series.row], upper[series.row] = edges
        return lower, upper

    def unworked(self, verdict: Verdict | None) -> Band:
        """The same as `along`, with its cost left to whoever looks at a row."""
        if not verdict:
            return NO_BAND
        series, values = verdict.series, verdict.observations.values
        return Band(series.row, series.slot, values, verdict.scores.expected, self._reach)

    def _edges(
        self, slots: NDArray[Any], prices: Column, centre: Column, reach: Column
    ) -> tuple[Column, Column]:
        levels = self._instruments.rows["levels"][slots]
        lower, upper = (
            np.where(levels, prices + offset, prices * np.exp(np.minimum(offset, 50)))
            for offset in (centre - reach, centre + reach)
        )
        return lower, upper


@tick_kernel
def _keep_latest(
    symbols: NDArray[Any],
    slots: NDArray[np.int32],
    values: Column,
    expected: Column,
    scales: Column,
    thresholds: Column,
    floors: tuple[Column, ...],
    reaches: Column,
) -> None:
    """A price outside the band is both rare and material."""
    enough, day_moves, waits, steps = floors
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        reaches[row] = reach = scales[row] * thresholds[row]
        if math.isfinite(reach):
            least = least_move(JUMP_FLOOR, day_moves[row], min(waits[row], 1.0), steps[row])
            reaches[row] = reach = max(reach, enough[row] * least)
            symbol = symbols[slots[row]]
            symbol.known, symbol.centre, symbol.reach = True, expected[row] - values[row, 0], reach
