"""Short windows of each symbol's ticks: the common ground on which any watches are compared."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...stream.ticks import SECOND, Ticks
from ..simulation.tape import rows_by_symbol, typical_gap, values

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

SHORTEST_SECONDS = 60
TICKS_PER_WINDOW = 10


class Windows:
    """Every window that holds a tick, sorted by symbol and then by time.

    Its features are the net move, the largest and the total of the moves from tick to tick, the
    tick count, the volume and the widest spread, each against the symbol's own mean.
    """

    def __init__(self, ticks: Ticks, prices: bool) -> None:
        value = values(ticks, prices)
        path = np.log(value) if prices else value
        spread = np.where((ticks.bid > 0) & (ticks.ask > 0), np.abs(ticks.ask - ticks.bid), 0)
        volume = np.where(np.isfinite(ticks.size), np.abs(ticks.size), 0)
        self._codes: dict[str, int] = {}
        lengths: list[int] = []
        starts, tables = [np.zeros(0, np.int64)], [np.zeros((0, 6))]
        for symbol, all_rows in rows_by_symbol(ticks).items():
            rows = all_rows[~np.isnan(value[all_rows])]
            if not len(rows):
                continue
            time = ticks.time[rows]
            minutes = np.ceil(TICKS_PER_WINDOW * typical_gap(time) / SHORTEST_SECONDS)
            length = int(min(minutes * SHORTEST_SECONDS * SECOND, 2.0**60))
            number, first, count = np.unique(time // length, return_index=True, return_counts=True)
            moves = np.diff(path[rows], prepend=path[rows[0]])
            table = np.column_stack(
                [
                    np.add.reduceat(moves, first),
                    np.maximum.reduceat(np.abs(moves), first),
                    np.add.reduceat(np.abs(moves), first),
                    count,
                    np.add.reduceat(volume[rows], first),
                    np.maximum.reduceat(spread[rows], first),
                ]
            )
            usual = np.abs(table).mean(0)
            self._codes[symbol] = len(lengths)
            starts.append(number * length)
            lengths.append(length)
            tables.append(np.arcsinh(table / np.where(usual > 0, usual, 1)))
        self.start = np.concatenate(starts)
        self._symbol = np.repeat(np.arange(len(lengths)), [len(each) for each in starts[1:]])
        self._features = np.concatenate(tables)
        self._length = np.array(lengths, np.int64)
        # One sorted key for symbol and time lets a whole batch be placed by one search.
        self._moments, rank = np.unique(self.start, return_inverse=True)
        self._keys = self._symbol * (len(self._moments) + 1) + rank + 1

    def __len__(self) -> int:
        return len(self.start)

    def points(self, rows: Indices) -> Floats:
        """The standardised features of these windows, without those that do not vary."""
        table = self._features[rows]
        table = table[:, np.ptp(table, axis=0) > 1e-9]
        standardised: Floats = (table - table.mean(0)) / table.std(0)
        return standardised

    def raise_to(
        self,
        highest: Floats,
        names: Sequence[str],
        slot: NDArray[np.int32],
        span: tuple[NDArray[np.int64], NDArray[np.int64]],
        score: Floats,
    ) -> None:
        """Keep in `highest` each window's top score. A score counts all through its span."""
        slots, which = np.unique(slot, return_inverse=True)
        symbol = np.array([self._codes.get(names[each], -1) for each in slots], np.intp)[which]
        first, last = (self._latest(symbol, time) for time in span)
        known = (symbol >= 0) & (last >= 0) & (self._symbol[last] == symbol) & ~np.isnan(score)
        first, last, score, symbol = first[known], last[known], score[known], symbol[known]
        ended = self.start[first] + self._length[symbol] <= span[0][known]
        first += (first < 0) | (self._symbol[first] != symbol) | ended
        while (open_ := first <= last).any():
            first, last, score = first[open_], last[open_], score[open_]
            np.fmax.at(highest, first, score)
            first += 1

    def _latest(self, symbol: Indices, time: NDArray[np.int64]) -> Indices:
        rank = np.searchsorted(self._moments, time, "right")
        return np.searchsorted(self._keys, symbol * (len(self._moments) + 1) + rank, "right") - 1
