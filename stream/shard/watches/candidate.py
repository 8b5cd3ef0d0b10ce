"""What the watches put forward for an alert."""

from dataclasses import dataclass
from typing import Literal

from ....config.watches import Watch

Measure = Literal["price", "size", "amount", "surge", "shape"]
"""What `observed` and `expected` are: prices; sizes of moves; readings of another signal; the
level that a surge has held, and the usual one; or the last value of a path, and nothing."""


@dataclass(frozen=True)
class Candidate:
    """A score that is rare enough to be weighed as an alert. Values are in the user's units."""

    row: int
    slot: int
    watch: Watch
    watch_number: int
    time: int
    started: int
    observed: float
    expected: float
    measure: Measure
    p_value: float
    rarity: float  # the kind's level over the tail probability: 1 or more is within budget
    borrowing: float  # how many times its level a material one may use
    strength: float
    materiality: float  # 1 just matters at the default budget; NaN if the detector sees to that
    count: int
    gap: float
    wait: float  # seconds since the previous tick
    days: float
    allowance: float
    price: float
    step: float
    day_move: float
    levels: bool
    trades: float
    noise: float = 0.0  # the volatility of the moment, over one second
