"""Watches, and the settings that can differ from symbol to symbol."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, get_args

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
    "venue_divergence",
    "venue_lag",
    "off_market",
    "invalid_bar",
    "missing_bar",
    "liquidity_drop",
]
VenueMode = Literal["auto", "separate", "consolidated"]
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
    """What the detector sees. Give a list for a detector that takes several signals."""
    detector: str
    """The name of a built-in or installed detector."""
    kind: StatisticalKind
    """The kind of the alerts that it raises."""
    bar: Annotated[Duration, Field(ge=0.001)] | None = None
    """Judge bars of this length. Unset, the watch judges each tick."""
    share: PositiveFloat = 1.0
    """Its weight against the other watches: the largest share gets 35% of the budget, and the rest
    follow from it. Watches of one kind on the same ticks or bars decide together, by these
    weights."""
    enabled: bool = True
    """Whether this watch runs."""
    symbols: Names = ("*",)
    """Patterns of the symbols that it watches."""
    except_symbols: Names = ()
    """Patterns of symbols that it leaves out."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """The detector's own parameters."""


def kind_shares(watches: Iterable[Watch]) -> dict[str, float]:
    """Each kind's part of the budget: by its largest share, as its watches see the same events."""
    by_share = sorted((watch for watch in watches if watch.enabled), key=lambda watch: watch.share)
    largest: dict[str, float] = {watch.kind: watch.share for watch in by_share}
    return {kind: share / sum(largest.values()) for kind, share in largest.items()}


class Instrument(Section):
    """Settings for every symbol at the top level, and for some in a `[[symbols]]` table."""

    series: Literal["prices", "levels"] = "prices"
    """`prices` are positive and judged as logarithms. `levels`, such as rates and spreads, have any
    sign and are judged as they are."""
    budget: PositiveFloat = 5.0
    """The statistical incidents that you accept for each symbol in a day of ordinary trading."""
    minimum_move: NonNegativeFloat = 0.0
    """A smaller move raises no alert about the price. It is a share of the price (0.01 is 1%), or
    an amount for levels."""
    price_step: PositiveFloat | None = None
    """The smallest step of the price; no detector's scale goes below it. Unset, it is learned."""
    price_band: PositiveFloat = 0.1
    """The rise, as a share of the price, that raises `price_band`. A fall by the same ratio raises
    it too."""
    calendar: str | None = None
    """The trading hours, by their name in exchange_calendars, such as `XNYS`. With none, or `""`,
    the monitor learns the breaks."""
    ignore_conditions: Names = ()
    """Patterns of sale conditions. Such ticks show that a symbol is alive, but their prices and
    sizes are not judged."""
    venues: VenueMode = "auto"
    """`separate` venues are sources of their own, which are held against each other. `consolidated`
    ones report trades to one tape, and may come and go. `auto` takes codes such as `Q`, `12` or
    `XNYS` for a tape's if they come with sale conditions, or if a symbol has four."""
    rules: Annotated[tuple[RuleKind, ...], BeforeValidator(_listed)] = get_args(RuleKind)
    """The rules that are on."""
    stale_after: Duration = 60.0
    """The shortest silence, or frozen price, that can raise an alert."""
    clock_tolerance: Duration = 60.0
    """How far a tick's time may lie from the feed's time before it raises `clock`."""


class SymbolOverride(Instrument):
    match: Annotated[Names, Field(min_length=1)]
    """Patterns of the symbols that this table applies to."""
