"""Watches, and the settings that can differ from symbol to symbol."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat

from .section import Duration, Section

Signal = Literal["return", "level", "volume", "activity", "spread"]
StatisticalKind = Literal[
    "price_jump",
    "price_drift",
    "volatility_shift",
    "volume_surge",
    "spread_blowout",
    "pump",
    "unusual_shape",
]
RuleKind = Literal[
    "invalid_price",
    "price_band",
    "crossed_quote",
    "frozen",
    "stale",
    "clock",
    "sequence_gap",
    "duplicate",
]
GroupKind = Literal["peer_divergence", "market_move", "regime_change", "correlation_break"]


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
"""A list of texts; a single one needs no brackets."""


def matches(symbol: str, patterns: Iterable[str]) -> bool:
    """Whether any of the shell-style patterns fits the whole symbol."""
    return any(fnmatchcase(symbol, pattern) for pattern in patterns)


class Watch(Section):
    """One detector on one or more signals, raising one kind of alert."""

    signal: Annotated[tuple[Signal, ...], BeforeValidator(_listed), Field(min_length=1)]
    detector: str
    kind: StatisticalKind
    bar: Annotated[Duration, Field(ge=0.001)] | None = None  # without it, each tick
    share: PositiveFloat = 1.0
    enabled: bool = True
    symbols: Names = ("*",)
    except_symbols: Names = ()
    parameters: dict[str, Any] = Field(default_factory=dict)


def kind_shares(watches: Iterable[Watch]) -> dict[str, float]:
    """Each kind's part of the budget: by its largest share, as its watches see the same events."""
    by_share = sorted((watch for watch in watches if watch.enabled), key=lambda watch: watch.share)
    largest: dict[str, float] = {watch.kind: watch.share for watch in by_share}
    return {kind: share / sum(largest.values()) for kind, share in largest.items()}


class Instrument(Section):
    """Settings for every symbol at the top level, and for some in a `[[symbols]]` table."""

    series: Literal["prices", "levels"] = "prices"
    budget: PositiveFloat = 5.0
    minimum_move: NonNegativeFloat = 0.0
    price_step: PositiveFloat | None = None
    price_band: PositiveFloat = 0.1
    calendar: str | None = None
    ignore_conditions: Names = ()
    rules: Annotated[tuple[RuleKind, ...], BeforeValidator(_listed)] = (
        "invalid_price",
        "price_band",
        "crossed_quote",
        "frozen",
        "stale",
        "clock",
        "sequence_gap",
        "duplicate",
    )
    stale_after: Duration = 60.0
    clock_tolerance: Duration = 60.0


class SymbolOverride(Instrument):
    match: Annotated[Names, Field(min_length=1)]
