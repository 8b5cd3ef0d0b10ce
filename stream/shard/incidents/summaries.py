"""The sentence of each alert."""

import math

from ..findings import Code
from ..watches.watch import Candidate

SIGNAL_NOUNS = {"volume": "volume", "activity": "trade count", "spread": "spread"}
RULE_ENDINGS = {
    "invalid_price": "prices are valid again",
    "crossed_quote": "quotes are no longer crossed",
    "clock": "timestamps are in order again",
    "sequence_gap": "sequence numbers run without gaps again",
    "duplicate": "trades come only once again",
}


def rounded(value: float, step: float = 0.0) -> float:
    """To the decimals of the price step; without one, just free of floating-point noise."""
    if step > 0 and math.isfinite(value):
        value = round(value, math.ceil(-math.log10(step) - 0.1))
    return float(f"{value:.12g}")


def number(value: float, digits: int = 10) -> str:
    if not math.isfinite(value) or not 1e-12 < abs(value) < 1e15:
        return f"{value:g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}" if abs(value) >= 1e4 else f"{value:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{number(seconds / length, 2)} {unit}"
    return f"{number(seconds, 2)} s"


def _distance(observed: float, expected: float, levels: bool) -> str:
    side = "above" if observed > expected else "below"
    if levels or expected <= 0:
        return f"{number(abs(observed - expected), 3)} {side}"
    if observed >= 3 * expected:
        return f"{number(observed / expected, 3)} times"
    return f"{number(100 * abs(observed / expected - 1), 2)}% {side}"


def _multiple(observed: float, expected: float) -> str:
    ratio = f"{number(observed / expected, 2)} times" if expected > 0 else "against"
    return f"{ratio} the usual {number(expected, 3)}"


def of_candidate(
    symbol: str, candidate: Candidate, observed: float, expected: float, levels: bool
) -> str:
    watch, lasted = candidate.watch, duration((candidate.time - candidate.started) / 1e9)
    per = f"a {duration(watch.bar)} bar" if watch.bar and watch.bar > candidate.gap else "a tick"
    if candidate.is_size:
        return f"{symbol} is moving {number(observed, 3)} {per}, {_multiple(observed, expected)}"
    if math.isnan(expected):
        return f"{symbol} traced an unusual shape over {lasted}, ending at {number(observed)}"
    if noun := SIGNAL_NOUNS.get(watch.signal[0]):
        within = f" in {lasted}" if noun != "spread" and candidate.started < candidate.time else ""
        return f"{symbol} {noun} was {number(observed, 3)}{within}, {_multiple(observed, expected)}"
    price, distance = number(observed), _distance(observed, expected, levels)
    against = f"{distance} the expected {number(expected)}"
    match watch.kind:
        case "price_drift":
            return f"{symbol} drifted to {price} over about {lasted}, {against}"
        case "pump":
            trades = f"{candidate.trades:,.0f} trades"
            return f"{symbol} was bought up to {price} in a burst of {trades}, {against}"
        case "volatility_shift" | "unusual_shape":
            return f"{symbol} is moving in an unusual way: now at {price}, {against}"
    return f"{symbol} {'read' if levels else 'printed'} {price}, {against}"


def of_finding(symbol: str, code: Code, observed: float, expected: float, size: float) -> str:
    match code:
        case Code.INVALID_PRICE:
            times = f" ({size:.0f} bad ticks in a minute)" if size > 1 else ""
            return f"{symbol} printed {number(observed)}, which is not a valid price{times}"
        case Code.OUT_OF_BAND:
            distance, power = _distance(observed, expected, False), math.log10(observed / expected)
            slip = round(power) and abs(power - round(power)) < 0.03
            hint = ": a misplaced decimal point or a change of unit?" if slip else ""
            return (
                f"{symbol} printed {number(observed)}, {distance} the last {number(expected)}{hint}"
            )
        case Code.CROSSED:
            return f"{symbol} is bid {number(observed)}, above its ask of {number(expected)}"
        case Code.FROZEN:
            lasted = f"{size:,.0f} ticks and {duration(expected)}"
            return f"{symbol} has stood at {number(observed)} for {lasted}, far longer than usual"
        case Code.THAWED:
            return f"{symbol} moves again, from {number(expected)} to {number(observed)}"
        case Code.SILENT:
            return f"{symbol} has not ticked for {duration(observed)}, far longer than usual"
        case Code.RESUMED:
            return f"{symbol} ticks again after {duration(observed)}"
        case Code.LATE:
            return f"{symbol} ticked {duration(observed)} behind the rest of the feed"
        case Code.OUT_OF_ORDER:
            return f"{symbol} ticked {duration(observed)} before its previous tick"
        case Code.FUTURE:
            return f"{symbol} had a tick stamped {duration(observed)} ahead of the feed"
        case Code.DUPLICATE:
            return f"{symbol} is repeating trades that it has sent before; each counts once"
        case _:
            lost = f"{size:,.0f} message{'s' if size > 1 else ''} missing"
            return f"{symbol} skipped to number {observed:.0f}, not {expected:.0f}: {lost}"


def of_outcome(symbol: str, outcome: str, price: float, before: float) -> str:
    if outcome == "reverted":
        return f"{symbol} came back to {number(price)}, near the earlier {number(before)}"
    return f"{symbol} held its move from {number(before)} and stands at {number(price)}"


def of_calm(symbol: str, kind: str) -> str:
    plain = f"{kind.replace('_', ' ')} is over"
    return f"{symbol}'s {RULE_ENDINGS.get(kind, plain)}"
