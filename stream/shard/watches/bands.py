"""The expected band of each price, for dashboards and the report."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import look_ahead, tick_kernel
from ....detectors.state import SymbolTable
from ..signals.tape import Column
from .watch import Verdict


class Bands:
    """Keeps the latest band of each symbol, as offsets from its price."""

    def __init__(self, levels: bool) -> None:
        self._levels = levels
        self.table = SymbolTable(
            [("known", np.bool_), ("centre", np.float64), ("reach", np.float64)]
        )

    def note(self, verdict: Verdict) -> None:
        values, scores = verdict.observations.values, verdict.scores
        columns = scores.expected, scores.scale, verdict.thresholds
        _keep_latest(self.table.rows, verdict.series.slot, values, *columns)

    def latest(self, slots: NDArray[Any], prices: Column) -> tuple[Column, Column]:
        rows = self.table.rows[slots]
        return self._edges(prices, rows["centre"], np.where(rows["known"], rows["reach"], np.nan))

    def along(self, verdict: Verdict | None, rows: int) -> tuple[Column, Column]:
        """The band at each row of a batch."""
        lower, upper = np.full((2, rows), np.nan)
        if verdict:
            series, scores = verdict.series, verdict.scores
            centre = scores.expected - verdict.observations.values[:, 0]
            edges = self._edges(series.price, centre, scores.scale * verdict.thresholds)
            lower[series.row], upper[series.row] = edges
        return lower, upper

    def _edges(self, prices: Column, centre: Column, reach: Column) -> tuple[Column, Column]:
        if self._levels:
            return prices + centre - reach, prices + centre + reach
        return prices * np.exp(centre - reach), prices * np.exp(np.minimum(centre + reach, 50))


@tick_kernel
def _keep_latest(
    symbols: NDArray[Any],
    slots: NDArray[np.int32],
    values: Column,
    expected: Column,
    scales: Column,
    thresholds: Column,
) -> None:
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        reach = scales[row] * thresholds[row]
        if math.isfinite(reach):
            symbol = symbols[slots[row]]
            symbol.known, symbol.centre, symbol.reach = True, expected[row] - values[row, 0], reach
