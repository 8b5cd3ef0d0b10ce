"""The sentence of each group alert."""

import math
from collections.abc import Sequence

from ..shard.incidents.telling.summaries import duration, number

NAMED = 5


def _amount(move: float, prices: bool) -> str:
    """The size of a move of the logarithm of a price, or of a level."""
    if not prices:
        return number(abs(move), 3)
    return f"{number(100 * abs(math.expm1(min(move, 100))), 2)}%"


def _moved(move: float, prices: bool) -> str:
    return f"{'rose' if move > 0 else 'fell'} {_amount(move, prices)}" if move else "stood still"


def _listed(symbols: Sequence[str]) -> str:
    more = f" and {len(symbols) - NAMED} more" if len(symbols) > NAMED else ""
    return ", ".join(symbols[:NAMED]) + more


def opening(
    kind: str,
    symbol: str,
    group: str,
    values: tuple[float, float],
    seconds: float,
    members: Sequence[str],
    prices: bool,
) -> str:
    (observed, expected), lasted = values, duration(seconds)
    if kind == "peer_divergence":
        implied = f"{'-' if expected < 0 else '+'}{_amount(expected, prices)}"
        own = f"{symbol} {_moved(observed, prices)} in {lasted}"
        return f"{own}; its peers in {group} implied {implied}"
    if kind == "market_move":
        led = f"{len(members)} members together, led by {_listed(members[:NAMED])}"
        return f"{group} {_moved(observed, prices)} in {lasted}: {led}"
    if kind == "regime_change":
        sizes = f"from {_amount(expected, prices)} to {_amount(observed, prices)}"
        return (
            f"{group} changed regime {lasted} ago, most of all {_listed(members)}; "
            f"their usual move in a bar went {sizes}"
        )
    return (
        f"The correlations in {group} changed over the last {lasted}, most of all for "
        f"{_listed(members)}; theirs with the group went from {expected:.2f} to {observed:.2f}"
    )


def closing(kind: str, symbol: str, group: str, outcome: str | None) -> str:
    held = outcome == "held"
    if kind == "peer_divergence":
        how = "kept its distance from" if held else "came back to"
        return f"{symbol} {how} its peers in {group}"
    if kind == "market_move":
        return f"{group} is calm again, and has {'held' if held else 'given back most of'} its move"
    return f"{group} shows no further {kind.replace('_', ' ')}"
