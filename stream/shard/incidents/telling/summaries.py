"""The sentence of each alert."""

import math
from collections.abc import Sequence

from ...findings import Code
from ...watches.candidate import Candidate

FEW_STEPS = 20
SLIP_HINT = ": a misplaced decimal point or a change of unit?"
SURGE_SIGNALS = {"volume_surge": "volume", "spread_blowout": "spread", "volatility_shift": "return"}
RULE_ENDINGS = {
    "invalid_price": "prices are valid again",
    "crossed_quote": "quotes are no longer crossed",
    "clock": "timestamps are in order again",
    "sequence_gap": "sequence numbers run without gaps again",
    "duplicate": "trades come only once again",
    "off_market": "trades are within the quote again",
    "invalid_bar": "bars are valid again",
    "missing_bar": "bars come without holes again",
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


def relative(share: float) -> str:
    """A share of a price as traders say it: in basis points, and from 100 on in percent."""
    if share >= 0.00995:
        return f"{number(100 * share, 2)}%"
    return f"{number(10_000 * share, 2)} bp"


def _size(observed: float, expected: float, levels: bool, step: float = 0.0) -> str:
    if levels or expected <= 0:
        return number(abs(observed - expected), 3)
    steps = round(abs(observed - expected) / step) if step else 0
    few = f" ({steps} steps)" if 1 < steps <= FEW_STEPS else ""
    return relative(abs(observed / expected - 1)) + few


def distance(observed: float, expected: float, levels: bool, step: float = 0.0) -> str:
    if not levels and observed >= 3 * expected > 0:
        return f"{number(observed / expected, 3)} times"
    return (
        f"{_size(observed, expected, levels, step)} {'above' if observed > expected else 'below'}"
    )


def _usual_day(candidate: Candidate) -> str:
    move, levels = candidate.day_move, candidate.levels
    if not move or math.isnan(candidate.materiality):
        return ""
    size = number(move, 2) if levels else relative(move)
    return (
        f"; a usual day moves {size}"
        if candidate.days >= 1
        else f"; a day at its pace so far moves {size}"
    )


def _of_amount(symbol: str, candidate: Candidate, observed: float, expected: float) -> str:
    watch, lasted = candidate.watch, duration((candidate.time - candidate.started) / 1e9)
    is_surge = candidate.measure == "surge"
    period = max(candidate.gap, 60.0) if is_surge else watch.bar or 0.0
    per = "a tick" if period < candidate.gap or not period else f"in {duration(period)}"
    per = "a minute" if period == 60 else per
    ratio = f"{number(observed / expected, 2)} times" if expected > 0 else "against"
    signal = SURGE_SIGNALS[watch.kind] if is_surge else watch.signal[0]
    since = f" for {lasted}" if candidate.started < candidate.time else ""
    if signal in ("volume", "activity"):
        noun = "volume" if signal == "volume" else "trade count"
        level, usual = (f"{number(each, 3)}" for each in (observed, expected))
        return f"{symbol} {noun} ran at {level} {per}{since}, {ratio} the usual {usual}"
    level, usual = (
        number(each, 3) if candidate.levels else relative(each / candidate.price)
        for each in (observed, expected)
    )
    if signal == "spread":
        return f"{symbol} was quoted {level} wide{since}, {ratio} the usual {usual}"
    return f"{symbol} swung {level} {per}{since}, {ratio} the usual {usual}"


def of_candidate(symbol: str, candidate: Candidate, observed: float, expected: float) -> str:
    if candidate.measure not in ("price", "shape"):
        return _of_amount(symbol, candidate, observed, expected)
    seconds, levels = (candidate.time - candidate.started) / 1e9, candidate.levels
    price, before, usual = number(observed), number(expected), _usual_day(candidate)
    if candidate.measure == "shape":
        odds = f"{1 / candidate.p_value:,.0f}"
        path = (
            f"a path over {duration(seconds)} that is the strangest in about {odds} such stretches"
        )
        return f"{symbol} reached {price} by {path}"
    size = _size(observed, expected, levels, candidate.step)
    if candidate.watch.kind == "pump":
        trades = f"{candidate.trades:,.0f} trades in {duration(candidate.watch.bar or 1)}"
        return f"{symbol} was bought up {size}, from {before} to {price}, with {trades}"
    if seconds:
        moved = f"{'rose' if observed > expected else 'fell'} {size} in {duration(seconds)}"
        return f"{symbol} {moved}, from {before} to {price}{usual}"
    after = f"after {duration(candidate.wait)}" if candidate.wait >= 1 else "in one tick"
    away = distance(observed, expected, levels, candidate.step)
    verb = "read" if levels else "printed"
    return f"{symbol} {verb} {price}, {away} the expected {before} {after}{usual}"


def of_report(symbol: str, price: float, before: float, levels: bool, condition: str) -> str:
    where = f"{number(price)}, {distance(price, before, levels)} the market at {number(before)}"
    return f"{symbol} had a trade reported at {where}, under condition {condition}"


def of_recurrence(symbol: str, price: float, before: float, levels: bool, prints: int) -> str:
    where = f"{distance(price, before, levels)} the market at {number(before)}"
    return f"{symbol} printed {number(price)}, {where}: {prints:,} stray prints so far"


def of_last_stray(symbol: str, prices: Sequence[float], prints: int, seconds: float) -> str:
    at = ", ".join(map(number, prices[:3])) + (" and others" if len(prices) > 3 else "")
    many = f"were {prints:,} in {duration(seconds)}" if prints > 1 else "was one"
    return f"{symbol}'s stray prints have stopped; there {many}, at {at}"


def of_finding(symbol: str, code: Code, observed: float, expected: float, size: float) -> str:
    match code:
        case Code.INVALID_PRICE:
            times = f" ({size:.0f} bad ticks in a minute)" if size > 1 else ""
            return f"{symbol} printed {number(observed)}, which is not a valid price{times}"
        case Code.OUT_OF_BAND:
            away, power = distance(observed, expected, False), math.log10(observed / expected)
            slip = round(power) and abs(power - round(power)) < 0.03
            hint = SLIP_HINT if slip else ""
            return f"{symbol} printed {number(observed)}, {away} the last {number(expected)}{hint}"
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


def of_outcome(symbol: str, outcome: str, prices: tuple[float, float, float], levels: bool) -> str:
    """`prices` are the one before the event, the farthest, and the one that settled it."""
    before, farthest, price = prices
    if outcome == "reverted":
        away = f"{distance(farthest, before, levels)} {number(before)}"
        return f"{symbol} came back to {number(price)} from {number(farthest)}, which was {away}"
    away = f"{distance(price, before, levels)} the earlier {number(before)}"
    return f"{symbol} held its move and stands at {number(price)}, {away}"


def of_calm(symbol: str, kind: str, seconds: float, multiple: float) -> str:
    if kind in RULE_ENDINGS:
        return f"{symbol}'s {RULE_ENDINGS[kind]}"
    lasted = f" after {duration(seconds)}" if seconds > 0 else ""
    peak = f"; it reached {number(multiple, 2)} times the usual" if 1 < multiple < math.inf else ""
    return f"{symbol}'s {kind.replace('_', ' ')} is over{lasted}{peak}"
