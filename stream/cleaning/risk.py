"""Parametric value at risk, which shows what bad prints do to a risk figure."""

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


def risk_of(
    slot: NDArray[np.int32],
    time: NDArray[np.int64],
    levels: NDArray[np.float64],
    symbols: int,
    horizon: float | None = None,
) -> Risk:
    """From log prices or levels, each symbol's together and in time order.

    Without a horizon, it takes the shortest that leaves a manageable number of periods.
    """
    if horizon is None:
        seconds = np.unique(time // 10**9)
        fitting = (each for each in HORIZONS if len(np.unique(seconds // each)) <= MOST_PERIODS)
        horizon = next(fitting, HORIZONS[-1])
    period = time // round(horizon * 1e9)
    closes = np.ones(len(slot), np.bool_)
    closes[:-1] = (np.diff(slot) != 0) | (np.diff(period) != 0)
    slot, levels = slot[closes], levels[closes]
    periods, period = np.unique(period[closes], return_inverse=True)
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
