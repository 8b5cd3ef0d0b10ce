"""Parametric value at risk, which shows what bad prints do to a risk figure."""

from collections.abc import Iterable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

QUANTILE = NormalDist().inv_cdf(0.99)
HORIZONS = (1.0, 60.0, 3600.0, 86_400.0)
MOST_PERIODS = 10_000


class Risk(NamedTuple):
    horizon: float  # the seconds of one period
    spacing: float  # and those usually between two that have prices
    portfolio: float  # of equal weights
    by_symbol: NDArray[np.float64]


def value_at_risk(returns: NDArray[np.float64]) -> float:
    """The loss that a normal law with these returns' moments exceeds in 1% of periods."""
    if len(returns) < 2:
        return float("nan")
    return float(QUANTILE * returns.std(ddof=1) - returns.mean())


def fitting_horizon(times: Iterable[NDArray[np.int64]]) -> float:
    """The shortest that leaves a manageable number of periods."""
    periods = {horizon: set[int]() for horizon in HORIZONS[:-1]}
    for time in times:
        for horizon, seen in list(periods.items()):
            seen.update(np.unique(time // round(horizon * 1e9)).tolist())
            if len(seen) > MOST_PERIODS:
                del periods[horizon]
    return min(periods, default=HORIZONS[-1])


def closes(slot: NDArray[np.int32], time: NDArray[np.int64], horizon: float) -> NDArray[np.bool_]:
    """Which rows are their symbol's last of a period."""
    last = np.ones(len(slot), np.bool_)
    last[:-1] = (np.diff(slot) != 0) | (np.diff(time // round(horizon * 1e9)) != 0)
    return last


def risk_of(
    slot: NDArray[np.int32],
    time: NDArray[np.int64],
    levels: NDArray[np.float64],
    symbols: int,
    horizon: float | None = None,
) -> Risk:
    """From log prices or levels, each symbol's together and in time order."""
    horizon = horizon or fitting_horizon([time])
    last = closes(slot, time, horizon)
    slot, levels = slot[last], levels[last]
    periods, period = np.unique(time[last] // round(horizon * 1e9), return_inverse=True)
    follows = np.flatnonzero(np.diff(slot) == 0) + 1
    returns, owner = levels[follows] - levels[follows - 1], slot[follows]

    # A symbol is held from its first close to its last, also in periods without a price.
    bought = np.bincount(period[follows - 1] + 1, minlength=len(periods) + 1)
    held = np.cumsum(bought - np.bincount(period[follows] + 1, minlength=len(periods) + 1))[:-1]
    totals = np.bincount(period[follows], returns, len(periods))
    by_symbol = np.full(symbols, np.nan)
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    for start, own in zip(starts, np.split(returns, starts[1:]), strict=False):
        by_symbol[owner[start]] = value_at_risk(own)
    spacing = horizon * float(np.median(np.diff(periods))) if len(periods) > 1 else horizon
    return Risk(horizon, spacing, value_at_risk(totals[held > 0] / held[held > 0]), by_symbol)
