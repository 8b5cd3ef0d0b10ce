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


def distance(first: Values, second: Values, quantile: float = 0.5) -> float:
    """The usual relative difference between two columns: 0 if equal, 1 if unlike or unknown."""
    first, second = _complete(first, second)
    size = np.maximum(np.abs(first), np.abs(second))
    shares = np.abs(first - second)[size > 0] / size[size > 0]
    return float(np.quantile(shares, quantile)) if len(shares) else 1.0


def roughness(column: Values, series: NDArray[np.intp], quantile: float = 0.5) -> float:
    """The usual relative step from one row of a series to its next."""
    order = np.argsort(series, kind="stable")
    same = np.diff(series[order]) == 0
    later, earlier = column[order][1:][same], column[order][:-1][same]
    return distance(later, earlier, quantile) if same.any() else 0.0


def counts_up(column: Values) -> bool:
    """Whether this looks like a row number or a trade id."""
    (column,) = _complete(column)
    steps = np.diff(column)
    return bool((column % 1 == 0).all()) and (_mostly(steps > 0) or _mostly(steps < 0))


def bar_orders(four: list[Values], strictly: bool = False) -> list[tuple[int, int, int, int]]:
    """The orders in which four columns could be a bar's. `strictly` also rules out four different
    instruments."""
    table = _complete(*four)

    def enclosed(order: tuple[int, ...]) -> NDArray[np.bool_]:
        opening, high, low, close = table[list(order)]
        inner = np.array([opening, close])
        return np.asarray(((low <= inner) & (inner <= high)).all(axis=0))

    fits = {order: int(enclosed(order).sum()) for order in BAR_ORDERS}
    best = [order for order in BAR_ORDERS if fits[order] == max(fits.values())]
    opening, high, low, close = table[list(best[0])]
    is_long, rises, falls = len(high) >= 10, close > opening, close < opening
    if not _mostly(enclosed(best[0])) or (is_long and (rises.all() or falls.all())):
        return []
    if strictly and not (is_long and rises.any() and falls.any()):
        return []
    narrow = distance(high, low) < (0.15 if strictly else 0.5)
    return best if narrow else []


def are_flat(four: list[Values]) -> bool:
    table = _complete(*four)
    return bool((table == table[0]).all())


def bid_comes_first(first: Values, second: Values) -> bool | None:
    """Whether the first of two columns is the bid, or None if they are not a quote's sides."""
    first, second = _complete(first, second)
    if distance(first, second) > 0.02:
        return None
    below, above = (first < second).sum(), (first > second).sum()
    return bool(below >= above) if min(below, above) <= 0.6 * max(below, above) else None


def tells_series_apart(labels: list[str], prices: Values) -> bool:
    """Whether the price jumps when a label changes, and hardly moves within one."""
    series = np.unique(labels, return_inverse=True)[1]
    changes = np.flatnonzero(np.diff(series))
    if not len(changes) or series.max() + 1 > len(labels) / 2:
        return False
    jump = distance(prices[changes], prices[changes + 1])
    # A cheap coin's one price step can be several percent, and its trades bounce across it.
    levels = np.unique(_complete(prices))
    step = float(np.min(np.diff(levels), initial=np.inf) / np.abs(levels).max(initial=1e-300))
    return jump > max(0.05, 10 * roughness(prices, series), min(3 * step, 0.5))
