"""Faults: what kinds there are, and how large and long each is for a given symbol."""

import math
from dataclasses import dataclass
from typing import get_args

from ...config.errors import InputError
from ...config.section import suggestion
from ...config.watches import RuleKind, StatisticalKind
from ...stream.ticks import SECOND

TRADING_DAY = 43_200.0  # seconds: between a stock's session and a market that never closes
LARGEST_JUMP = 0.15  # a larger one is the price band's business

STATISTICAL_KINDS: tuple[str, ...] = get_args(StatisticalKind)
RULE_KINDS: tuple[str, ...] = get_args(RuleKind)
KINDS = tuple(kind for kind in STATISTICAL_KINDS + RULE_KINDS if kind != "duplicate")
"""Those that can be planted."""
QUOTE_KINDS = ("spread_blowout", "crossed_quote")
BAR_KINDS = ("invalid_bar", "missing_bar")
VENUE_KINDS = ("venue_divergence", "venue_lag")
ONE_TICK_KINDS = (
    "price_jump",
    "invalid_price",
    "price_band",
    "clock",
    "sequence_gap",
    "invalid_bar",
)


@dataclass(frozen=True)
class Habit:
    """How a symbol behaves ordinarily: the yardstick for its faults."""

    gap: float  # mean seconds between ticks
    step: float  # the price grid
    noise: float  # bid-ask bounce, as a share of the price
    volatility: float  # of the log price, over one second
    unit: float | None = None  # for a series that is no price: what stands in for the price

    def move(self, seconds: float) -> float:
        """The standard deviation of the log price's change over this long."""
        return math.hypot(self.noise, self.volatility * math.sqrt(seconds))


@dataclass(frozen=True)
class Fault:
    """Something planted in one symbol's ticks, named after the alert that it should raise.

    A one-tick kind strikes the first tick at or after `start`. `size` is a log return for kinds
    that move the price (for `volatility_shift`, over one second), a factor for `volume_surge`,
    `spread_blowout`, `crossed_quote`, `price_band` and `liquidity_drop`,
    seconds for `clock` and `venue_lag`, and a
    count for `sequence_gap`. With a `venue`, a lasting fault strikes that venue's ticks alone.
    """

    kind: str
    symbol: str
    start: int  # nanoseconds
    end: int
    size: float
    venue: str | None = None


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise InputError(f"unknown fault kind {kind!r}; {suggestion(kind, KINDS)}")


def sized_fault(
    kind: str, symbol: str, start: int, habit: Habit, *, scale: float = 1.0, upward: bool = True
) -> Fault:
    """A fault that a person would see on a chart at `scale` 1. Rule faults take no scale."""
    check_kind(kind)
    sign = 1 if upward else -1

    def lasting(seconds: float, ticks: int) -> float:
        return max(seconds, ticks * habit.gap)

    seconds, day = lasting(120, 40), habit.move(TRADING_DAY)
    match kind:
        case "price_jump":
            size = max(30 * habit.move(habit.gap), 0.3 * day)
            seconds, size = lasting(1, 10), sign * scale * min(size, LARGEST_JUMP)
        case "price_drift":
            seconds = lasting(300, 60)
            size = sign * scale * max(12 * habit.move(seconds), 1.2 * day)
        case "volatility_shift":
            seconds = lasting(300, 60)
            size = scale * 6 * habit.move(habit.gap) / math.sqrt(habit.gap)
        case "volume_surge":
            size = 1 + scale * 29
        case "spread_blowout":
            size = 1 + scale * 14
        case "pump":
            seconds = lasting(180, 40)
            size = scale * max(0.03, 15 * habit.move(seconds))
        case "unusual_shape":
            seconds = lasting(600, 120)
            size = scale * 4 * habit.move(seconds / 8)
        case "invalid_price":
            seconds, size = lasting(1, 10), 0
        case "invalid_bar" | "missing_bar":
            seconds, size = lasting(1, 4), 0
        case "liquidity_drop":
            size = 0.03
        case "price_band":
            seconds, size = lasting(1, 10), 100.0**sign
        case "crossed_quote":
            seconds, size = lasting(20, 40), 5
        case "frozen":
            seconds, size = lasting(600, 600), 0
        case "stale":
            seconds, size = lasting(300, 100), 0
        case "clock":
            seconds, size = lasting(1, 10), -lasting(3600, 100)
        case "venue_divergence" | "off_market":
            size = sign * max(30 * habit.move(habit.gap), 0.4 * day)
        case "venue_lag":
            seconds, size = lasting(600, 600), 30
        case _:  # sequence_gap
            seconds, size = lasting(1, 10), 500
    return Fault(kind, symbol, start, start + round(seconds * SECOND), size)
