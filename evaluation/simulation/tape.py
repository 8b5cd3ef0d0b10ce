"""A whole stream of ticks held as one batch."""

import numpy as np
from numpy.typing import NDArray

from ...stream.ticks import SECOND, Ticks


def rows_by_symbol(ticks: Ticks) -> dict[str, NDArray[np.intp]]:
    """Each symbol's rows, in time order."""
    order = np.lexsort((ticks.time, ticks.symbol.codes))
    runs = np.split(order, np.flatnonzero(np.diff(ticks.symbol.codes[order])) + 1)
    return {ticks.symbol.names[ticks.symbol.codes[rows[0]]]: rows for rows in runs if len(rows)}


def values(ticks: Ticks, prices: bool) -> NDArray[np.float64]:
    """The price or else the mid of each row, and NaN where it has no usable one."""
    mid = np.where((ticks.bid > 0) & (ticks.ask > 0), (ticks.bid + ticks.ask) / 2, np.nan)
    value = np.where(np.isnan(ticks.price), mid, ticks.price)
    return np.where(np.isfinite(value) & ((value > 0) | (not prices)), value, np.nan)


def typical_gap(time: NDArray[np.int64]) -> float:
    """Mean seconds between sorted times, without letting nights and halts count in full."""
    gaps = np.diff(time) / SECOND
    if not gaps.any():
        return 1.0
    return float(np.minimum(gaps, np.quantile(gaps[gaps > 0], 0.95)).mean())
