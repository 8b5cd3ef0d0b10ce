"""What unnamed columns of numbers are, judged by how they behave."""

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

# The places of open, high, low and close among four columns, as vendors order them.
BAR_ORDERS = ((0, 1, 2, 3), (2, 1, 0, 3), (0, 2, 3, 1))


def _mostly(holds: NDArray[np.bool_]) -> bool:
    return len(holds) > 0 and bool(holds.mean() >= 0.9)


def _complete(*columns: Values) -> Values:
    table = np.array(columns)
    return table[:, (np.abs(table) < 1e100).all(axis=0)]


def distance(first: Values, second: Values) -> float:
    """The usual relative difference between two columns: 0 if equal, 1 if unlike or unknown."""
    first, second = _complete(first, second)
    size = np.maximum(np.abs(first), np.abs(second))
    shares = np.abs(first - second)[size > 0] / size[size > 0]
    return float(np.median(shares)) if len(shares) else 1.0


def roughness(column: Values, series: NDArray[np.intp]) -> float:
    """The usual relative step from one row of a series to its next."""
    order = np.argsort(series, kind="stable")
    same = np.diff(series[order]) == 0
    return distance(column[order][1:][same], column[order][:-1][same]) if same.any() else 0.0


def counts_up(column: Values) -> bool:
    """Whether this looks like a row number or a trade id."""
    (column,) = _complete(column)
    steps = np.diff(column)
    return bool((column % 1 == 0).all()) and (_mostly(steps > 0) or _mostly(steps < 0))


def close_among(four: list[Values], strictly: bool = False) -> int | None:
    """Which of four columns is the close, if they are a bar's. `strictly` rules out four
    different instruments, which do not touch one another."""
    table = _complete(*four)
    for order in BAR_ORDERS:
        opening, high, low, close = table[list(order)]
        if not _mostly((high >= np.maximum(opening, close)) & (low <= np.minimum(opening, close))):
            continue
        one_sided = len(high) >= 10 and ((opening > close).all() or (opening < close).all())
        crosses = (opening > close).any() and (opening < close).any()
        if (
            distance(high, low) < 0.5
            and not one_sided
            and (not strictly or (crosses and len(high) >= 10 and distance(high, low) < 0.15))
        ):
            return order[3]
    return None


def bid_comes_first(first: Values, second: Values) -> bool | None:
    """Whether the first of two columns is the bid, or None if they are not a quote's sides."""
    first, second = _complete(first, second)
    if distance(first, second) > 0.02:
        return None
    below, above = (first < second).sum(), (first > second).sum()
    return bool(below >= above) if min(below, above) <= 0.2 * len(first) else None


def tells_series_apart(labels: list[str], prices: Values) -> bool:
    """Whether the price jumps when a label changes, and hardly moves within one."""
    series = np.unique(labels, return_inverse=True)[1]
    changes = np.flatnonzero(np.diff(series))
    if not len(changes) or series.max() + 1 > len(labels) / 2:
        return False
    jump = distance(prices[changes], prices[changes + 1])
    return jump > 0.05 and jump > 10 * roughness(prices, series)
