"""A batch of ticks, with all that the intake has worked out for each."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...ticks import Ticks

Column = NDArray[np.float64]


@dataclass(frozen=True)
class Placing:
    """Where each row of a batch comes from: see `place_rows`."""

    venue: NDArray[np.int32]
    listing: NDArray[np.int32]
    book: NDArray[np.int32]
    flags: NDArray[np.uint8]


@dataclass(frozen=True)
class Tape:
    """A batch after the rules, a row per tick. A row that is not to be judged has a NaN price."""

    ticks: Ticks
    slot: NDArray[np.int32]
    time: NDArray[np.int64]  # the tick's own, but never before the symbol's previous one
    local_time: NDArray[np.int64]
    shard_time: NDArray[np.int64]
    elapsed: NDArray[np.int64]
    count: NDArray[np.int64]  # of the symbol's judged prices so far
    stated: Column  # the price before the band could withhold it
    price: Column
    settled: Column  # the median of the last three prices
    level: Column
    move: Column
    resolution: Column
    stretch: Column
    unrest: Column  # how much the last few moves widen the noise
    spread: Column
    in_force: Column  # the bids, then the asks; only of rows that have a spread
    placing: Placing
    own_price: Column  # the venue's, where `price` is a consensus
    gap: Column  # the usual time between ticks, in seconds
    days: Column
    allowance: Column
    # The yardsticks fill in the rest.
    day_move: Column = field(default_factory=lambda: np.zeros(0))
    wait: Column = field(default_factory=lambda: np.zeros(0))  # days since the previous price
    floor: Column = field(default_factory=lambda: np.zeros(0))  # the materiality that is enough
    reported: NDArray[np.bool_] | None = None  # its condition may put it off the market
